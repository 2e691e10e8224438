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
    kernel,
)

from .growing_columns import grow_columns
from .seeds import RIDGE, jitter, next_seed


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
        starts = (offsets, np.concatenate(seeds).astype(np.int64), noise, random_seeds)
        given = (self.paulis.x, self.paulis.z, rule.masks, self.witness, *starts)
        if isinstance(part := self.covariance, BlockCovariance):
            diagonal = np.maximum(part.diagonal, RIDGE)
            _grow_blocks(
                *given, diagonal, part.blocks.astype(np.int64), part.loadings, members, squares
            )
        else:
            grow = _grow_dense if self.witness.ndim == 1 else grow_columns
            grow(*given, np.ascontiguousarray(part), members, squares)
        return [row[row >= 0] for row in members], np.sqrt(squares / rule.cost)


@kernel
def _grow_dense(
    x: Words,
    z: Words,
    masks: Words,
    witness: Floats,
    offsets: Ints,
    seeds: Ints,
    noise: Floats,
    random_seeds: Ints,
    covariance: Floats,
    members: Ints,
    squares: Floats,
) -> None:
    size, cap = len(witness), members.shape[1]
    factor, left, spread = np.empty((size, cap)), np.empty(size), np.empty(size)
    candidates, dropped, bias = np.empty(size, np.int64), np.full(size, -1), np.empty(size)
    for start in range(len(members)):
        count, cursor, best, top = size, offsets[start], 0, -1.0
        for term in range(size):
            candidates[term], left[term] = term, witness[term]
            spread[term] = max(covariance[term, term], 0.0) + RIDGE
            bias[term] = jitter(random_seeds[start], term, noise[start])
            gain = bias[term] * left[term] ** 2 / spread[term]
            if gain > top:
                best, top = term, gain
        for step in range(cap):
            cursor = next_seed(seeds, cursor, offsets[start + 1], dropped, start)
            chosen = seeds[cursor] if cursor < offsets[start + 1] else best
            members[start, step], dropped[chosen] = chosen, start
            scale = 1 / np.sqrt(spread[chosen])
            along = left[chosen] * scale
            squares[start] += along * along
            kept, top, row, pivot = 0, -1.0, covariance[chosen], factor[chosen]
            for slot in range(count):
                term = candidates[slot]
                if term == chosen or not compatible(x, z, term, chosen, masks):
                    dropped[term] = start
                    continue
                entry = (row[term] - dot(factor[term], pivot, step)) * scale
                factor[term, step] = entry
                left[term] -= entry * along
                spread[term] = max(spread[term] - entry * entry, RIDGE)
                gain = bias[term] * left[term] ** 2 / spread[term]
                if gain > top:
                    best, top = term, gain
                candidates[kept] = term
                kept += 1
            count = kept
            if not count:
                break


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
    size = len(witness)
    # Each block has one shared factor; these are its mean and variance given the chosen terms.
    mean, doubt = np.empty(blocks.max() + 1), np.empty(blocks.max() + 1)
    candidates, dropped = np.empty(size, np.int64), np.full(size, -1)
    for start in range(len(members)):
        mean[:], doubt[:] = 0.0, 1.0
        count, cursor = size, offsets[start]
        for term in range(size):
            candidates[term] = term
        for step in range(members.shape[1]):
            cursor = next_seed(seeds, cursor, offsets[start + 1], dropped, start)
            chosen, top = seeds[cursor] if cursor < offsets[start + 1] else -1, -1.0
            for slot in range(count if chosen < 0 else 0):
                term = candidates[slot]
                left = witness[term] - loadings[term] * mean[blocks[term]]
                spread = diagonal[term] + loadings[term] ** 2 * doubt[blocks[term]]
                if left * left * (1 + noise[start]) > top * spread:
                    gain = jitter(random_seeds[start], term, noise[start]) * left * left / spread
                    if gain > top:
                        chosen, top = term, gain
            block, loading = blocks[chosen], loadings[chosen]
            left = witness[chosen] - loading * mean[block]
            spread = diagonal[chosen] + loading**2 * doubt[block]
            squares[start] += left * left / spread
            mean[block] += doubt[block] * loading * left / spread
            doubt[block] *= diagonal[chosen] / spread
            members[start, step], dropped[chosen], kept = chosen, start, 0
            for slot in range(count):
                term = candidates[slot]
                fits = compatible(x, z, term, chosen, masks) & (term != chosen)
                candidates[kept], dropped[term] = term, -1 if fits else start
                kept += fits
            count = kept
            if not count:
                break
