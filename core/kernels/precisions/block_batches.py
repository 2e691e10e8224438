"""Invert and apply many narrow blocks, one in each lane.

A batch holds the lower triangles of its blocks row by row, with a set of lanes for each entry.
Blocks narrower than their batch are padded with the identity.
"""

from typing import NamedTuple

import numpy as np

from ...model.arrays import Array, Floats, Ints
from ..runtime.compiling import helper, in_threads, kernel
from ..runtime.lanes import (
    LANES,
    aligned_zeros,
    blank,
    load,
    minus_product,
    plus_product,
    product,
    store,
    to_line,
)

_PADDING = -1


class Batches(NamedTuple):
    """Batch b has the rows firsts[b] : firsts[b + 1], and its numbers begin at tops[b]."""

    firsts: Ints
    tops: Ints
    coordinates: Ints  # of each row, in each lane

    @classmethod
    def of(cls, members: Ints, bounds: Ints, blocks: Ints) -> "Batches":
        blocks = blocks[np.argsort(-np.diff(bounds)[blocks], kind="stable")]
        sizes = np.diff(bounds)[blocks]
        widths = sizes[::LANES]
        firsts = np.append(0, np.cumsum(widths))
        owners = np.repeat(np.arange(len(blocks)), sizes)
        rows = np.arange(len(owners)) - (np.cumsum(sizes) - sizes)[owners]
        coordinates = np.full((firsts[-1], LANES), _PADDING, np.int32)
        places = firsts[owners // LANES] + rows, owners % LANES
        coordinates[places] = members[bounds[blocks][owners] + rows]
        tops = np.append(0, np.cumsum(LANES * widths * (widths + 1) // 2))
        return cls(firsts, tops, coordinates.ravel())

    @property
    def size(self) -> int:
        return int(self.tops[-1])

    def invert(self, values: Floats, row_starts: Ints) -> Floats | None:
        """From the upper triangle of each block, write the lower one of its inverse.

        Returns the inverses as `apply` takes them, or None unless all are positive definite.
        """
        count, inverses = len(self.firsts) - 1, aligned_zeros(self.size)
        is_definite, work = np.ones(count, bool), float((np.diff(self.firsts) ** 3).sum())
        in_threads(_invert, count, work, self, row_starts, values, is_definite, inverses)
        return inverses if is_definite.all() else None

    def apply(self, inverses: Floats, vector: Floats) -> Floats:
        """The product. Coordinates outside the batches are left unset."""
        out = np.empty(len(vector) + 1)  # padding goes to the last place
        in_threads(_apply, len(self.firsts) - 1, len(inverses) / 4, self, vector, out, inverses)
        return out[:-1]


@helper
def _at(row: int, column: int) -> int:
    return (row * (row + 1) // 2 + column) * LANES


@helper
def _size_in(coordinates: Ints, width: int, lane: int) -> int:
    size = width
    while size and coordinates[(size - 1) * LANES + lane] == _PADDING:
        size -= 1
    return size


@helper
def _factor(batch: Floats, width: int) -> bool:
    """Cholesky's L, with reciprocals on its diagonal. False unless the blocks are definite."""
    for i in range(width):
        for j in range(i + 1):
            own, other, total = _at(i, 0), _at(j, 0), load(batch, _at(i, j))
            for k in range(0, j * LANES, LANES):
                total = minus_product(total, load(batch, own + k), load(batch, other + k))
            store(batch, _at(i, j), total if i == j else product(total, load(batch, _at(j, j))))
        for pivot in range(_at(i, i), _at(i, i) + LANES):
            if not batch[pivot] > 0:
                return False
            batch[pivot] = 1 / np.sqrt(batch[pivot])
    return True


@helper
def _invert_factor(batch: Floats, width: int) -> None:
    """W = L⁻¹."""
    zero = blank(batch)
    for i in range(width):
        for j in range(i):
            total = zero
            for k in range(j, i):
                total = minus_product(total, load(batch, _at(i, k)), load(batch, _at(k, j)))
            store(batch, _at(i, j), product(total, load(batch, _at(i, i))))


@helper
def _square_factor(batch: Floats, width: int) -> None:
    """WᵀW."""
    zero = blank(batch)
    for i in range(width):
        for j in range(i + 1):
            total = zero
            for k in range(i, width):
                total = plus_product(total, load(batch, _at(k, i)), load(batch, _at(k, j)))
            store(batch, _at(i, j), total)


@kernel
def _invert(
    first: int,
    last: int,
    batches: Batches,
    row_starts: Ints,
    values: Floats,
    is_definite: Array,
    inverses: Floats,
) -> None:
    for number in range(first, last):
        own = batches.coordinates[LANES * batches.firsts[number] :]
        batch = inverses[batches.tops[number] :]
        width = batches.firsts[number + 1] - batches.firsts[number]
        for lane in range(LANES):
            size = _size_in(own, width, lane)
            for j in range(size):
                row = values[row_starts[own[j * LANES + lane]] :]
                for i in range(j, size):
                    batch[np.uint64(_at(i, j) + lane)] = row[np.uint64(i)]
            for j in range(size, width):
                batch[_at(j, j) + lane] = 1.0
        is_definite[number] = _factor(batch, width)
        _invert_factor(batch, width)
        _square_factor(batch, width)
        for lane in range(LANES):
            size = _size_in(own, width, lane)
            for i in range(size):
                row, top = values[row_starts[own[i * LANES + lane]] :], _at(i, 0) + lane
                for j in range(i + 1):
                    row[j] = batch[np.uint64(top + j * LANES)]


@kernel
def _apply(
    first: int, last: int, batches: Batches, vector: Floats, out: Floats, inverses: Floats
) -> None:
    if first == last:
        return
    room = LANES * (batches.firsts[first + 1] - batches.firsts[first])  # the widest is first
    work = np.empty(2 * room + LANES)
    local, image = work[to_line(work) :], work[to_line(work) + room :]
    coordinates = batches.coordinates
    for number in range(first, last):
        own = coordinates[LANES * batches.firsts[number] : LANES * batches.firsts[number + 1]]
        for place in range(len(own)):
            local[place] = vector[np.uint32(max(own[place], 0))]
        at = batches.tops[number]
        for row in range(0, len(own), LANES):
            entry = load(local, row)
            total = product(load(inverses, at + row), entry)
            for column in range(0, row, LANES):
                shared = load(inverses, at + column)
                total = plus_product(total, shared, load(local, column))
                store(image, column, plus_product(load(image, column), shared, entry))
            store(image, row, total)
            at += row + LANES
        for place in range(len(own)):
            out[own[place]] = image[place]
