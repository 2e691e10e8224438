"""Step 1: make the raw fragments sum to the target, x ← x + B (h - A x)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import demand
from ..model.arrays import Floats, Ints
from ..model.certificate import Problem
from .extensions.repair_maps import MAP_TOLERANCE, check_map, check_sum
from .extensions.sector import without_shifts

EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Repaired:
    """Some exactly feasible x lies within `errors` of `fragments`, entry by entry.

    Contexts whose fragment is exactly zero are left out of both.
    """

    fragments: dict[int, Floats]
    errors: dict[int, Floats]
    residual: float  # ‖h - Ax‖₁ before the repair
    shortfall: float  # a repair map holds only to rounding: how far it may miss an entry of h


def add_up(problem: Problem, fragments: dict[int, Floats]) -> tuple[Floats, Floats]:
    """h - Σ A_l x_l, and a bound on its rounding error."""
    size, within = len(problem.target), np.zeros(len(problem.target))
    terms, parts, bounds = [np.empty(0, int)], [np.empty(0)], [np.empty(0)]
    for index, fragment in fragments.items():
        context = problem.contexts[index]
        terms.append(context.terms)
        if context.embedding is None:
            parts.append(fragment)
            bounds.append(fragment)
        else:
            parts.append(context.embedding @ fragment)
            bounds.append(abs(context.embedding) @ np.abs(fragment))
            within[context.terms] += (context.width + 1) * bounds[-1]
    places = np.concatenate(terms)
    total, counts = (
        np.bincount(places, np.concatenate(parts), size),
        np.bincount(places, None, size),
    )
    sizes = np.bincount(places, np.abs(np.concatenate(bounds)), size)
    rounding = (counts + 1) * (sizes + np.abs(problem.target)) + within
    return problem.target - total, EPSILON * rounding


def repair(problem: Problem, raw: Sequence[Floats]) -> Repaired:
    fragments = {index: x.astype(float) for index, x in enumerate(raw) if np.count_nonzero(x)}
    residual, rounding = without_shifts(problem.shifts, *add_up(problem, fragments))
    starts = np.cumsum([0, *(context.width for context in problem.contexts)])
    if problem.repair is None:
        slots = _absorbing_slots(problem, fragments, starts)
        readable = slots >= 0
        slots, changes, slack = slots[readable], residual[readable], rounding[readable]
    else:
        check_map(problem)
        slots, changes = np.arange(starts[-1]), problem.repair @ residual
        slack = abs(problem.repair) @ (
            rounding + (MAP_TOLERANCE + EPSILON * len(residual)) * np.abs(residual)
        )
    fragments, errors = _changed(fragments, starts, slots, changes, slack)
    shortfall = 0.0 if problem.repair is None else check_sum(problem, *add_up(problem, fragments))
    return Repaired(fragments, errors, float(np.abs(residual).sum()), shortfall)


def _changed(
    fragments: dict[int, Floats], starts: Ints, slots: Ints, changes: Floats, slack: Floats
) -> tuple[dict[int, Floats], dict[int, Floats]]:
    """The fragments with the changes added at their slots, and the error that each entry has."""
    owners, widths = np.searchsorted(starts, slots, side="right") - 1, np.diff(starts)
    is_live = np.zeros(len(widths), bool)
    is_live[list(fragments)] = is_live[owners[np.logical_or(changes, slack)]] = True
    firsts = np.append(0, np.cumsum(widths * is_live))
    bounds = firsts.tolist()
    spans = {at: slice(bounds[at], bounds[at + 1]) for at in np.flatnonzero(is_live).tolist()}
    stacked, errors = np.zeros((2, firsts[-1]))
    for index, fragment in fragments.items():
        stacked[spans[index]] = fragment
    kept = is_live[owners]
    places = (slots - starts[owners] + firsts[owners])[kept]
    stacked[places] += changes[kept]
    errors[places] = slack[kept] + EPSILON * np.abs(stacked[places])
    return (
        {index: stacked[span] for index, span in spans.items()},
        {index: errors[span] for index, span in spans.items()},
    )


def _absorbing_slots(problem: Problem, fragments: dict[int, Floats], starts: Ints) -> Ints:
    """The rule for B: each coordinate's first copy that is in use, or else its first copy."""
    slots, touched = np.full(len(problem.target), -1), problem.target != 0
    plain = [index for index, context in enumerate(problem.contexts) if context.embedding is None]
    for index in reversed(plain):
        if index in fragments:
            used = fragments[index].nonzero()[0]
            slots[problem.contexts[index].terms[used]] = starts[index] + used
    if (is_unused := slots < 0).any():
        for index in reversed(plain):
            terms = problem.contexts[index].terms
            spare = is_unused[terms].nonzero()[0]
            slots[terms[spare]] = starts[index] + spare
    for index in fragments:
        touched[problem.contexts[index].terms] = True
    if problem.shifts is not None:
        touched |= np.diff(problem.shifts.matrix.indptr) > 0
    if (missed := touched & (slots < 0)).any():
        term = int(np.argmax(missed))
        name = problem.paulis[term].labels()[0] if problem.paulis else f"coordinate {term}"
        demand(False, f"no context reads {name}")
    return slots
