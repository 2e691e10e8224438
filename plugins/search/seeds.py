"""What the kernels that grow contexts share: the terms that a start begins with, and its noise."""

from typing import Any

from shotcert.toolkit import Ints, helper, term_sets

RIDGE = 1e-9  # the least variance that a term is taken to have left
STRUCK = -1.0  # the gain of a term that has been taken, or that no longer fits
SLOT = 2**28 - 1  # the last bits of a gain give way to its slot, so that one maximum finds both


@helper
def jitter(seed: Any, term: Any, noise: Any) -> Any:
    """A factor near 1 that is fixed for a start and a term. These may be arrays."""
    mixed = ((seed + term * 40503) & 0x7FFFFFFF) * 48271 & 0x7FFFFFFF
    return 1 + noise * ((mixed ^ mixed >> 13) * 69621 & 0xFFFF) / 65536


@helper
def best_gain(bits: Ints, count: int) -> tuple[int, int]:
    """The slot of the largest gain, and how many are not struck. Floats order as their bits do."""
    top, alive = -1, 0
    for slot in range(count):
        top = max(top, (bits[slot] & ~SLOT) | (SLOT - slot))
        alive += bits[slot] >= 0
    return SLOT - (top & SLOT), alive


@helper
def sow(terms: term_sets.TermSet, seed: Ints, cap: int, out: Ints) -> int:
    """Start afresh with the seed's terms as far as they fit. List them, and return their number."""
    term_sets.restart(terms)
    sown = 0
    for term in seed:
        if sown < cap and term_sets.holds(terms.fits, term):
            out[sown], sown = term, sown + 1
            term_sets.take(terms, term)
    return sown
