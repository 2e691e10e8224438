"""The matrices Q_l of a landscape with a block covariance, in O(m) memory and time each.

A context's terms in one block are a run. On a run Sherman-Morrison gives Γ⁻¹ = D⁻¹ - n·q qᵀ, with
the pulls q = D⁻¹u and the norm n = 1 / (1 + uᵀq).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats, Ints, Words
from ..model.covariance import BlockCovariance
from ..model.landscape import Landscape
from ..model.limits import require_memory
from .bits import ONE, ZERO, lowest_bit
from .partition import Partition
from .precisions import Precisions
from .runtime import helper, in_threads, kernel

_THICK = 7  # BLAS is quicker on a run with one in this many of the largest block's terms
_STIFF = 2e7  # times a term's own variance, in the part that it shares
_LONG = 16  # terms
_ROOM = 2**24  # numbers, at most, in the runs that are set aside for it


def with_ridge(structure: BlockCovariance, ridge: float) -> BlockCovariance:
    scale = (structure.diagonal + structure.loadings**2).max(initial=0.0) or 1.0
    return replace(structure, diagonal=np.maximum(structure.diagonal, ridge * scale))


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

    @classmethod
    def unset(cls, offsets: Ints, terms: Ints, firsts: Ints) -> "Runs":
        lengths, labels = np.full((2, firsts[-1]), -1, np.int32)
        return cls(offsets, terms, firsts, lengths, np.empty(firsts[-1]), labels)

    @property
    def size(self) -> int:
        return 3 * len(self.terms)


@dataclass(frozen=True)
class StructuredPrecisions(Precisions):
    runs: Runs
    places: Ints  # where each entry stood in its context. Subsets share them.
    origins: Ints  # of each context in `places`
    costs: Floats
    inverse_diagonal: Floats
    pulls: Floats
    label_count: int
    is_stiff: bool

    @classmethod
    def of(cls, landscape: Landscape, structure: BlockCovariance) -> "StructuredPrecisions":
        offsets, given = landscape.incidence
        require_memory(48 * len(given), "the solver's contexts", "lower --cap")
        by_block = np.argsort(structure.blocks, kind="stable")
        ranks, blocks = np.empty_like(by_block), structure.blocks.astype(np.int64)
        ranks[by_block] = np.arange(len(ranks))
        terms, places, counts = np.zeros_like(given), np.zeros_like(given), np.zeros_like(offsets)
        arguments = (offsets, given, ranks, by_block, blocks, terms, places, counts[1:])
        in_threads(_sort, len(offsets) - 1, len(given), *arguments)
        firsts, pulls = np.cumsum(counts), structure.loadings / structure.diagonal
        runs = Runs.unset(offsets, terms, firsts)
        # Two sets of terms are told apart by the sums of these.
        marks = np.random.default_rng(0).integers(2**64, size=len(blocks), dtype=np.uint64)
        sums, shared = np.empty(firsts[-1], np.uint64), pulls * structure.loadings
        in_threads(_cut, len(offsets) - 1, len(given), runs, blocks, shared, marks, sums)
        is_long = runs.lengths > _LONG
        distinct, runs.labels[is_long] = np.unique(sums[is_long], return_inverse=True)
        inverse = 1 / structure.diagonal
        is_stiff = bool(shared.max() > _STIFF)
        return cls(
            runs, places, offsets[:-1], landscape.costs, inverse, pulls, len(distinct), is_stiff
        )

    @property
    def offsets(self) -> Ints:  # type: ignore[override]
        return self.runs.offsets

    @property
    def terms(self) -> Ints:  # type: ignore[override]
        return self.runs.terms

    @property
    def work(self) -> float:
        return 10.0 * len(self.terms)

    def subset(self, indices: Ints) -> "StructuredPrecisions":
        offsets, firsts = (
            np.append(0, np.cumsum(bounds[indices + 1] - bounds[indices]))
            for bounds in (self.offsets, self.runs.firsts)
        )
        runs = Runs.unset(offsets, np.empty(offsets[-1], self.terms.dtype), firsts)
        _copy(self.runs, indices.astype(np.int64), runs)
        return replace(self, runs=runs, origins=self.origins[indices], costs=self.costs[indices])

    def apply(self, vector: Floats) -> Floats:
        scaled, pulled = self.inverse_diagonal * vector, self.pulls * vector
        out = np.empty(len(self.terms))
        arguments = (self.runs, self.costs, self.pulls, scaled, pulled, out)
        in_threads(_apply, len(self), len(out), *arguments)
        return out

    def squares(self, vector: Floats) -> Floats:
        own, pulled = self.inverse_diagonal * vector**2, self.pulls * vector
        out = np.empty(len(self))
        in_threads(
            _squares, len(self), len(self.terms), self.runs, self.label_count, own, pulled, out
        )
        return out / self.costs

    def assemble(self, weights: Floats, partition: Partition) -> Floats:
        from scipy.linalg.blas import dsyrk

        largest = int(np.diff(partition.bounds).argmax())
        size = partition.bounds[largest + 1] - partition.bounds[largest]
        out, thick = np.zeros(partition.storage), np.empty((min(len(self), _ROOM // size), size))
        layout = (partition.blocks, partition.positions, partition.row_starts, largest)
        given = (
            self.runs,
            self.label_count,
            weights / self.costs,
            self.inverse_diagonal,
            self.pulls,
        )
        if count := _assemble(*given, *layout, thick, out):
            square = out[partition.starts[largest] : partition.starts[largest + 1]]
            columns = thick[:count].T
            dsyrk(-1.0, columns, 1.0, square.reshape(size, size).T, lower=True, overwrite_c=True)
        return out

    def scores(self, vector: Floats) -> list[Floats]:
        out = np.empty(len(self.terms))
        widths = np.diff(self.offsets)
        firsts = self.offsets[:-1].repeat(widths)
        places = self.places[self.origins.repeat(widths) + np.arange(len(out)) - firsts]
        out[firsts + places] = self.apply(vector)
        return self.split(out)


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
            runs.norms[run] = 1 / (1 + _gathered_sum(shared, runs.terms, begin, end))


@helper
def _gathered_sum(values: Floats, terms: Ints, begin: int, end: int) -> float:
    even, odd, entry = 0.0, 0.0, np.uint64(begin)
    for _ in range((end - begin) >> 1):
        even += values[np.uint32(terms[entry])]
        odd += values[np.uint32(terms[entry + ONE])]
        entry += np.uint64(2)
    if (end - begin) & 1:
        even += values[np.uint32(terms[entry])]
    return even + odd


@helper
def _gathered_sums(a: Floats, b: Floats, terms: Ints, begin: int, end: int) -> tuple[float, float]:
    total_a, total_b = 0.0, 0.0
    for entry in range(np.uint64(begin), np.uint64(end)):
        term = np.uint32(terms[entry])
        total_a, total_b = total_a + a[term], total_b + b[term]
    return total_a, total_b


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


@kernel
def _apply(
    first: int,
    last: int,
    runs: Runs,
    costs: Floats,
    pulls: Floats,
    scaled: Floats,
    pulled: Floats,
    out: Floats,
) -> None:
    terms = runs.terms
    for context in range(first, last):
        end, scale = runs.offsets[context], 1 / costs[context]
        for run in range(np.uint64(runs.firsts[context]), np.uint64(runs.firsts[context + 1])):
            begin, end = end, end + runs.lengths[run]
            along = runs.norms[run] * _gathered_sum(pulled, terms, begin, end)
            for entry in range(np.uint64(begin), np.uint64(end)):
                term = np.uint32(terms[entry])
                out[entry] = scale * (scaled[term] - pulls[term] * along)


@kernel
def _squares(
    first: int, last: int, runs: Runs, label_count: int, own: Floats, pulled: Floats, out: Floats
) -> None:
    known = np.zeros(label_count + 1)  # the last place stays 0, for runs with no label
    for context in range(first, last):
        end, total = runs.offsets[context], 0.0
        for run in range(np.uint64(runs.firsts[context]), np.uint64(runs.firsts[context + 1])):
            begin, end, square = end, end + runs.lengths[run], known[runs.labels[run]]
            if not square:
                alone, along = _gathered_sums(own, pulled, runs.terms, begin, end)
                known[runs.labels[run]] = square = alone - runs.norms[run] * along * along
                known[label_count] = 0.0
            total += square
        out[context] = total


@kernel
def _assemble(
    runs: Runs,
    label_count: int,
    weights: Floats,
    inverse: Floats,
    pulls: Floats,
    parts: Ints,
    positions: Ints,
    row_starts: Ints,
    largest: int,
    thick: Floats,
    out: Floats,
) -> int:
    """Add all but the shared parts of the thick runs. Those fill rows of `thick`: count them."""
    terms, size, aside = runs.terms, thick.shape[1], 0
    tops, factors, totals = np.empty(size, np.uint64), np.empty(size), np.zeros(len(parts))
    pooled = np.zeros(label_count + 1)  # the first run with a label takes the weight of all
    for context in range(len(weights)):
        for run in range(runs.firsts[context], runs.firsts[context + 1]):
            pooled[runs.labels[run]] += weights[context]
    for context in range(len(weights)):
        end = np.uint64(runs.offsets[context])
        for run in range(runs.firsts[context], runs.firsts[context + 1]):
            stop, label = end + np.uint64(runs.lengths[run]), runs.labels[run]
            weight, pooled[label] = weights[context] if label < 0 else pooled[label], 0.0
            scale, end = weight * runs.norms[run], end if weight else stop
            while end < stop:
                begin, end, part = end, stop, parts[np.uint32(terms[end])]
                while parts[np.uint32(terms[end - ONE])] != part:  # a huge block is cut into parts
                    end -= ONE
                if part == largest and _THICK * (end - begin) > size and aside < len(thick):
                    row, root, aside = thick[aside], np.sqrt(scale), aside + 1
                    for column in range(size):
                        row[column] = 0.0
                    for entry in range(begin, end):
                        term = np.uint32(terms[entry])
                        row[np.uint64(positions[term])] = root * pulls[term]
                        totals[term] += weight
                    continue
                for entry in range(begin, end):
                    term = np.uint32(terms[entry])
                    place, pull = np.uint64(positions[term]), pulls[term]
                    tops[entry - begin], factors[entry - begin] = row_starts[term], scale * pull
                    totals[term] += weight
                    for other in range(entry - begin + ONE):
                        out[tops[other] + place] -= factors[other] * pull
    for at in range(len(parts)):
        out[row_starts[at] + positions[at]] += totals[at] * inverse[at]
    return aside
