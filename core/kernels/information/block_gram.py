"""The loops for Gᵀ M⁻¹ G, for a sparse G and the lower triangles of the blocks of M⁻¹."""

from typing import NamedTuple

import numpy as np

from ...model.arrays import Array, Floats, Ints
from ..runtime.compiling import kernel

_COMMON = 3  # with one in this many of the contexts as readers, whole rows beat scattered ones


class Rows(NamedTuple):
    """Row s of G has the entries pointers[s] : pointers[s + 1], with their readers rising."""

    pointers: Ints
    readers: Ints
    entries: Floats

    @property
    def size(self) -> int:
        return 2 * len(self.entries)

    def dense(self, first: int, last: int, count: int) -> tuple[Ints, Floats]:
        """Some readers, among them all who read these rows; and the rows on those."""
        own = slice(self.pointers[first], self.pointers[last])
        places = self.readers[own]
        readers = np.flatnonzero(np.bincount(places))
        if 2 * len(readers) > count:
            readers = np.arange(count)
        else:
            places = np.searchsorted(readers, places)
        dense = np.zeros((last - first, len(readers)))
        rows = np.arange(last - first).repeat(np.diff(self.pointers[first : last + 1]))
        dense[rows, places] = self.entries[own]
        return readers, dense


def by_rows(slots: Ints, offsets: Ints, terms: Ints, columns: Floats) -> Rows:
    """From compressed columns. Each term has its row in `slots`."""
    rows = Rows(
        np.zeros(len(slots) + 2, np.int64), np.empty(len(terms), np.int32), np.empty(len(terms))
    )
    _transpose(slots, offsets.astype(np.int64), terms.astype(np.int32, copy=False), columns, rows)
    return rows


@kernel
def _transpose(slots: Ints, offsets: Ints, terms: Ints, columns: Floats, rows: Rows) -> None:
    ends = rows.pointers[1:]
    for term in terms:
        ends[slots[term] + 1] += 1
    for slot in range(len(slots)):
        ends[slot + 1] += ends[slot]
    for reader in range(len(offsets) - 1):
        for entry in range(offsets[reader], offsets[reader + 1]):
            slot = slots[terms[entry]]
            rows.readers[ends[slot]], rows.entries[ends[slot]] = reader, columns[entry]
            ends[slot] += 1


@kernel
def add_batched_blocks(
    bounds: Ints, starts: Ints, is_wide: Array, values: Floats, rows: Rows, out: Floats
) -> None:
    """Add their part to an upper triangle."""
    (pointers, readers, entries), count, widest = rows, len(out), 0
    for block in range(len(is_wide)):
        widest = max(widest, 0 if is_wide[block] else bounds[block + 1] - bounds[block])
    images, turned, inverse = np.empty((count, widest)), np.empty(count), np.empty(widest)
    seen, present = np.zeros(count, np.int64), np.empty(count + 1, np.int64)
    for block in range(len(is_wide)):
        top, size, number = bounds[block], bounds[block + 1] - bounds[block], 0
        if is_wide[block]:
            continue
        for entry in range(pointers[top], pointers[top + size]):
            seen[readers[entry]] = 1
        for reader in range(count):
            present[number] = reader
            number += seen[reader]
        is_common = _COMMON * number > count
        for place in range(count if is_common else number):
            reader = place if is_common else present[place]
            seen[reader] = 0
            for i in range(size):
                images[reader, i] = 0.0
        for j in range(size):
            for i in range(size):
                inverse[i] = values[np.uint64(starts[block] + max(i, j) * size + min(i, j))]
            for entry in range(pointers[top + j], pointers[top + j + 1]):
                image, value = images[readers[entry]], entries[entry]
                for i in range(size):
                    image[i] += value * inverse[i]
        for i in range(size):
            for place in range(count if is_common else number):
                turned[place] = images[place if is_common else present[place], i]
            own = 0
            for entry in range(pointers[top + i], pointers[top + i + 1]):
                reader, value = readers[entry], entries[entry]
                row = out[reader]
                if is_common:
                    for other in range(np.uint64(reader), np.uint64(count)):
                        row[other] += value * turned[other]
                    continue
                while present[own] < reader:
                    own += 1
                for place in range(np.uint64(own), np.uint64(number)):
                    row[np.uint64(present[place])] += value * turned[place]


@kernel
def gram_diagonal(
    first: int,
    last: int,
    blocks: Ints,
    positions: Ints,
    row_starts: Ints,
    diagonal: Floats,
    values: Floats,
    offsets: Ints,
    terms: Ints,
    columns: Floats,
    out: Floats,
) -> None:
    """Off the `diagonal`, only a column's adjacent entries in one block count. -1 is no block."""
    for context in range(first, last):
        total, begin, block = 0.0, 0, -1
        for entry in range(np.uint64(offsets[context]), np.uint64(offsets[context + 1])):
            term, shared = np.uint32(terms[entry]), 0.0
            if blocks[term] < 0:
                total, block = total + diagonal[term] * columns[entry] * columns[entry], -1
                continue
            if blocks[term] != block:
                begin, block = int(np.int64(entry)), blocks[term]
            for other in range(np.uint64(begin), entry):
                partner = np.uint32(terms[other])
                place = row_starts[max(term, partner)] + positions[min(term, partner)]
                shared += values[np.uint64(place)] * columns[other]
            total += columns[entry] * (diagonal[term] * columns[entry] + 2 * shared)
        out[context] = total
