"""Sort each context's terms into runs, which are its terms in one block of a covariance."""

from typing import NamedTuple

import numpy as np

from ...model.arrays import Array, Floats, Ints, Words
from ...model.limits import require_memory
from ..paulis.bits import ONE, ZERO, lowest_bit
from ..runtime.compiling import helper, in_threads, kernel

_LONG = 16  # terms


class Runs(NamedTuple):
    """Context l has the runs firsts[l] : firsts[l + 1], which follow one another in its terms.

    Many contexts read the same long run. Equal long runs share a label, and short ones have -1.
    """

    offsets: Ints
    terms: Ints
    firsts: Ints
    lengths: Ints
    norms: Floats
    labels: Ints
    label_count: int

    @property
    def size(self) -> int:
        return 3 * len(self.terms)

    def subset(self, indices: Ints) -> "Runs":
        offsets, firsts = (
            np.append(0, np.cumsum(bounds[indices + 1] - bounds[indices]))
            for bounds in (self.offsets, self.firsts)
        )
        part = _unset(offsets, np.empty(offsets[-1], self.terms.dtype), firsts)
        _copy(self, indices.astype(np.int64), part)
        return part._replace(label_count=self.label_count)


def runs_of(offsets: Ints, given: Ints, blocks: Array, shared: Floats) -> tuple[Runs, Ints]:
    """The runs, with the norms 1 / (1 + Σ shared); and where each entry stood in its context."""
    require_memory(48 * len(given), "the solver's contexts", "lower --cap")
    by_block, count = np.argsort(blocks, kind="stable"), len(offsets) - 1
    ranks, blocks = np.empty_like(by_block), blocks.astype(np.int64)
    ranks[by_block] = np.arange(len(ranks))
    terms, places, counts = np.zeros_like(given), np.zeros_like(given), np.zeros_like(offsets)
    arguments = (offsets, given, ranks, by_block, blocks, terms, places, counts[1:])
    in_threads(_sort, count, len(given), *arguments)
    runs = _unset(offsets, terms, np.cumsum(counts))
    # Two sets of terms are told apart by the sums of their marks.
    marks = np.random.default_rng(0).integers(2**64, size=len(blocks), dtype=np.uint64)
    sums = np.empty(len(runs.lengths), np.uint64)
    in_threads(_cut, count, len(given), runs, blocks, shared, marks, sums)
    is_long = runs.lengths > _LONG
    distinct, runs.labels[is_long] = np.unique(sums[is_long], return_inverse=True)
    return runs._replace(label_count=len(distinct)), places


def _unset(offsets: Ints, terms: Ints, firsts: Ints) -> Runs:
    lengths, labels = np.full((2, firsts[-1]), -1, np.int32)
    return Runs(offsets, terms, firsts, lengths, np.empty(firsts[-1]), labels, 0)


@kernel
def _sort(
    first: int,
    last: int,
    offsets: Ints,
    given: Ints,
    ranks: Ints,
    by_block: Ints,
    blocks: Ints,
    terms: Ints,
    places: Ints,
    counts: Ints,
) -> None:
    """Sort each context by marking its ranks in a row of bits, and count its runs."""
    marks, stood = np.zeros(len(ranks) // 64 + 1, np.uint64), np.empty(len(ranks), np.int32)
    in_use = np.zeros(len(marks) // 64 + 1, np.uint64)  # marks the words of `marks`
    for context in range(first, last):
        entry, block, count = offsets[context], 0, 0
        for place, term in enumerate(given[entry : offsets[context + 1]]):
            rank = np.uint64(ranks[np.uint32(term)])
            word, stood[rank] = rank >> np.uint64(6), place
            marks[word] |= ONE << (rank & np.uint64(63))
            in_use[word >> np.uint64(6)] |= ONE << (word & np.uint64(63))
        for high in range(len(in_use)):
            words, in_use[high] = in_use[high], ZERO
            while words:
                low = 64 * high + lowest_bit(words)
                bits, marks[low], words = marks[low], ZERO, words & (words - ONE)
                while bits:
                    rank, bits = np.uint64(64 * low + lowest_bit(bits)), bits & (bits - ONE)
                    term = np.uint64(by_block[rank])
                    terms[np.uint64(entry)], places[np.uint64(entry)] = term, stood[rank]
                    count += count == 0 or blocks[term] != block
                    entry, block = entry + 1, blocks[term]
        counts[context] = count


@kernel
def _cut(
    first: int, last: int, runs: Runs, blocks: Ints, shared: Floats, marks: Words, sums: Words
) -> None:
    for context in range(first, last):
        end, stop = runs.offsets[context], runs.offsets[context + 1]
        for run in range(runs.firsts[context], runs.firsts[context + 1]):
            begin, block, total = end, blocks[runs.terms[end]], ZERO
            while end < stop and blocks[np.uint32(runs.terms[np.uint64(end)])] == block:
                total, end = total + marks[np.uint32(runs.terms[np.uint64(end)])], end + 1
            runs.lengths[run], sums[run] = end - begin, total
            runs.norms[run] = 1 / (1 + gathered_sum(shared, runs.terms, begin, end))


@helper
def gathered_sum(values: Floats, terms: Ints, begin: int, end: int) -> float:
    even, odd, entry = 0.0, 0.0, np.uint64(begin)
    for _ in range((end - begin) >> 1):
        even += values[np.uint32(terms[entry])]
        odd += values[np.uint32(terms[entry + ONE])]
        entry += np.uint64(2)
    if (end - begin) & 1:
        even += values[np.uint32(terms[entry])]
    return even + odd


@kernel
def _copy(source: Runs, indices: Ints, target: Runs) -> None:
    for context, index in enumerate(indices):
        terms, own = source.terms[source.offsets[index] :], target.terms[target.offsets[context] :]
        for entry in range(target.offsets[context + 1] - target.offsets[context]):
            own[entry] = terms[entry]
        for run in range(target.firsts[context], target.firsts[context + 1]):
            old = source.firsts[index] + run - target.firsts[context]
            target.lengths[run], target.norms[run] = source.lengths[old], source.norms[old]
            target.labels[run] = source.labels[old]
