"""Tests of whether a searched basis state is close to the ground state, as Hartree-Fock's is."""

from dataclasses import dataclass

import numpy as np

from shotcert.toolkit import Array, Floats, Words, pack_strings

from .diagonal import Descent, Diagonal, as_text, bit_rows
from .sectors import Couplings

WEAK_CORRELATION = 1 / 3  # the basis state then holds three quarters of the first-order state
_STRONG_IN_ALL = 1.0  # many weak excitations add up in a large molecule, but not to half its state
_FELT = 1e-6  # a smaller weight comes from a coupling that a file's rounding made
_GAP = 1e-6  # of the diagonal's 1-norm; a smaller rise is a tie that a file's rounding broke
_RIVALS = 12  # the lowest neighbours, whose own correlation might put them below the minimum


@dataclass(frozen=True)
class SecondOrder:
    """Epstein-Nesbet theory around a basis state: the energy, and the first order's norm².

    `weights` are the parts of that on the states `reached`, which lie these `rises` above it.
    """

    energy: float
    weight: float
    reached: Words
    weights: Floats
    rises: Floats

    @property
    def flaw(self) -> str | None:
        """Why the basis state is no start for a model, even of a large molecule."""
        if ((self.rises < 0) & (self.weights > _FELT)).any():
            return "it is coupled to a basis state of lower energy"
        if self.weight > _STRONG_IN_ALL or self.weights.max(initial=0.0) > WEAK_CORRELATION:
            return "it is strongly mixed with other basis states"
        return None


def second_order(couplings: Couplings, diagonal: Diagonal, bits: Array) -> SecondOrder:
    reached, elements = couplings.neighbours(pack_strings([as_text(bits)], len(bits)))
    energy = diagonal.energy(bits)
    gaps = np.abs(rises := diagonal.energies(bit_rows(reached, len(bits))) - energy)
    # Each pair of states is solved exactly, so that a tie gives a finite shift.
    shifts = np.hypot(gaps / 2, np.abs(elements)) - gaps / 2
    weights = (shifts / np.abs(elements)) ** 2
    return SecondOrder(energy - shifts.sum(), float(weights.sum()), reached, weights, rises)


def doubt_about(descent: Descent, couplings: Couplings) -> str | None:
    """The first test that the lowest basis state found fails, or None if it passes them all."""
    diagonal, best = descent.diagonal, descent.ends[0]
    if any((end != best).any() for end in descent.ends):
        return "searches from different starts end on different basis states"
    rises = descent.rises(best)
    if rises.min() <= _GAP * diagonal.norm:
        return "several basis states tie for the lowest energy"
    own = second_order(couplings, diagonal, best)
    if not own.weight:
        return "the lowest basis state is an eigenstate, such as a vacuum"
    if own.weight > WEAK_CORRELATION:
        return "the lowest basis state is strongly mixed with others"
    order = np.argsort(rises, kind="stable")
    rivals = list({move.tobytes(): best ^ move for move in descent.moves[order[:100]]}.values())
    for rival in rivals[:_RIVALS]:
        if second_order(couplings, diagonal, rival).energy <= own.energy:
            return "a neighbouring sector may lie lower"
    return None
