"""The best fragments of several observables for given shots, made to sum to them exactly."""

import numpy as np

from ..certificate.extensions.columns import stacked_residual
from ..certificate.extensions.sector import without_shifts
from ..kernels.information.design import Information
from ..kernels.runtime.cholesky import RIDGE
from ..model.arrays import Floats, Ints
from ..model.certificate import Problem
from ..model.landscape import Landscape
from ..model.observables import Sparse, by_rows, scaled_columns, used_columns

_FEW_WEIGHTS = 1e6  # take some 25 MB of a plan's file
_SLIGHT = 0.02  # of a variance, shared among its weights; most that go are far below their share


def fragments_at(
    problem: Problem, landscape: Landscape, shots: Ints
) -> tuple[list[Sparse], Floats]:
    """For the contexts of `problem`, which all run. Also each observable's variance."""
    assert problem.columns is not None
    design = Information(landscape, ridge=RIDGE).at(shots * landscape.costs)
    fragments = _without_slight(design.fragments(), design.variances, shots)
    unscaled = [scaled_columns(fragment, 1 / problem.columns.scales) for fragment in fragments]
    fragments = _repaired(problem, unscaled, shots)
    variances = np.zeros(len(problem.columns.names))
    for index, fragment in enumerate(fragments):
        used, dense = used_columns(fragment)
        variances[used] += (dense * (landscape.covariance(index) @ dense)).sum(axis=0) / shots[
            index
        ]
    return fragments, variances


def _without_slight(fragments: list[Sparse], variances: Floats, shots: Ints) -> list[Sparse]:
    """Most weights of a large plan are too slight to matter, and would fill its file.

    The variance is at its least, so moving a weight x off a circuit of n shots adds about x²/n.
    """
    counts = sum(np.bincount(own.indices, minlength=len(variances)) for own in fragments)
    if np.sum(counts) > _FEW_WEIGHTS:
        allowed = _SLIGHT * np.maximum(variances, 0) / np.maximum(counts, 1)
        for fragment, count in zip(fragments, shots, strict=True):
            fragment.data[fragment.data**2 < count * allowed[fragment.indices]] = 0
            fragment.eliminate_zeros()
    return fragments


def _repaired(problem: Problem, fragments: list[Sparse], shots: Ints) -> list[Sparse]:
    """What rounding left over of a term goes to the busiest context that reads it."""
    residual = without_shifts(
        problem.shifts, *stacked_residual(problem, dict(enumerate(fragments)))
    )[0]
    waiting = np.ones(len(problem.target))
    for index in np.argsort(-shots, kind="stable").tolist():
        context = problem.contexts[index]
        if context.embedding is None:
            own = by_rows(residual[context.terms], waiting[context.terms])
            fragments[index] = (fragments[index] + own).tocsr()
            waiting[context.terms] = 0
    return fragments
