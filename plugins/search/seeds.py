"""What the kernels that grow contexts share: the terms that a start begins with, and its noise."""

from typing import Any

from shotcert.toolkit import Ints, helper, term_sets

RIDGE = 1e-9  # the least variance that a term is taken to have left
STRUCK = -1.0  # the gain of a term that has been taken, or that no longer fits


@helper
def jitter(seed: Any, term: Any, noise: Any) -> Any:
    """A factor near 1 that is fixed for a start and a term. These may be arrays."""
    mixed = ((seed + term * 40503) & 0x7FFFFFFF) * 48271 & 0x7FFFFFFF
    return 1 + noise * ((mixed ^ mixed >> 13) * 69621 & 0xFFFF) / 65536


@helper
def best_gain(bits: Ints, count: int) -> tuple[int, int]:
    """The slot of the largest gain, and how many are not struck. Floats order as their bits do."""
    top, alive, best = -1, 0, 0
    for slot in range(count):  # whole numbers, so that the compiler takes many at once
        top = max(top, bits[slot])
        alive += bits[slot] >= 0
    while alive and bits[best] != top:
        best += 1
    return best, alive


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
