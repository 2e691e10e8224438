"""Grow a context one term at a time, always by the term that raises its price most.

Adding term j raises ν² by (what is left of y_j)² / (what is left of its variance) after regression
on the terms chosen so far. That is a pivoted Cholesky factorisation; on a block covariance it is
two running sums for each block.
"""

from dataclasses import dataclass

import numpy as np

from shotcert.toolkit import (
    BlockCovariance,
    Floats,
    Ints,
    Paulis,
    Rule,
    Words,
    compatible,
    dot,
    helper,
    kernel,
)

from .growing_columns import grow_columns
from .seeds import RIDGE, STRUCK, jitter, sow, strike

_SLOT = 2**28 - 1  # the last bits of a gain give way to its slot, so that one maximum finds both
_CROWDED = 0.6  # once fewer of the listed candidates than this are left, the list is packed


@dataclass(frozen=True)
class Grower:
    """All that a batch of starts needs, so that it can be sent to another machine."""

    paulis: Paulis
    witness: Floats  # a vector, or a row for each term if the covariance is dense
    covariance: Floats | BlockCovariance
    cap: int

    @property
    def appeal(self) -> Floats:
        """The size of each term's part of the witness."""
        return (
            np.abs(self.witness) if self.witness.ndim == 1 else np.linalg.norm(self.witness, axis=1)
        )

    def grow(
        self, rule: Rule, seeds: list[Ints], noise: Floats, random_seeds: Ints
    ) -> tuple[list[Ints], Floats]:
        """For each seed: its terms as far as they fit, then the best others; and the price."""
        offsets = np.cumsum([0, *map(len, seeds)])
        width = max(1, min(self.cap, len(self.paulis)))
        members, squares = np.full((len(seeds), width), -1), np.zeros(len(seeds))
        terms = np.concatenate(seeds).astype(np.int64)
        if isinstance(part := self.covariance, BlockCovariance):
            order = np.argsort(part.blocks, kind="stable")
            part = part[order]
            places = np.empty_like(order)
            places[order] = np.arange(len(order))
            given = (*_by_word(self.paulis[order]), rule.masks, self.witness[order])
            starts = (offsets, places[terms], noise, random_seeds)
            blocks = (np.maximum(part.diagonal, RIDGE), part.blocks.astype(np.int64), part.loadings)
            _grow_blocks(*given, *starts, *blocks, members, squares)
            members = np.where(members >= 0, order[members], -1)
        else:
            grow = _grow_dense if self.witness.ndim == 1 else grow_columns
            given = (self.paulis.x, self.paulis.z, rule.masks, self.witness)
            starts = (offsets, terms, noise, random_seeds)
            dense = (
                np.ascontiguousarray(part),
                np.maximum(part.diagonal(), 0.0, dtype=float) + RIDGE,
            )
            grow(*given, *_by_word(self.paulis), *starts, *dense, members, squares)
        return [row[row >= 0] for row in members], np.sqrt(squares / rule.cost)


def _by_word(paulis: Paulis) -> tuple[Words, Words]:
    return paulis.x.T.copy(), paulis.z.T.copy()


@kernel
def _grow_dense(
    x: Words,
    z: Words,
    masks: Words,
    witness: Floats,
    x_by_word: Words,
    z_by_word: Words,
    offsets: Ints,
    seeds: Ints,
    noise: Floats,
    random_seeds: Ints,
    covariance: Floats,
    variances: Floats,
    members: Ints,
    squares: Floats,
) -> None:
    size, cap = len(witness), members.shape[1]
    factor, left, spread = np.empty((size, cap)), np.empty(size), np.empty(size)
    bias, shared, folded = np.empty(size), np.empty(size), np.empty(size, np.uint64)
    terms, candidates = np.empty(size + 1, np.int64), np.empty(size + 1, np.int64)
    for start in range(len(members)):
        seed = seeds[offsets[start] : offsets[start + 1]]
        sown, count = sow(x_by_word, z_by_word, masks, seed, cap, shared, folded, terms)
        best, top = 0, -1.0
        for own in range(count):
            candidates[own], left[own], spread[own] = (
                own,
                witness[terms[own]],
                variances[terms[own]],
            )
            bias[own] = jitter(random_seeds[start], terms[own], noise[start])
            if bias[own] * left[own] ** 2 / spread[own] > top:
                best, top = own, bias[own] * left[own] ** 2 / spread[own]
        for step in range(cap):
            chosen = step if step < sown else best
            members[start, step] = terms[chosen]
            scale = 1 / np.sqrt(spread[chosen])
            along = left[chosen] * scale
            squares[start] += along * along
            kept, top, row, pivot = 0, -1.0, covariance[terms[chosen]], factor[chosen]
            for slot in range(count):
                own = candidates[kept] = candidates[slot]
                kept += compatible(x, z, terms[own], terms[chosen], masks) & (own != chosen)
            count = kept
            if not count:
                break
            for slot in range(count):  # a loop of its own, so that its waits for memory overlap
                shared[slot] = row[terms[candidates[slot]]]
            best = candidates[0]
            for slot in range(count):
                own = candidates[slot]
                entry = factor[own, step] = (shared[slot] - dot(factor[own], pivot, step)) * scale
                left[own] -= entry * along
                spread[own] = max(spread[own] - entry * entry, RIDGE)
                if bias[own] * left[own] ** 2 > top * spread[own]:
                    best, top = own, bias[own] * left[own] ** 2 / spread[own]


@helper
def _best(bits: Ints, count: int) -> tuple[int, int]:
    """The slot of the largest gain, and how many are not struck. Floats order as their bits do."""
    top, alive = -1, 0
    for slot in range(count):
        top = max(top, (bits[slot] & ~_SLOT) | (_SLOT - slot))
        alive += bits[slot] >= 0
    return _SLOT - (top & _SLOT), alive


@kernel
def _grow_blocks(
    x: Words,
    z: Words,
    masks: Words,
    witness: Floats,
    offsets: Ints,
    seeds: Ints,
    noise: Floats,
    random_seeds: Ints,
    diagonal: Floats,
    blocks: Ints,
    loadings: Floats,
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
                chosen, alive = _best(bits, count)
                if not alive:
                    break
                if alive < _CROWDED * count:
                    count = _pack(own_x, own_z, terms, gains, count)
                    chosen = _best(bits, count)[0]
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
