"""The checks that differ for several observables, whose numbers are sparse tables.

A context's price ν_l² is summed over the witness's columns, and ν is the dearest. With the scales s
and t_k = s_k h_kᵀy_k, Cauchy-Schwarz gives Φ ≥ Σ|t_k| / ν for the sum of the variances. The worst
variance is at least any weighted mean of them, and the best weights give Φ ≥ ‖t‖₂ / ν.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import demand
from ...model.arrays import Floats
from ...model.certificate import Problem, Run
from ...model.covariance import BlockCovariance
from ...model.landscape import Landscape
from ...model.libraries import sparse
from ...model.observables import Columns, Sparse
from ...model.rotation import Rotation

_EPSILON = float(np.finfo(float).eps)
_ENTRY_ROUNDING = 8 * _EPSILON  # of an orbital rotation's entry, relative to its `abs`
_SCALE_RANGE = 1e30  # keeps the squares of scaled coefficients in range
_SMALLEST_DEVIATION = (
    1e-60  # of a score, as for declared covariances: its square must not underflow
)
_UNDERFLOW = 1e-250  # more than the upper bound can lose to it, at the largest costs and shots


def check_table(table: Any, shape: tuple[int, int], what: str) -> None:
    demand(getattr(table, "format", None) == "csr", f"{what} should be a sparse table")
    demand(table.shape == shape, f"{what} has shape {table.shape}, and should have {shape}")
    demand((np.abs(table.data) < 1e100).all(), f"{what} holds a number that is not finite, or huge")


def check_columns(problem: Problem) -> None:
    if (columns := problem.columns) is None:
        return
    count = len(columns.names)
    demand(problem.paulis is not None, "several observables need Pauli terms")
    demand(problem.dropped is None and not problem.constant, "observables have their own constants")
    demand(0 < len(set(columns.names)) == count, "the observables need different names")
    check_table(columns.matrix, (len(problem.target), count), "the table of observables")
    demand(columns.scales.shape == columns.constants.shape == (count,), "give one scale a name")
    demand((np.abs(columns.constants) < 1e120).all(), "a constant is not finite")
    in_range = (columns.scales > 1 / _SCALE_RANGE) & (columns.scales < _SCALE_RANGE)
    demand(in_range.all(), "an observable's scale is out of range")
    demand(np.array_equal(problem.target, columns.envelope()), "the target is not the envelope")
    if isinstance(model := problem.model, BlockCovariance):
        demand(model.diagonal.shape == model.loadings.shape, "the block covariance is uneven")
        sizes = np.sqrt(np.abs(model.diagonal)) + np.abs(model.loadings)
        is_tiny = (sizes > 0) & (sizes < _SMALLEST_DEVIATION)
        demand(not is_tiny.any(), "the block covariance has a variance too small to compute with")


def stacked_residual(problem: Problem, fragments: Mapping[int, Sparse]) -> tuple[Sparse, Sparse]:
    """H - Σ A_l X_l, and a bound on its rounding error."""

    assert problem.columns is not None
    target = problem.columns.matrix
    if not fragments:
        return target, 0 * target
    running = Landscape(problem.target, [problem.contexts[index] for index in fragments], ())
    embedding = sparse.csr_array(running.embedding())
    stacked = sparse.vstack(list(fragments.values()), format="csr")
    additions = np.diff(embedding.indptr)[:, None] + 2.0
    sizes = abs(embedding) @ abs(stacked) + abs(target)
    rounding = sizes.multiply(_EPSILON * additions).tocsr()
    if any(isinstance(context.embedding, Rotation) for context in running.contexts):
        bounds = [
            replace(c, embedding=abs(c.embedding)) if isinstance(c.embedding, Rotation) else c
            for c in running.contexts
        ]
        rounding += _ENTRY_ROUNDING * (
            abs(replace(running, contexts=bounds).embedding()) @ abs(stacked)
        )
    return target - embedding @ stacked, sparse.csr_array(rounding)


def column_biases(
    problem: Problem, running: Iterable[int], residual: Sparse, rounding: Sparse, tolerance: float
) -> Floats:
    """For each observable, a bound on the 1-norm of what the schedule misses."""
    assert problem.columns is not None and problem.paulis is not None
    missed = abs(residual) + rounding
    biases = missed.sum(axis=0)
    off = ~(biases <= tolerance * abs(problem.columns.matrix).sum(axis=0))
    name = problem.columns.names[int(np.argmax(off))]
    demand(not off.any(), f"the schedule does not sum to the observable {name!r}")
    # What is missed must be within reach of a running context, for the upper bound to add it there.
    read = np.zeros(len(problem.target), bool)
    for context in (problem.contexts[index] for index in running):
        read[context.terms] |= context.embedding is None
    unread = (missed.sum(axis=1) + abs(problem.columns.matrix).sum(axis=1) > 0) & ~read
    if unread.any():
        demand(False, f"no circuit reads {problem.paulis[int(np.argmax(unread))].labels()[0]}")
    return biases


def column_upper(problem: Problem, runs: Sequence[Run], deviations: Floats) -> float:
    """Φ is at most what this schedule costs. `deviations` is runs by observables."""
    columns = problem.columns
    assert columns is not None
    costs = np.array([problem.contexts[run.context].cost for run in runs])
    scaled = deviations * columns.scales
    lost = _UNDERFLOW if deviations.any() else 0.0
    if columns.objective == "sum":  # with the best shots for these fragments
        return float(np.sqrt(costs) @ np.hypot.reduce(scaled, axis=1)) + lost
    shots = np.array([run.shots for run in runs], float)
    worst = np.hypot.reduce(scaled / np.sqrt(shots)[:, None], axis=0, initial=0.0).max()
    return float(worst * np.sqrt(costs @ shots)) + lost


def witness_value(columns: Columns, witness: Sparse) -> float:
    """A lower bound on Σ|t_k| or ‖t‖₂, by the objective."""
    products = columns.scaled().multiply(witness)
    rounding = (witness.shape[0] + 4) * _EPSILON * abs(products).sum(axis=0)
    values = np.maximum(np.abs(products.sum(axis=0)) - rounding, 0)
    total = values.sum() if columns.objective == "sum" else np.hypot.reduce(values)
    return float(total) * (1 - (len(values) + 4) * _EPSILON)
