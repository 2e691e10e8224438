"""What several observables ask of the planner: their scales, and whole shots."""

from collections.abc import Sequence

import numpy as np

from ...errors import InputError, unknown_name
from ...execution.column_fragments import fragments_at
from ...interfaces.config import Config, changed_settings, overridden
from ...interfaces.protocols import SolveRequest
from ...kernels.column_classes import classes_of
from ...model.arrays import Floats
from ...model.context import Context
from ...model.covariance import BlockCovariance
from ...model.observables import Columns, Observables, Sparse
from ..finishing.allocation import Allocation, Budget, budget_of
from ..solving.covers import small_cover, without_spare
from ..solving.solver import Solved
from ..solving.workspace import Workspace

_COLUMN_GAP = 1e-3  # by default: their solver gains digits slowly, and whole shots cost as much
_LIGHT = 0.65  # of the fewest shots allowed: a context that earns less is removed, not rounded up
_WHOLE_COORDINATES = 3000  # a step with the whole matrix then takes half a second
_DENSE_WEIGHTS = 1e7  # in all readouts together, which the plan file has to hold
_PRUNING_GAP = 5e-3  # the contexts that went were light, so the weights hardly move
_WITNESS_GAP = 0.05  # for a solve that only the lower bound gains from
_PRUNINGS = 2  # each removal and solve may leave further contexts light
_LEAST_SIZE = 1e-100  # the solver squares coefficients, and divides by sums of the squares
_LISTED_NAMES = 20


def columns_of(observables: Observables, config: Config) -> Columns:
    """An observable's scale is √weight, times the plan's precision over its own."""
    if 0 < np.abs(observables.coefficients.data).max(initial=0) < _LEAST_SIZE:
        raise InputError(f"every coefficient is below {_LEAST_SIZE:g}: use a smaller unit")
    scales = np.ones(len(observables))
    precision, places = budget_of(config).precision, {n: k for k, n in enumerate(observables)}
    for name in [*(config.precisions or ()), *(config.weights or ())]:
        if name not in places:
            raise unknown_name("observable", name, observables.names[:_LISTED_NAMES])
    for name, own in (config.precisions or {}).items():
        scales[places[name]] *= precision / own
    for name, weight in (config.weights or {}).items():
        scales[places[name]] *= weight**0.5
    return Columns(
        observables.names, observables.coefficients, observables.constants, scales, config.objective
    )


def for_columns(config: Config, columns: Columns | None) -> Config:
    """Refuse the settings that do not fit, and loosen the default gap for several observables."""
    changed = changed_settings(config)
    if columns is None:
        if misplaced := [key for key in ("precisions", "weights") if key in changed]:
            raise InputError(f"{misplaced[0]} applies only to several named observables")
        return config
    if refused := [k for k in ("pilot", "counts", "checkpoint", "drop_below") if k in changed]:
        raise InputError(f"{refused[0]} does not combine with several observables")
    return config if "gap" in changed else overridden(config, gap=_COLUMN_GAP)


def _take_all_covariances(work: Workspace, solved: Solved) -> None:
    """The solver may have left covariances out. The readouts take them all if they can."""
    landscape, columns = solved.landscape, work.columns
    if columns is None or isinstance(landscape.covariances, BlockCovariance):
        return
    weights = sum(context.width for context in solved.contexts) * len(columns.names)
    if len(work.paulis) <= _WHOLE_COORDINATES and weights <= _DENSE_WEIGHTS:
        work.covariances.forget_classes()


def column_witness(work: Workspace, solved: Solved) -> Sparse:
    """For the lower bound. It is found again where the verifier sees other covariances."""
    upper, lower = work.landscapes(solved.contexts)
    is_same = upper.covariances is lower.covariances and np.array_equal(
        classes_of(lower), classes_of(solved.landscape)
    )
    if is_same:
        return solved.witness
    gap = max(work.config.gap, _WITNESS_GAP)
    request = SolveRequest(gap, solved.weights, work.clock.deadline, solved.emphasis)
    return work.solver.solve(lower, request).witness


def allocate_columns(work: Workspace, solved: Solved, cover: Sequence[int]) -> Allocation:
    """Whole shots, and fragments that sum to each observable."""
    if not work.target.any():
        return Allocation(np.empty(0, int), np.empty(0, int), [], 0.0)
    budget, contexts = budget_of(work.config), solved.contexts
    if budget.shots is not None:
        cover = cover or small_cover(contexts, work.target)
        budget = budget.for_cover(len(cover))
    members = np.arange(len(contexts))
    for left in reversed(range(_PRUNINGS)):
        ideal = budget.spread(solved.weights, solved.landscape.costs)
        kept = _earning(work, solved.contexts, ideal, budget)
        if not left and budget.shots is not None and budget.least * len(kept) > budget.shots:
            kept, members = list(cover), np.arange(len(contexts))
            solved = work.solve([contexts[at] for at in kept], work.config.gap, None)
        elif len(kept) < len(members):
            chosen = [solved.contexts[at] for at in kept]
            solved = work.solve(chosen, max(work.config.gap, _PRUNING_GAP), solved.weights[kept])
        members = members[kept]
    _take_all_covariances(work, solved)
    landscape, columns = work.landscape(solved.contexts), work.columns
    assert columns is not None
    ideal = budget.spread(solved.weights, landscape.costs)
    shots = budget.whole(ideal)
    fragments, variances = fragments_at(work.problem(solved.contexts), landscape, shots)
    # Where covariances were left out of the solve, the true variances decide the total.
    if budget.shots is None:
        shots = budget.whole(shots * (columns.combined(variances) / budget.precision**2))
    return Allocation(members, shots, fragments, columns.combined(variances))


def _earning(
    work: Workspace, contexts: Sequence[Context], shots: Floats, budget: Budget
) -> list[int]:
    """The contexts that earn their shots or that the cover needs, within the budget."""
    order = np.argsort(shots, kind="stable")
    light = int((shots < _LIGHT * budget.least).sum())
    everyone = range(len(contexts))
    kept = without_spare(contexts, work.target, everyone, order[:light].tolist())
    if budget.shots is not None and budget.least * len(kept) > budget.shots:
        room = budget.shots // budget.least
        kept = without_spare(contexts, work.target, everyone, order.tolist(), room)
    return kept
