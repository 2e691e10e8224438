"""The matrices Q_l = W_lᵀW_l of a large landscape of Pauli contexts, for conjugate gradients."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...model.arrays import Floats, Ints
from ...model.landscape import Landscape
from ...model.limits import require_memory
from ..factors import factors_of
from ..information.partition import Partition
from ..runtime.compiling import kernel
from .base import STIFF, Precisions, gather
from .panels import Panels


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
        cls, landscape: Landscape, ridge: float, scales: Floats, partition: Partition, single: bool
    ) -> "FactoredPrecisions":
        offsets, terms = landscape.incidence
        widths = np.diff(offsets)
        require_memory(10 * int(widths @ widths), "inverting the covariances", "lower --cap")
        if partition.storage >= 2**32:
            raise InputError("the solver's matrix has too many entries: lower --cap")
        found, traces = zip(*factors_of(landscape, ridge * scales, partition), strict=True)
        panels, entries, places = zip(*found, strict=True)
        is_stiff = bool((scales * traces).max() > STIFF)
        pointers = np.cumsum([0, *map(len, places)])
        in_blocks = _InBlocks(pointers, np.concatenate(places), np.concatenate(entries))
        stacked = Panels.of(panels, single and not is_stiff)
        return cls(offsets, terms, stacked, in_blocks, np.arange(len(widths)), is_stiff)

    def subset(self, indices: Ints) -> "FactoredPrecisions":
        offsets, entries = gather(self.offsets, indices)
        terms, panels, factors = self.terms[entries], self.panels[indices], self.factors[indices]
        return replace(self, offsets=offsets, terms=terms, panels=panels, factors=factors)

    def apply(self, vector: Floats) -> Floats:
        return self.panels.apply(self.offsets, self.terms, vector)

    def assemble(self, weights: Floats, partition: Partition) -> Floats:
        """The partition is the one that it was made for."""
        out = np.zeros(partition.storage)
        _add_entries(self.in_blocks, self.factors, weights, out)
        return out


@kernel
def _add_entries(in_blocks: _InBlocks, factors: Ints, weights: Floats, out: Floats) -> None:
    pointers, places, entries = in_blocks
    for context in range(len(factors)):
        factor, weight = factors[context], weights[context]
        for entry in range(np.uint64(pointers[factor]), np.uint64(pointers[factor + 1])):
            out[places[entry]] += weight * entries[entry]
