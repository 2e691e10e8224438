"""Whole shots for several observables, on few circuits."""

from collections.abc import Sequence

import numpy as np

from ...execution.column_fragments import fragments_at
from ...model.arrays import Floats
from ..pricing.stopping import round_work
from ..solving.covers import small_cover, without_spare
from ..solving.solver import Solved
from ..solving.workspace import Workspace
from .allocation import LIGHT, Allocation, Budget, budget_of

_FIRST_SHARE = 0.25  # of the contexts, that thinning tries to take out at once
_QUICK = 0.05  # units of work in a solve, up to which thinning takes a second or two
_FINER = 0.25  # of the gap, so that the solver's own slack does not hide what thinning costs


def allocate_columns(work: Workspace, solved: Solved, cover: Sequence[int]) -> Allocation:
    """Whole shots, and fragments that sum to each observable."""
    columns = work.columns
    assert columns is not None
    if not work.target.any():
        return Allocation(np.empty(0, int), np.empty(0, int), [], 0.0)
    budget, places = budget_of(work.config), {c: at for at, c in enumerate(solved.contexts)}
    if budget.shots is not None:
        cover = cover or small_cover(solved.contexts, work.target)
        budget = budget.for_cover(len(cover))
    chosen = _earning(work, solved, budget)
    if budget.shots is not None and budget.least * len(chosen.contexts) > budget.shots:
        chosen = work.solve([solved.contexts[at] for at in cover], work.config.gap, None)
    chosen = _thinned(work, chosen, budget)
    shots = budget.whole(_ideal(chosen, budget))
    fragments, variances = fragments_at(work.problem(chosen.contexts), chosen.landscape, shots)
    variance = columns.combined(variances)
    if budget.shots is None and variance > budget.precision**2:
        shots = budget.whole(shots * (variance / budget.precision**2))
    members = np.array([places[context] for context in chosen.contexts])
    return Allocation(members, shots, fragments, variance)


def _ideal(solved: Solved, budget: Budget) -> Floats:
    return budget.spread(solved.weights, solved.landscape.costs)


def _expense(solved: Solved, budget: Budget) -> float:
    """The variance times the cost, with what whole shots add."""
    ideal, costs = _ideal(solved, budget), solved.landscape.costs
    return (
        solved.upper**2
        * (costs @ np.maximum(ideal + 0.5, budget.least))
        / max(costs @ ideal, 1e-300)
    )


def _without_lightest(work: Workspace, solved: Solved, count: int, keep: int, gap: float) -> Solved:
    """Solved without those of the `count` lightest that the cover can spare, down to `keep`."""
    order = np.argsort(solved.weights, kind="stable")[:count].tolist()
    kept = without_spare(solved.contexts, work.target, range(len(solved.contexts)), order, keep)
    if len(kept) == len(solved.contexts):
        return solved
    return work.solve([solved.contexts[at] for at in kept], gap, solved.weights[kept])


def _earning(work: Workspace, solved: Solved, budget: Budget) -> Solved:
    """The contexts that earn their shots or that the cover needs, within the budget."""
    light = int((_ideal(solved, budget) < LIGHT * budget.least).sum())
    fewer = _without_lightest(work, solved, light, 0, work.config.gap)
    if budget.shots is not None and budget.least * len(solved.contexts) > budget.shots:
        room = budget.shots // budget.least
        return _without_lightest(work, fewer, len(fewer.contexts), room, work.config.gap)
    # A context with no variance earns no shots, yet may be the one that matters most.
    return min(fewer, solved, key=lambda option: _expense(option, budget))


def _thinned(work: Workspace, solved: Solved, budget: Budget) -> Solved:
    """Many schedules share the optimum, and an interior-point solver answers with their mean."""
    if round_work(solved.landscape) > _QUICK:
        return solved
    allowed = _expense(solved, budget)
    count = int(_FIRST_SHARE * len(solved.contexts))
    while count and not work.clock.deadline.expired:
        everyone = len(solved.contexts)
        fewer = _without_lightest(
            work, solved, everyone, everyone - count, _FINER * work.config.gap
        )
        if fewer is not solved and _expense(fewer, budget) <= allowed:
            solved, count = fewer, min(count, 1 + int(_FIRST_SHARE * len(fewer.contexts)))
        else:
            count //= 2
    return solved
