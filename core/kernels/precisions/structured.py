"""The matrices Q_l of a landscape with a block covariance, in O(m) memory and time each.

A context's terms in one block are a run. On a run Sherman-Morrison gives Γ⁻¹ = D⁻¹ - n·q qᵀ, with
the pulls q = D⁻¹u and the norm n = 1 / (1 + uᵀq).
"""

from dataclasses import dataclass, replace

import numpy as np

from ...model.arrays import Floats, Ints
from ...model.covariance import BlockCovariance
from ...model.landscape import Landscape
from ...model.libraries import blas
from ..paulis.bits import ONE
from ..runtime.compiling import helper, in_threads, kernel
from .base import STIFF, Precisions
from .partition import Partition
from .runs import Runs, gathered_sum, runs_of

_THICK = 5  # BLAS is quicker on a run with one in this many of the largest block's terms
_ROOM = 2**24  # numbers, at most, in the runs that are set aside for it


def with_ridge(structure: BlockCovariance, ridge: float) -> BlockCovariance:
    scale = (structure.diagonal + structure.loadings**2).max(initial=0.0) or 1.0
    return replace(structure, diagonal=np.maximum(structure.diagonal, ridge * scale))


@dataclass(frozen=True)
class StructuredPrecisions(Precisions):
    runs: Runs
    places: Ints  # where each entry stood in its context. Subsets share them.
    origins: Ints  # of each context in `places`
    costs: Floats
    inverse_diagonal: Floats
    pulls: Floats
    is_stiff: bool

    @classmethod
    def of(cls, landscape: Landscape, structure: BlockCovariance) -> "StructuredPrecisions":
        pulls = structure.loadings / structure.diagonal
        shared, inverse = pulls * structure.loadings, 1 / structure.diagonal
        runs, places = runs_of(*landscape.incidence, structure.blocks, shared)
        origins, is_stiff = runs.offsets[:-1], bool(shared.max() > STIFF)
        return cls(runs, places, origins, landscape.costs, inverse, pulls, is_stiff)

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
        origins, costs = self.origins[indices], self.costs[indices]
        return replace(self, runs=self.runs.subset(indices), origins=origins, costs=costs)

    def apply(self, vector: Floats) -> Floats:
        scaled, pulled = self.inverse_diagonal * vector, self.pulls * vector
        out = np.empty(len(self.terms))
        arguments = (self.runs, self.costs, self.pulls, scaled, pulled, out)
        in_threads(_apply, len(self), len(out), *arguments)
        return out

    def squares(self, vector: Floats) -> Floats:
        own, pulled = self.inverse_diagonal * vector**2, self.pulls * vector
        out = np.empty(len(self))
        in_threads(_squares, len(self), len(self.terms), self.runs, own, pulled, out)
        return out / self.costs

    def assemble(self, weights: Floats, partition: Partition) -> Floats:

        largest = int(np.diff(partition.bounds).argmax())
        size = partition.bounds[largest + 1] - partition.bounds[largest]
        out, thick = np.zeros(partition.storage), np.empty((min(len(self), _ROOM // size), size))
        layout = (partition.blocks, partition.positions, partition.row_starts, largest)
        given = (self.runs, weights / self.costs, self.inverse_diagonal, self.pulls)
        if count := _assemble(*given, *layout, thick, out):
            square = out[partition.starts[largest] : partition.starts[largest + 1]]
            columns = thick[:count].T
            blas.dsyrk(
                -1.0, columns, 1.0, square.reshape(size, size).T, lower=True, overwrite_c=True
            )
        return out

    def scores(self, vector: Floats) -> list[Floats]:
        out = np.empty(len(self.terms))
        widths = np.diff(self.offsets)
        firsts = self.offsets[:-1].repeat(widths)
        places = self.places[self.origins.repeat(widths) + np.arange(len(out)) - firsts]
        out[firsts + places] = self.apply(vector)
        return self.split(out)


@helper
def _gathered_sums(a: Floats, b: Floats, terms: Ints, begin: int, end: int) -> tuple[float, float]:
    total_a, total_b = 0.0, 0.0
    for entry in range(np.uint64(begin), np.uint64(end)):
        term = np.uint32(terms[entry])
        total_a, total_b = total_a + a[term], total_b + b[term]
    return total_a, total_b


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
            along = runs.norms[run] * gathered_sum(pulled, terms, begin, end)
            for entry in range(np.uint64(begin), np.uint64(end)):
                term = np.uint32(terms[entry])
                out[entry] = scale * (scaled[term] - pulls[term] * along)


@kernel
def _squares(first: int, last: int, runs: Runs, own: Floats, pulled: Floats, out: Floats) -> None:
    known = np.zeros(runs.label_count + 1)  # the last place stays 0, for runs with no label
    for context in range(first, last):
        end, total = runs.offsets[context], 0.0
        for run in range(np.uint64(runs.firsts[context]), np.uint64(runs.firsts[context + 1])):
            begin, end, square = end, end + runs.lengths[run], known[runs.labels[run]]
            if not square:
                alone, along = _gathered_sums(own, pulled, runs.terms, begin, end)
                known[runs.labels[run]] = square = alone - runs.norms[run] * along * along
                known[runs.label_count] = 0.0
            total += square
        out[context] = total


@kernel
def _assemble(
    runs: Runs,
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
    pooled = np.zeros(runs.label_count + 1)  # the first run with a label takes the weight of all
    for context in range(len(weights)):
        for run in range(runs.firsts[context], runs.firsts[context + 1]):
            pooled[runs.labels[run]] += weights[context]
    for context in range(len(weights)):
        end = np.uint64(runs.offsets[context])
        for run in range(runs.firsts[context], runs.firsts[context + 1]):
            stop, label = end + np.uint64(runs.lengths[run]), runs.labels[run]
            weight = weights[context] if label < 0 else pooled[label]
            scale, pooled[label] = weight * runs.norms[run], 0.0
            if not weight:
                end = stop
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
