"""The best fragments of several observables for given shots, made to sum to them exactly."""

import numpy as np

from ..certificate.extensions.columns import stacked_residual
from ..certificate.extensions.sector import without_shifts
from ..kernels.column_information import ColumnInformation
from ..model.arrays import Floats, Ints
from ..model.certificate import Problem
from ..model.landscape import Landscape
from ..model.observables import Sparse, by_rows, used_columns


def fragments_at(
    problem: Problem, landscape: Landscape, shots: Ints
) -> tuple[list[Sparse], Floats]:
    """For the contexts of `problem`, which all run. Also each observable's variance."""
    assert problem.columns is not None
    design = ColumnInformation(landscape).at(shots * landscape.costs)
    fragments = _repaired(problem, design.fragments(problem.columns.scales), shots)
    variances = np.zeros(len(problem.columns.names))
    for index, fragment in enumerate(fragments):
        used, dense = used_columns(fragment)
        variances[used] += (dense * (landscape.covariance(index) @ dense)).sum(axis=0) / shots[
            index
        ]
    return fragments, variances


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
