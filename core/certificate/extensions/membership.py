"""Does a declared sector fit the stored operator and the stored state?

The shifts are checked against the sector alone. Its strings could still be the wrong ones.
"""

import numpy as np

from ...errors import demand
from ...model.arrays import Floats, popcount
from ...model.certificate import Problem
from ...model.limits import require_memory
from ...model.mps import KnownState
from ...model.paulis import Paulis
from ...model.sector import Sector
from ...model.state import State
from .mps import mps_gram

_OUTSIDE = 1e-6  # of a state's weight; an iterative eigensolver leaves less
_BROKEN = 1e-6  # of ‖h‖₁; coefficients that were rounded in a file cancel to this


def check_membership(problem: Problem) -> None:
    if problem.shifts is not None and isinstance(problem.model, KnownState):
        demand(
            state_is_inside(problem.model, problem.shifts.sector),
            "the plan's own state lies outside its sector, so its estimate is biased",
        )


def state_is_inside(state: KnownState, sector: Sector) -> bool:
    """Depolarisation aside, which is a margin of the design."""
    if state.depolarize == 1:
        return True
    if isinstance(state, State):
        outside = state.amplitudes[:, ~sector.holds(state.determinants)]
        return bool((np.abs(outside) ** 2).sum() <= _OUTSIDE)
    identity = Paulis.from_labels(["I" * sector.qubits])
    for group in _groups(sector):
        # The mean square of how far the count is off, which is at least the weight outside.
        total = len(group) - 2 * int(sector.occupations(group).sum())
        weights = np.append(np.ones(len(group)), -total) / 2
        if weights @ mps_gram(state, group.extended(identity))[0] @ weights > _OUTSIDE:
            return False
    return True


def conserves(problem: Problem, sector: Sector) -> bool:
    """Whether the operator, with its dropped terms, commutes with each count and parity."""
    paulis, coefficients = problem.paulis, problem.target
    assert paulis is not None
    if problem.dropped is not None:
        paulis = paulis.extended(problem.dropped.paulis)
        coefficients = np.append(coefficients, problem.dropped.coefficients)
    allowed = _BROKEN * np.abs(coefficients).sum()
    return all(_commutator(paulis, coefficients, group) <= allowed for group in _groups(sector))


def _groups(sector: Sector) -> list[Paulis]:
    """A parity is the count of a group with one string."""
    parities = (sector.parities[at : at + 1] for at in range(len(sector.parities)))
    return [group for group in (*sector.counted, *parities) if len(group)]


def _commutator(paulis: Paulis, coefficients: Floats, group: Paulis) -> float:
    """The 1-norm of [H, Σ Z] / 2, which is the sum of P Z over the pairs that anticommute."""
    clashing = [np.flatnonzero(popcount(paulis.x & mask) % 2) for mask in group.z]
    terms = np.concatenate(clashing)
    require_memory(len(terms) * (100 + paulis.qubits), "checking the sector against the operator")
    masks = np.repeat(group.z, list(map(len, clashing)), axis=0)
    products = Paulis(paulis.qubits, paulis.x[terms], paulis.z[terms] ^ masks)
    totals = np.zeros(len(terms), complex)
    places = np.unique(products.keys(), return_inverse=True)[1]
    np.add.at(totals, places, (coefficients * paulis.phases())[terms])
    return float(np.abs(totals).sum())
