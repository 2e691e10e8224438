"""Grow a context one term at a time, always by the term that raises its price most.

Adding term j raises ν² by (what is left of y_j)² / (what is left of its variance) after regression
on the terms chosen so far. That is a pivoted Cholesky factorisation; on a block covariance it is
two running sums for each block.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from shotcert.toolkit import (
    BlockCovariance,
    Floats,
    Ints,
    Paulis,
    Rule,
    Words,
    term_sets,
)

from .growing_blocks import Ranked, grow_blocks, ranked
from .growing_dense import grow_dense
from .seeds import RIDGE
from .variety import marks_of


@dataclass(frozen=True)
class Grower:
    """All that a batch of starts needs, so that it can be sent to another machine."""

    paulis: Paulis
    witness: Floats  # a vector, or a row for each term if the covariance is dense
    covariance: Floats | BlockCovariance
    cap: int
    # Signatures of contexts in the dictionary. A start that can only end as one may be left
    # unfinished, with the price 0.
    known: Words = field(default_factory=lambda: np.empty(0, np.uint64))
    _term_sets: dict[Rule, term_sets.TermSet] = field(default_factory=dict, init=False)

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
            by, ranks = self._ranked
            starts = (offsets, ranks[terms], noise, random_seeds)
            grow_blocks(self._fitting(rule, by.terms), by, *starts, members, squares)
            members = np.where(members >= 0, by.terms[members], -1)
        else:
            variances = np.maximum(part.diagonal(), 0.0, dtype=float) + RIDGE
            starts = (offsets, terms, noise, random_seeds)
            dense = (np.ascontiguousarray(part), variances, members, squares)
            fitting = self._fitting(rule, slice(None))
            rows = np.ascontiguousarray(self.witness.reshape(len(self.paulis), -1).T)
            grow_dense(fitting, self._marks, self.known, rows, *starts, *dense)
        counts = np.count_nonzero(members >= 0, axis=1).tolist()
        groups = [row[:count] for row, count in zip(members, counts, strict=True)]
        return groups, np.sqrt(squares / rule.cost)

    def _fitting(self, rule: Rule, order: Ints | slice) -> term_sets.TermSet:
        if rule not in self._term_sets:
            self._term_sets[rule] = term_sets.of(self.paulis[order], rule)
        return term_sets.fresh(self._term_sets[rule])

    @cached_property
    def _marks(self) -> Words:
        return marks_of(len(self.paulis))

    @cached_property
    def _ranked(self) -> tuple[Ranked, Ints]:
        assert isinstance(self.covariance, BlockCovariance)
        by = ranked(self.witness, self.covariance)
        return by, np.argsort(by.terms)
