"""Refuse a schedule that does not estimate H: its variance would mean nothing."""

from collections.abc import Sequence

import numpy as np

from ..baselines.schedules import Schedule
from ..certificate.repair import add_up
from ..errors import InputError
from ..model.arrays import Floats, Ints
from ..model.certificate import Declared, Problem
from ..model.hamiltonian import Hamiltonian

_PRINTED = 1e-6  # of the largest coefficient: what printing the weights may have cost
_PLACES_NAMED = 5  # in a message


def check_constant(constant: float, hamiltonian: Hamiltonian) -> None:
    scale = max(abs(hamiltonian.constant), np.abs(hamiltonian.coefficients).max())
    if not abs(constant - hamiltonian.constant) <= _PRINTED * scale:
        raise InputError(
            f"the schedule is biased: its constant is {constant:.9g}, "
            f"and the Hamiltonian's is {hamiltonian.constant:.9g}"
        )


def checked(
    schedule: Schedule, target: Floats, used: Sequence[Ints], places: Sequence[str]
) -> Schedule:
    """`used` lists the coordinates that the user gave to each setting. Rounding is mended."""
    _check_covers(schedule, target, used)
    _mend(schedule, _small_residual(schedule, target, used, places))
    return schedule


def _check_covers(schedule: Schedule, target: Floats, used: Sequence[Ints]) -> None:
    read = np.concatenate([np.empty(0, int), *used])
    missed = np.setdiff1d(np.flatnonzero(target), read)
    if missed.size:
        label = schedule.paulis[missed[np.argmax(np.abs(target[missed]))]].labels()[0]
        others = f" and {len(missed) - 1:,} more" if len(missed) > 1 else ""
        raise InputError(f"the schedule does not cover H: nothing measures {label}{others}")


def _small_residual(
    schedule: Schedule, target: Floats, used: Sequence[Ints], places: Sequence[str]
) -> Floats:
    """h - Ax, if rounding can explain it."""
    problem = Problem(target, schedule.settings, Declared(()))
    with np.errstate(all="ignore"):
        residual = add_up(problem, dict(enumerate(schedule.fragments)))[0]
    term = int(np.argmax(np.abs(residual)))
    if not abs(residual[term]) <= _PRINTED * np.abs(target).max():
        where = [place for place, terms in zip(places, used, strict=True) if term in terms]
        if len(where) > _PLACES_NAMED:
            where = [*where[:_PLACES_NAMED], "..."]
        raise InputError(
            f"the schedule is biased: the weights of {schedule.paulis[term].labels()[0]} in "
            f"{', '.join(where)} add up to "
            f"{target[term] - residual[term]:.9g}, and its coefficient is {target[term]:.9g}"
        )
    return residual


def _mend(schedule: Schedule, residual: Floats) -> None:
    """Add each term's residual to the first fragment that uses it."""
    for setting, fragment in zip(schedule.settings, schedule.fragments, strict=True):
        if setting.embedding is None:
            terms = setting.terms[fragment != 0]
            fragment[fragment != 0] += residual[terms]
            residual[terms] = 0
