"""Grow a context on a block covariance, where the regression is two running sums for each block.

A term keeps its first gain until the context enters its block. So the terms are ranked by that
gain, and a step looks only at the first few that fit, and at a list of those in the blocks entered.
"""

from typing import NamedTuple

import numpy as np

from shotcert.toolkit import BlockCovariance, Floats, Ints, Words, helper, kernel, term_sets

from .seeds import RIDGE, STRUCK, best_gain, jitter, sow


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


@helper
def _list_block(
    by: Ranked, block: int, fits: Words, outside: Words, listed: Ints, homes: Ints, count: int
) -> int:
    """Add the block's terms that fit to the list, and return its new length."""
    for term in by.by_block[by.bounds[block] : by.bounds[block + 1]]:
        term_sets.remove(outside, term)
        listed[count], homes[count] = term, block
        count += term_sets.holds(fits, term)
    return count


@helper
def _gain(by: Ranked, term: int, mean: float, doubt: float) -> float:
    left = by.witness[term] - by.loadings[term] * mean
    return left * left / (by.diagonal[term] + by.loadings[term] ** 2 * doubt)


@helper
def _learn(by: Ranked, term: int, mean: Floats, doubt: Floats) -> float:
    """Regress the block's shared factor on a new member, and return what that adds to ν²."""
    block, loading = by.blocks[term], by.loadings[term]
    left = by.witness[term] - loading * mean[block]
    spread = by.diagonal[term] + loading**2 * doubt[block]
    mean[block] += doubt[block] * loading * left / spread
    doubt[block] *= by.diagonal[term] / spread
    return left * left / spread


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
        own, ticket, count, word = members[start], random_seeds[start], 0, 0
        sown = sow(terms, seeds[offsets[start] : offsets[start + 1]], len(own), own)
        for at in range(len(fits)):
            outside[at] = terms.everything[at]
        for term in own[:sown]:
            squares[start] += _learn(by, term, mean, doubt)
        for term in own[:sown]:
            if term_sets.holds(outside, term):
                count = _list_block(by, blocks[term], fits, outside, listed, homes, count)
        for slot in range(count):
            gain = _gain(by, listed[slot], mean[homes[slot]], doubt[homes[slot]])
            gains[slot] = jitter(ticket, listed[slot], noise[start]) * gain
        for step in range(sown, len(own)):
            while word < len(fits) and not fits[word] & outside[word]:
                word += 1
            slot, alive = best_gain(bits, count)
            top = gains[slot] if alive else STRUCK
            term = _best_outside(by.gains, fits, outside, word, top, ticket, noise[start])
            if term < 0 and not alive:
                break
            own[step] = term = listed[slot] if term < 0 else term
            squares[start] += _learn(by, term, mean, doubt)
            block = blocks[term]
            if term_sets.take(terms, term):
                count, slot = _pack(fits, listed, gains, homes, count), 0
            if term_sets.holds(outside, term):
                slot, count = count, _list_block(by, block, fits, outside, listed, homes, count)
            while slot < count and homes[slot] != block:
                slot += 1
            while 0 < slot < count and homes[slot - 1] == block:
                slot -= 1
            while slot < count and homes[slot] == block:
                other = listed[slot]
                gain = jitter(ticket, other, noise[start]) * _gain(
                    by, other, mean[block], doubt[block]
                )
                gains[slot] = gain if term_sets.holds(fits, other) else STRUCK
                slot += 1
        for term in own:
            mean[blocks[term]], doubt[blocks[term]] = 0.0, 1.0
