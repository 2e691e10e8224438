"""Bit tricks for use inside kernels."""

import numpy as np

from ..model.arrays import Floats, Words
from .runtime import helper, reordered

ZERO, ONE = np.uint64(0), np.uint64(1)
_PAIRS, _NIBBLES = np.uint64(0x5555555555555555), np.uint64(0x3333333333333333)
_BYTES, _SUM = np.uint64(0x0F0F0F0F0F0F0F0F), np.uint64(0x0101010101010101)


@helper
def bit_count(word: np.uint64) -> int:
    # LLVM knows this sequence and emits one instruction for it.
    word = word - ((word >> ONE) & _PAIRS)
    word = (word & _NIBBLES) + ((word >> np.uint64(2)) & _NIBBLES)
    return np.int64((((word + (word >> np.uint64(4))) & _BYTES) * _SUM) >> np.uint64(56))  # type: ignore[return-value]


@helper
def lowest_bit(word: np.uint64) -> int:
    """The place of the lowest set bit."""
    return bit_count(~word & (word - ONE))


@helper
def overlap_sign(a: Words, i: int, b: Words, j: int) -> float:
    """(-1) to the number of bits set in both a[i] and b[j]."""
    both = ZERO
    for word in range(a.shape[1]):
        both ^= a[i, word] & b[j, word]
    return 1.0 - 2.0 * (bit_count(both) & 1)


@reordered
def signed_sum(values: Floats, words: Words, mask: np.uint64, begin: int, end: int) -> float:
    """Σ values[e] · (-1)^|words[e] & mask|."""
    total = 0.0
    for entry in range(np.uint64(begin), np.uint64(end)):
        total += -values[entry] if bit_count(words[entry] & mask) & 1 else values[entry]
    return total


@helper
def compatible(x: Words, z: Words, i: int, j: int, masks: Words) -> bool:
    """Whether strings i and j fit one setting of the rule with these masks."""
    if x.shape[1] == 1:
        clash = (x[i, 0] & z[j, 0]) ^ (z[i, 0] & x[j, 0])
        odd = 0
        for block in range(1, len(masks)):
            odd |= bit_count(clash & masks[block, 0])
        return (clash & masks[0, 0] == ZERO) & (odd & 1 == 0)
    for block in range(len(masks)):
        folded = ZERO
        for word in range(x.shape[1]):
            clash = ((x[i, word] & z[j, word]) ^ (z[i, word] & x[j, word])) & masks[block, word]
            if block == 0 and clash:
                return False
            folded ^= clash
        if bit_count(folded) & 1:
            return False
    return True
