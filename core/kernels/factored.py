"""The matrices Q_l = W_lᵀW_l of a large landscape of Pauli contexts, for conjugate gradients."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.arrays import Floats, Ints
from ..model.landscape import Landscape
from ..model.limits import require_memory
from .panels import Panels, packed
from .partition import Partition
from .precisions import Precisions, from_root, gather
from .runtime import dot, kernel, mapped


class _Factor(NamedTuple):
    """One context's panels, and the entries of its Q_l that lie in blocks."""

    panels: Floats
    entries: Floats
    places: Ints


def _factor(
    landscape: Landscape, index: int, ridge: float, partition: Partition
) -> tuple[_Factor, bool]:
    context = landscape.contexts[index]

    def make(root: Floats) -> _Factor:
        columns = root.T if context.cost == 1 else root.T / context.cost**0.5
        layout = (partition.blocks, partition.positions, partition.row_starts)
        entries, places = np.empty(root.size), np.empty(root.size, np.uint32)
        count = _list_entries(columns, context.terms, *layout, places, entries)
        return _Factor(packed(columns), entries[:count].copy(), places[:count].copy())

    purpose = context.terms.tobytes(), context.cost, partition.key
    return from_root(landscape.covariance(index), ridge, purpose, make)


class _InBlocks(NamedTuple):
    """The entries of factor k are at pointers[k] : pointers[k + 1]."""

    pointers: Ints
    places: Ints
    entries: Floats

    @property
    def size(self) -> int:
        return 2 * len(self.entries)


@dataclass(frozen=True)
class FactoredPrecisions(Precisions):
    """For contexts whose scores are their terms."""

    offsets: Ints
    terms: Ints
    panels: Panels
    in_blocks: _InBlocks  # which subsets share
    factors: Ints  # each context's number there
    is_stiff: bool

    @classmethod
    def of(
        cls, landscape: Landscape, ridges: Floats, partition: Partition, single: bool
    ) -> "FactoredPrecisions":
        offsets, terms = landscape.incidence
        widths = np.diff(offsets)
        require_memory(10 * int(widths @ widths), "inverting the covariances", "lower --cap")
        if partition.storage >= 2**32:
            raise InputError("the solver's matrix has too many entries: lower --cap")
        found = mapped(
            lambda at: _factor(landscape, at, ridges[at], partition),
            range(len(widths)),
            float(widths @ widths),
        )
        panels, entries, places = zip(*(factor for factor, _ in found), strict=True)
        is_stiff = any(is_singular for _, is_singular in found)
        pointers = np.cumsum([0, *map(len, places)])
        in_blocks = _InBlocks(pointers, np.concatenate(places), np.concatenate(entries))
        stacked = Panels.of(panels, single and not is_stiff)
        return cls(offsets, terms, stacked, in_blocks, np.arange(len(widths)), is_stiff)

    def subset(self, indices: Ints) -> "FactoredPrecisions":
        offsets, entries = gather(self.offsets, indices)
        return FactoredPrecisions(
            offsets,
            self.terms[entries],
            self.panels[indices],
            self.in_blocks,
            self.factors[indices],
            self.is_stiff,
        )

    def apply(self, vector: Floats) -> Floats:
        return self.panels.apply(self.offsets, self.terms, vector)

    def assemble(self, weights: Floats, partition: Partition) -> Floats:
        """The partition is the one that it was made for."""
        out = np.zeros(partition.storage)
        _add_entries(self.in_blocks, self.factors, weights, out)
        return out


@kernel
def _list_entries(
    columns: Floats,
    terms: Ints,
    blocks: Ints,
    positions: Ints,
    row_starts: Ints,
    places: Ints,
    entries: Floats,
) -> int:
    """From the columns of W, list the entries of WᵀW that lie in blocks."""
    width, count = len(terms), 0
    own, links = np.empty(width, np.int64), np.empty(width, np.int64)
    for i in range(width):
        own[i], j = blocks[terms[i]], i - 1
        while j >= 0 and own[j] != own[i]:
            j -= 1
        links[i], j = j, i  # each score links to the last one before it in its block
        while j >= 0:
            places[count] = row_starts[min(terms[i], terms[j])] + positions[max(terms[i], terms[j])]
            entries[count] = dot(columns[i, i:], columns[j, i:], width - i)
            count, j = count + 1, links[j]
    return count


@kernel
def _add_entries(in_blocks: _InBlocks, factors: Ints, weights: Floats, out: Floats) -> None:
    pointers, places, entries = in_blocks
    for context in range(len(factors)):
        factor, weight = factors[context], weights[context]
        for entry in range(np.uint64(pointers[factor]), np.uint64(pointers[factor + 1])):
            out[places[entry]] += weight * entries[entry]
