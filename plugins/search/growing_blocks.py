"""Grow a context on a block covariance, where the regression is two running sums for each block."""

import numpy as np

from shotcert.toolkit import Floats, Ints, Words, helper, kernel

from .seeds import STRUCK, best_gain, jitter, sow, strike

_CROWDED = 0.6  # once fewer of the listed candidates than this are left, the list is packed


@kernel
def grow_blocks(
    x: Words,
    z: Words,
    masks: Words,
    witness: Floats,
    diagonal: Floats,
    blocks: Ints,
    loadings: Floats,
    offsets: Ints,
    seeds: Ints,
    noise: Floats,
    random_seeds: Ints,
    members: Ints,
    squares: Floats,
) -> None:
    """The terms come sorted by block. Taking one changes only the gains of its neighbours."""
    size, cap = len(witness), members.shape[1]
    # Each block has one shared factor; these are its mean and variance given the chosen terms.
    mean, doubt = np.zeros(blocks[-1] + 1), np.ones(blocks[-1] + 1)
    terms, gains, folded = np.empty(size + 1, np.int64), np.empty(size), np.empty(size, np.uint64)
    own_x, own_z, bits = np.empty_like(x), np.empty_like(z), gains.view(np.int64)
    for start in range(len(members)):
        seed = seeds[offsets[start] : offsets[start + 1]]
        sown, count = sow(x, z, masks, seed, cap, gains, folded, terms)
        low, high = sown, count  # the slots whose gains are out of date
        for slot in range(count):
            gains[slot] = STRUCK if slot < sown else 0.0
            for word in range(len(x)):
                own_x[word, slot], own_z[word, slot] = x[word, terms[slot]], z[word, terms[slot]]
        for step in range(cap):
            term = terms[step] if step < sown else -1
            if term < 0:
                for slot in range(low, high):
                    if gains[slot] != STRUCK:
                        other = terms[slot]
                        left = witness[other] - loadings[other] * mean[blocks[other]]
                        spread = diagonal[other] + loadings[other] ** 2 * doubt[blocks[other]]
                        bias = jitter(random_seeds[start], other, noise[start])
                        gains[slot] = bias * left * left / spread
                chosen, alive = best_gain(bits, count)
                if not alive:
                    break
                if alive < _CROWDED * count:
                    count = _pack(own_x, own_z, terms, gains, count)
                    chosen = best_gain(bits, count)[0]
                term, low, high = terms[chosen], chosen, chosen
                strike(own_x, own_z, masks, chosen, count, gains, folded)
                while low > 0 and blocks[terms[low - 1]] == blocks[term]:
                    low -= 1
                while high < count and blocks[terms[high]] == blocks[term]:
                    high += 1
            block, loading = blocks[term], loadings[term]
            left = witness[term] - loading * mean[block]
            spread = diagonal[term] + loading**2 * doubt[block]
            squares[start] += left * left / spread
            mean[block] += doubt[block] * loading * left / spread
            doubt[block] *= diagonal[term] / spread
            members[start, step] = term
        for term in members[start]:
            mean[blocks[term]], doubt[blocks[term]] = 0.0, 1.0


@helper
def _pack(x: Words, z: Words, terms: Ints, gains: Floats, count: int) -> int:
    """Close the gaps that struck terms leave, and return how many remain."""
    kept = 0
    for slot in range(count):
        gain = gains[slot]
        terms[kept], gains[kept] = terms[slot], gain
        for word in range(len(x)):
            x[word, kept], z[word, kept] = x[word, slot], z[word, slot]
        kept += gain != STRUCK
    return kept
