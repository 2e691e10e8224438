"""The matrices Q_l = W_lᵀW_l of a large landscape of Pauli contexts, for conjugate gradients."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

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


def _factor(landscape: Landscape, index: int, ridge: float, partition: Partition) -> _Factor:
    context, covariance = landscape.contexts[index], landscape.covariance(index)
    index_type = np.int32 if partition.storage < 2**31 else np.int64

    def make(root: Floats) -> _Factor:
        places, entries = np.empty(covariance.size, index_type), np.empty(covariance.size)
        columns = root.T if context.cost == 1 else root.T / context.cost**0.5
        layout = (partition.blocks, partition.positions, partition.row_starts)
        count = _list_entries(columns, context.terms, *layout, places, entries)
        return _Factor(packed(columns), entries[:count].copy(), places[:count].copy())

    return from_root(
        covariance, ridge, (context.terms.tobytes(), context.cost, partition.key), make
    )


@dataclass(frozen=True)
class FactoredPrecisions(Precisions):
    """For contexts whose scores are their terms."""

    offsets: Ints
    terms: Ints
    panels: Panels
    in_blocks: Any  # sparse: a column has the entries of one Q_l that lie in the partition's blocks
    columns: Ints  # of each context there. A subset shares the matrix, which is dear to slice.

    @classmethod
    def of(
        cls, landscape: Landscape, ridges: Floats, partition: Partition, single: bool
    ) -> "FactoredPrecisions":
        from scipy.sparse import csc_array

        offsets, terms = landscape.incidence
        widths = np.diff(offsets)
        require_memory(10 * int(widths @ widths), "inverting the covariances", "lower --cap")
        factors = mapped(
            lambda at: _factor(landscape, at, ridges[at], partition),
            range(len(widths)),
            float(widths @ widths),
        )
        panels, entries, places = zip(*factors, strict=True)
        pointers = np.cumsum([0, *map(len, places)])
        if pointers[-1] < 2**31:  # or SciPy would widen the places to match
            pointers = pointers.astype(np.int32)
        stacked = (np.concatenate(entries), np.concatenate(places), pointers)
        in_blocks = csc_array(stacked, (partition.storage, len(widths)))
        return cls(offsets, terms, Panels.of(panels, single), in_blocks, np.arange(len(widths)))

    def subset(self, indices: Ints) -> "FactoredPrecisions":
        offsets, entries = gather(self.offsets, indices)
        return FactoredPrecisions(
            offsets,
            self.terms[entries],
            self.panels[indices],
            self.in_blocks,
            self.columns[indices],
        )

    def apply(self, vector: Floats) -> Floats:
        return self.panels.apply(self.offsets, self.terms, vector)

    def assemble(self, weights: Floats, partition: Partition) -> Floats:
        """The partition is the one that it was made for."""
        return self.in_blocks @ np.bincount(self.columns, weights, self.in_blocks.shape[1])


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
    width, count, own = len(terms), 0, blocks[terms]
    for i in range(width):
        for j in range(i + 1):
            if own[i] == own[j]:
                a, b = min(terms[i], terms[j]), max(terms[i], terms[j])
                places[count] = row_starts[a] + positions[b]
                entries[count] = dot(columns[i, i:], columns[j, i:], width - i)
                count += 1
    return count
