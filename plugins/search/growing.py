"""Grow a context one term at a time, always by the term that raises its price most.

Adding term j raises ν² by (what is left of y_j)² / (what is left of its variance) after regression
on the terms chosen so far. That is a pivoted Cholesky factorisation; on a block covariance it is
two running sums for each block.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shotcert.toolkit import (
    BlockCovariance,
    Floats,
    Ints,
    Paulis,
    Rule,
    Words,
)

from .growing_blocks import grow_blocks
from .growing_columns import grow_columns
from .growing_dense import grow_dense
from .seeds import RIDGE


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
            order, places, strings, blocks = self._by_block
            starts = (offsets, places[terms], noise, random_seeds)
            grow_blocks(*strings, rule.masks, *blocks, *starts, members, squares)
            members = np.where(members >= 0, order[members], -1)
        else:
            variances = np.maximum(part.diagonal(), 0.0, dtype=float) + RIDGE
            given = (*_by_word(self.paulis), rule.masks, self.witness)
            starts = (offsets, terms, noise, random_seeds)
            dense = (np.ascontiguousarray(part), variances, members, squares)
            if self.witness.ndim == 1:
                grow_dense(*given, *starts, *dense)
            else:
                grow_columns(self.paulis.x, self.paulis.z, *given, *starts, *dense)
        return [row[row >= 0] for row in members], np.sqrt(squares / rule.cost)

    @cached_property
    def _by_block(
        self,
    ) -> tuple[Ints, Ints, tuple[Words, Words], tuple[Floats, Floats, Ints, Floats]]:
        """The terms' order by block, each one's place in it, and what the kernel needs of them."""
        assert isinstance(self.covariance, BlockCovariance)
        order = np.argsort(self.covariance.blocks, kind="stable")
        part, places = self.covariance[order], np.empty_like(order)
        places[order] = np.arange(len(order))
        blocks = (np.maximum(part.diagonal, RIDGE), part.blocks.astype(np.int64), part.loadings)
        return order, places, _by_word(self.paulis[order]), (self.witness[order], *blocks)


def _by_word(paulis: Paulis) -> tuple[Words, Words]:
    return paulis.x.T.copy(), paulis.z.T.copy()
