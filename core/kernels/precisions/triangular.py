"""The matrices Q_l = W_lᵀW_l of a large landscape of Pauli contexts, for conjugate gradients."""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...model.arrays import Floats, Ints
from ...model.landscape import Landscape
from ...model.limits import require_memory
from ...model.observables import Sparse
from .base import Precisions, compressed, gather
from .kept import is_stiff
from .panels import Panels
from .partition import Partition
from .triangular_roots import factors_of


@dataclass(frozen=True)
class TriangularPrecisions(Precisions):
    """For contexts whose scores are their terms."""

    offsets: Ints
    terms: Ints
    panels: Panels
    in_blocks: Sparse  # the entries of each Q_l in the blocks of M, which subsets share
    factors: Ints  # each context's number there
    is_stiff: bool

    @classmethod
    def of(
        cls, landscape: Landscape, ridge: float, scales: Floats, partition: Partition, single: bool
    ) -> "TriangularPrecisions":
        offsets, terms = landscape.incidence
        widths = np.diff(offsets)
        require_memory(10 * int(widths @ widths), "inverting the covariances", "lower --cap")
        if partition.storage >= 2**31:
            raise InputError("the solver's matrix has too many entries: lower --cap")
        made = factors_of(landscape, ridge * scales, partition)
        panels, entries, places = zip(*(own.parts for own in made), strict=True)
        pointers, stiff = np.cumsum([0, *map(len, places)]), is_stiff(made, scales)
        in_blocks = compressed(
            np.concatenate(entries), np.concatenate(places), pointers, partition.storage
        )
        stacked = Panels.of(panels, single and not stiff)
        return cls(offsets, terms, stacked, in_blocks, np.arange(len(widths)), stiff)

    def subset(self, indices: Ints) -> "TriangularPrecisions":
        offsets, entries = gather(self.offsets, indices)
        terms, panels, factors = self.terms[entries], self.panels[indices], self.factors[indices]
        return replace(self, offsets=offsets, terms=terms, panels=panels, factors=factors)

    def apply(self, vector: Floats) -> Floats:
        return self.panels.apply(self.offsets, self.terms, vector)

    def assemble(self, weights: Floats, partition: Partition) -> Floats:
        """The partition is the one that it was made for."""
        return np.bincount(self.factors, weights, self.in_blocks.shape[0]) @ self.in_blocks
