"""Where a symmetric block-diagonal matrix keeps each of its entries."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.arrays import Array, Floats, Ints
from .block_batches import Batches

# Blocks are batched up to the width of the fourth widest, within these limits.
_ALWAYS_BATCHED, _WIDEST_BATCHED, _FEWEST = 40, 128, 4


@dataclass(frozen=True)
class Partition:
    """Coordinates cut into blocks, each stored as a row-major square in one flat array."""

    blocks: Ints  # of each coordinate
    positions: Ints  # of each coordinate in its block, rising with the coordinate
    row_starts: Ints  # of each coordinate's row in the flat array
    members: Ints  # the coordinates, block by block
    slots: Ints  # of each coordinate in `members`
    bounds: Ints  # of each block in `members`
    starts: Ints  # of each block in the flat array

    @classmethod
    def of(cls, labels: Ints, largest: int) -> "Partition":
        """Blocks of equal labels, cut where they pass `largest` coordinates."""
        members = np.argsort(labels, kind="stable")
        _, firsts, sizes = np.unique(labels[members], return_index=True, return_counts=True)
        ranks = (np.arange(len(labels)) - np.repeat(firsts, sizes)) % largest
        bounds = np.append(np.flatnonzero(ranks == 0), len(labels))
        sizes = np.diff(bounds)
        starts = np.append(0, np.cumsum(sizes**2))
        blocks, positions = np.empty_like(members), np.empty_like(members)
        blocks[members], positions[members] = np.cumsum(ranks == 0) - 1, ranks
        row_starts = starts[blocks] + positions * sizes[blocks]
        return cls(blocks, positions, row_starts, members, np.argsort(members), bounds, starts)

    def members_of(self, block: int) -> Ints:
        return self.members[self.bounds[block] : self.bounds[block + 1]]

    @cached_property
    def key(self) -> bytes:
        """Equal for equal partitions."""
        return hashlib.blake2b(self.blocks.tobytes(), digest_size=16).digest()

    @cached_property
    def storage(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def diagonal(self) -> Ints:
        return self.row_starts + self.positions

    @cached_property
    def is_wide(self) -> Array:
        """For each block, whether it is factored alone, and not inverted in a batch."""
        sizes = np.diff(self.bounds)
        common = np.sort(sizes)[-_FEWEST] if len(sizes) >= _FEWEST else 0
        return sizes > np.clip(common, _ALWAYS_BATCHED, _WIDEST_BATCHED)

    @cached_property
    def batches(self) -> Batches:
        return Batches.of(self.members, self.bounds, np.flatnonzero(~self.is_wide))

    def square(self, values: Floats, block: int) -> Floats:
        size = self.bounds[block + 1] - self.bounds[block]
        return values[self.starts[block] : self.starts[block + 1]].reshape(size, size)
