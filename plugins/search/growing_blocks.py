"""Grow a context on a block covariance, where the regression is two running sums for each block.

A term keeps its first gain until the context enters its block. So the terms are ranked by that
gain, and a step looks only at the first few that fit, and at a list of those in the blocks entered.
"""

from typing import NamedTuple

import numpy as np

from shotcert.toolkit import BlockCovariance, Floats, Ints, Words, helper, kernel, term_sets

from .seeds import RIDGE, STRUCK, best_gain, jitter


class Ranked(NamedTuple):
    """Each array goes by rank. Block b has the ranks by_block[bounds[b] : bounds[b + 1]]."""

    terms: Ints
    gains: Floats
    witness: Floats
    diagonal: Floats
    loadings: Floats
    blocks: Ints
    by_block: Ints
    bounds: Ints

    @property
    def size(self) -> int:
        return 8 * len(self.terms)


def ranked(witness: Floats, covariance: BlockCovariance) -> Ranked:
    diagonal = np.maximum(covariance.diagonal, RIDGE)
    gains = witness**2 / (diagonal + covariance.loadings**2)
    order = np.argsort(-gains, kind="stable")
    blocks = covariance.blocks[order].astype(np.int64)
    by_rank = (gains[order], witness[order], diagonal[order], covariance.loadings[order])
    bounds = np.append(0, np.cumsum(np.bincount(blocks)))
    return Ranked(order, *by_rank, blocks, np.argsort(blocks, kind="stable"), bounds)


@helper
def _best_outside(
    gains: Floats, fits: Words, outside: Words, word: int, top: float, ticket: int, noise: float
) -> int:
    """The best term from this word on whose block has not been entered, if its gain beats `top`."""
    best = -1
    while word < len(fits) and gains[64 * word] * (1 + noise) > top:
        bits = fits[word] & outside[word]
        while bits:
            term = 64 * word + term_sets.lowest_bit(bits)
            bits &= bits - np.uint64(1)
            gain = gains[term] * jitter(ticket, term, noise)
            best = term if gain > top else best
            top = max(top, gain)
        word += 1
    return best


@helper
def _pack(fits: Words, listed: Ints, gains: Floats, homes: Ints, count: int) -> int:
    """Keep the listed terms that still fit, and return how many they are."""
    kept = 0
    for slot in range(count):
        term = listed[slot]
        listed[kept], gains[kept], homes[kept] = term, gains[slot], homes[slot]
        kept += term_sets.holds(fits, term)
    return kept


@kernel
def grow_blocks(
    terms: term_sets.TermSet,
    by: Ranked,
    offsets: Ints,
    seeds: Ints,
    noise: Floats,
    random_seeds: Ints,
    members: Ints,
    squares: Floats,
) -> None:
    """Seeds and members are ranks. The listed terms of one block stand together."""
    size, fits, blocks = len(by.terms), terms.fits, by.blocks
    # Each block has one shared factor; these are its mean and variance given the chosen terms.
    mean, doubt = np.zeros(len(by.bounds)), np.zeros(len(by.bounds)) + 1
    listed, homes = np.empty(size + 1, np.int64), np.empty(size + 1, np.int64)
    gains, outside = np.empty(size + 1), np.empty(len(fits), np.uint64)
    bits = gains.view(np.int64)
    for start in range(len(members)):
        term_sets.restart(terms)
        for at in range(len(fits)):
            outside[at] = fits[at]
        seed, ticket, count, word = offsets[start], random_seeds[start], 0, 0
        for step in range(members.shape[1]):
            while seed < offsets[start + 1] and not term_sets.holds(fits, seeds[seed]):
                seed += 1
            if seed < offsets[start + 1]:
                term = seeds[seed]
            else:
                while word < len(fits) and not fits[word] & outside[word]:
                    word += 1
                slot, alive = best_gain(bits, count)
                top = gains[slot] if alive else STRUCK
                term = _best_outside(by.gains, fits, outside, word, top, ticket, noise[start])
                if term < 0 and not alive:
                    break
                term = listed[slot] if term < 0 else term
            members[start, step], block, loading = term, blocks[term], by.loadings[term]
            left = by.witness[term] - loading * mean[block]
            spread = by.diagonal[term] + loading**2 * doubt[block]
            squares[start] += left * left / spread
            mean[block] += doubt[block] * loading * left / spread
            doubt[block] *= by.diagonal[term] / spread
            if term_sets.take(terms, term):
                count = _pack(fits, listed, gains, homes, count)
            first = 0
            if term_sets.holds(outside, term):
                first = count
                for other in by.by_block[by.bounds[block] : by.bounds[block + 1]]:
                    term_sets.remove(outside, other)
                    listed[count], homes[count] = other, block
                    count += term_sets.holds(fits, other)
            while first < count and homes[first] != block:
                first += 1
            while first < count and homes[first] == block:
                other = listed[first]
                left = by.witness[other] - by.loadings[other] * mean[block]
                spread = by.diagonal[other] + by.loadings[other] ** 2 * doubt[block]
                gain = jitter(ticket, other, noise[start]) * left * left / spread
                gains[first] = gain if term_sets.holds(fits, other) else STRUCK
                first += 1
        for term in members[start]:
            mean[blocks[term]], doubt[blocks[term]] = 0.0, 1.0
