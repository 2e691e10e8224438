"""What the kernels that grow contexts share: the terms that a start begins with, and its noise.

Here `x` and `z` have a row for each word and a column for each term, so that loops vectorise.
"""

from typing import Any

import numpy as np

from shotcert.toolkit import Floats, Ints, Words, bit_count, helper

RIDGE = 1e-9  # the least variance that a term is taken to have left
STRUCK = -1.0  # the gain of a term that has been taken, or that no longer fits
SLOT = 2**28 - 1  # the last bits of a gain give way to its slot, so that one maximum finds both
_NONE = np.uint64(0)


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
def strike(
    x: Words, z: Words, masks: Words, chosen: int, count: int, gains: Floats, folded: Words
) -> None:
    """Strike out the chosen term, and those of the first `count` that do not fit with it."""
    gains[chosen] = STRUCK
    for block in range(len(masks)):
        # Outside the blocks any clash counts, and inside one an odd number of them.
        telling, pending = (-1 if block == 0 else 1), False
        for word in range(len(x)):
            own_x, own_z = (
                x[word, chosen] & masks[block, word],
                z[word, chosen] & masks[block, word],
            )
            if own_x | own_z == _NONE:
                continue
            if block == 0 or len(x) == 1:
                for slot in range(count):
                    clashes = bit_count((x[word, slot] & own_z) ^ (z[word, slot] & own_x))
                    gains[slot] = STRUCK if clashes & telling else gains[slot]
            else:
                for slot in range(count):
                    before = folded[slot] if pending else _NONE
                    folded[slot] = before ^ (x[word, slot] & own_z) ^ (z[word, slot] & own_x)
                pending = True
        for slot in range(count if pending else 0):
            gains[slot] = STRUCK if bit_count(folded[slot]) & 1 else gains[slot]


@helper
def sow(
    x: Words, z: Words, masks: Words, seed: Ints, cap: int, gains: Floats, folded: Words, out: Ints
) -> tuple[int, int]:
    """List the seed's terms as far as they fit, then all that fit with those; count both."""
    size, taken = len(gains), 0
    for term in range(size):
        gains[term] = 0.0
    for term in seed:
        if taken < cap and gains[term] != STRUCK:
            out[taken] = term
            taken += 1
            strike(x, z, masks, term, size, gains, folded)
    count = taken
    for term in range(size):
        out[count] = term  # `out` has one spare place
        count += gains[term] != STRUCK
    return taken, count
