"""The terms that still fit a growing context, as a row of bits. This is for use inside kernels.

For each qubit and letter, one row marks the terms that clash with it there. So a new member rules
terms out 64 at a time, and only if it is independent of the earlier members.
"""

from typing import NamedTuple

import numpy as np

from ...model.arrays import Ints, Words, pack, unpack_by_bit
from ...model.context import Rule
from ...model.limits import require_memory
from ...model.paulis import Paulis
from ..runtime.compiling import helper
from .bits import ONE, ZERO
from .bits import lowest_bit as lowest_bit


class TermSet(NamedTuple):
    """`fits` is the set. One thread may use it at a time, and `fresh` makes another."""

    strings: Words  # x before z
    masks: Words  # the rule's, likewise
    clashes: Words  # row b is for bit b of a string: the terms with the other bit of that qubit
    everything: Words
    fits: Words
    odd: Words
    fixed: Words  # the qubits outside the blocks whose letter is decided
    basis: Words  # of the members' parts in the blocks
    pivots: Ints  # of the basis; the last entry is its rank

    @property
    def size(self) -> int:
        """For the choice to compile. A term is as much work as some dozens of plain numbers."""
        return 25 * self.strings.size


def of(paulis: Paulis, rule: Rule) -> TermSet:
    words = paulis.x.shape[1]
    require_memory(256 * words * len(paulis), "grouping the terms")
    everything = pack(np.ones((1, len(paulis)), np.uint8))[0]
    return TermSet(
        strings=np.hstack([paulis.x, paulis.z]),
        masks=np.hstack([rule.masks] * 2),
        clashes=pack(unpack_by_bit(np.hstack([paulis.z, paulis.x]))),
        everything=everything,
        fits=everything.copy(),
        odd=everything.copy(),
        fixed=np.zeros(words, np.uint64),
        basis=np.zeros((128 * words + 1, 2 * words), np.uint64),
        pivots=np.zeros(128 * words + 2, np.int64),
    )


def fresh(terms: TermSet) -> TermSet:
    return TermSet(*terms[:3], *(part.copy() for part in terms[3:]))


@helper
def restart(terms: TermSet) -> None:
    fits, everything = terms.fits, terms.everything
    for at in range(len(fits)):
        fits[at] = everything[at]
    for at in range(len(terms.fixed)):
        terms.fixed[at] = ZERO
    terms.pivots[-1] = 0


@helper
def holds(bits: Words, term: int) -> bool:
    return bits[term >> 6] >> np.uint64(term & 63) & ONE == ONE


@helper
def remove(bits: Words, term: int) -> None:
    bits[term >> 6] &= ~(ONE << np.uint64(term & 63))


@helper
def list_into(bits: Words, out: Ints, count: int) -> int:
    """Append the terms of a set to out[:count], and return the new count."""
    for at in range(len(bits)):
        left = bits[at]
        while left:
            out[count], count = 64 * at + lowest_bit(left), count + 1
            left &= left - ONE
    return count


@helper
def take(terms: TermSet, term: int) -> bool:
    """Make it a member. False if that cannot have ruled out any other term."""
    remove(terms.fits, term)
    string, basis, pivots = terms.strings[term], terms.basis, terms.pivots
    is_new = _fix_letters(string, terms.masks[0], terms.fixed, terms.clashes, terms.fits)
    for block in range(1, len(terms.masks)):
        if join_basis(string, terms.masks[block], basis, pivots, pivots[-1]):
            _rule_out(string, terms.masks[block], terms.clashes, terms.odd, terms.fits)
            pivots[-1] += 1
            is_new = True
    return is_new


@helper
def _fix_letters(string: Words, outside: Words, fixed: Words, clashes: Words, fits: Words) -> bool:
    """Outside the blocks, the first member that acts on a qubit decides its letter."""
    words, is_new = len(fixed), False
    for word in range(words):
        x, z = string[word], string[words + word]
        new = (x | z) & outside[word] & ~fixed[word]
        fixed[word] |= new
        while new:
            bit, is_new = lowest_bit(new), True
            new &= new - ONE
            has_x, has_z = ZERO - (x >> np.uint64(bit) & ONE), ZERO - (z >> np.uint64(bit) & ONE)
            with_x, with_z = clashes[64 * word + bit], clashes[64 * (words + word) + bit]
            for at in range(len(fits)):
                fits[at] &= ~((with_x[at] & has_x) ^ (with_z[at] & has_z))
    return is_new


@helper
def join_basis(string: Words, block: Words, basis: Words, pivots: Ints, rank: int) -> bool:
    """Reduce the string's part in a block into basis[rank]. False if nothing is left of it."""
    for word in range(len(string)):
        basis[rank, word] = string[word] & block[word]
    for row in range(rank):
        has_pivot = ZERO - (basis[rank, pivots[row] >> 6] >> np.uint64(pivots[row] & 63) & ONE)
        for word in range(len(string)):
            basis[rank, word] ^= basis[row, word] & has_pivot
    for word in range(len(string)):
        if basis[rank, word]:
            pivots[rank] = 64 * word + lowest_bit(basis[rank, word])
            return True
    return False


@helper
def _rule_out(string: Words, block: Words, clashes: Words, odd: Words, fits: Words) -> None:
    """The terms that anticommute with the string's part in the block."""
    for at in range(len(fits)):
        odd[at] = ZERO
    for word in range(len(string)):
        left = string[word] & block[word]
        while left:
            row = clashes[64 * word + lowest_bit(left)]
            left &= left - ONE
            for at in range(len(fits)):
                odd[at] ^= row[at]
    for at in range(len(fits)):
        fits[at] &= ~odd[at]
