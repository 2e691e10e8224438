"""The matrices Q_l of a landscape with a block covariance, in O(m) memory and time each.

On one block of one context Sherman-Morrison gives Γ⁻¹ = D⁻¹ - q qᵀ, q = D⁻¹u / √(1 + uᵀD⁻¹u).
"""

from dataclasses import dataclass, replace

import numpy as np

from ..model.arrays import Floats, Ints
from ..model.covariance import BlockCovariance
from ..model.landscape import Landscape
from ..model.limits import require_memory
from .blocks import Partition
from .precisions import Precisions, gather
from .runtime import gathered_dot, in_threads, kernel


def with_ridge(structure: BlockCovariance, ridge: float) -> BlockCovariance:
    scale = (structure.diagonal + structure.loadings**2).max(initial=0.0) or 1.0
    return replace(structure, diagonal=np.maximum(structure.diagonal, ridge * scale))


@dataclass(frozen=True)
class StructuredPrecisions(Precisions):
    """Each context's terms are sorted so that a block is one run."""

    offsets: Ints
    costs: Floats
    inverse_diagonal: Floats
    terms: Ints
    places: Ints  # where each entry stood in its context
    run_lengths: Ints  # of the run that starts at each entry
    pulls: Floats  # q

    @classmethod
    def of(cls, landscape: Landscape, structure: BlockCovariance) -> "StructuredPrecisions":
        offsets, terms = landscape.incidence
        require_memory(64 * len(terms), "the solver's contexts", "lower --cap")
        ranks = np.argsort(np.argsort(structure.blocks, kind="stable"))
        # One sort of (context, rank, place) packed into a number; the limits keep it in 64 bits.
        sizes, width = np.diff(offsets), int(np.diff(offsets).max())
        bases = np.repeat(np.arange(len(sizes)) * len(ranks), sizes)
        starts = np.repeat(offsets[:-1], sizes)
        keys = np.sort((bases + ranks[terms]) * width + np.arange(len(terms)) - starts)
        places = (keys % width).astype(np.int32)
        terms, inverse = terms[starts + places], 1 / structure.diagonal
        lengths, pulls = np.zeros(len(terms), np.int32), np.empty(len(terms))
        blocks = structure.blocks.astype(np.int64)
        _find_runs(offsets, terms, blocks, inverse, structure.loadings, lengths, pulls)
        return cls(offsets, landscape.costs, inverse, terms, places, lengths, pulls)

    @property
    def work(self) -> float:
        return 10.0 * len(self.terms)

    def subset(self, indices: Ints) -> "StructuredPrecisions":
        offsets, entries = gather(self.offsets, indices)
        rest = (part[entries] for part in (self.terms, self.places, self.run_lengths, self.pulls))
        return StructuredPrecisions(offsets, self.costs[indices], self.inverse_diagonal, *rest)

    def apply(self, vector: Floats) -> Floats:
        out, runs = np.empty(len(self.terms)), (self.terms, self.run_lengths, self.pulls)
        arguments = (self.offsets, *runs, self.costs, self.inverse_diagonal * vector, vector, out)
        in_threads(_apply, len(self.costs), 3 * len(out), *arguments)
        return out

    def assemble(self, weights: Floats, partition: Partition) -> Floats:
        halves = np.zeros((2, partition.storage))
        runs = (self.offsets, self.terms, self.run_lengths, self.pulls)
        layout = (partition.blocks, partition.positions, partition.row_starts)
        arguments = (*runs, weights / self.costs, self.inverse_diagonal, *layout, halves)
        in_threads(_assemble, 2, 30 * len(self.terms), *arguments)
        return halves[0] + halves[1]

    def scores(self, vector: Floats) -> list[Floats]:
        out = np.empty(len(self.terms))
        out[np.repeat(self.offsets[:-1], np.diff(self.offsets)) + self.places] = self.apply(vector)
        return np.split(out, self.offsets[1:-1])


@kernel
def _find_runs(
    offsets: Ints,
    terms: Ints,
    blocks: Ints,
    inverse: Floats,
    loadings: Floats,
    lengths: Ints,
    pulls: Floats,
) -> None:
    for context in range(len(offsets) - 1):
        begin, stop = offsets[context], offsets[context + 1]
        while begin < stop:
            end, norm = begin, 1.0
            while end < stop and blocks[terms[end]] == blocks[terms[begin]]:
                pulls[end] = inverse[terms[end]] * loadings[terms[end]]
                norm += pulls[end] * loadings[terms[end]]
                end += 1
            scale = 1 / np.sqrt(norm)
            for entry in range(begin, end):
                pulls[entry] *= scale
            lengths[begin] = end - begin
            begin = end


@kernel
def _apply(
    first: int,
    last: int,
    offsets: Ints,
    terms: Ints,
    lengths: Ints,
    pulls: Floats,
    costs: Floats,
    scaled: Floats,
    vector: Floats,
    out: Floats,
) -> None:
    for context in range(first, last):
        begin, scale = offsets[context], 1 / costs[context]
        while begin < offsets[context + 1]:
            end = begin + lengths[begin]
            along = gathered_dot(pulls, vector, terms, begin, end)
            for entry in range(np.uint64(begin), np.uint64(end)):
                out[entry] = scale * (scaled[np.uint32(terms[entry])] - pulls[entry] * along)
            begin = end


@kernel
def _assemble(
    first: int,
    last: int,
    offsets: Ints,
    terms: Ints,
    lengths: Ints,
    pulls: Floats,
    weights: Floats,
    inverse: Floats,
    parts: Ints,
    positions: Ints,
    row_starts: Ints,
    halves: Floats,
) -> None:
    columns = np.empty(len(parts), np.uint32)
    for half in range(first, last):
        out = halves[half]
        for context in range(half, len(weights), 2):
            begin = offsets[context]
            while begin < offsets[context + 1]:
                end = stop = begin + lengths[begin]
                for entry in range(end - 1, begin - 1, -1):
                    term = terms[entry]
                    if parts[term] != parts[terms[stop - 1]]:
                        stop = entry + 1  # a block too large to factor is cut into parts
                    columns[entry - begin] = positions[term]
                    row, scale = out[row_starts[term] :], weights[context] * pulls[entry]
                    row[positions[term]] += weights[context] * inverse[term]
                    run, places = pulls[entry:stop], columns[entry - begin :]
                    for other in range(len(run)):
                        row[places[other]] -= scale * run[other]
                begin = end
