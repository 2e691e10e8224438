"""Triangular factors W, packed for the products WᵀW v that conjugate gradients repeat.

Those spend their time streaming the matrices from memory. A factor takes half the room of WᵀW, and
a quarter in single precision, where rounding it still leaves WᵀW definite.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...model.arrays import Floats, Ints
from ..runtime.compiling import helper, in_threads, kernel
from ..runtime.lanes import LANES, aligned_zeros, blank, load, plus_product, store, summed, to_line

_PANEL = 4  # rows of W that are multiplied together. They are stored by turns, in whole lanes.


@cache
def packed_size(width: int) -> int:
    return _PANEL * LANES * sum(first // LANES + 1 for first in range(0, width, _PANEL))


def packed(columns: Floats) -> Floats:
    """The panels of one lower triangular W, from its columns."""
    panels = np.zeros(packed_size(len(columns)))
    _pack(columns.ravel(), len(columns), panels)
    return panels


@dataclass(frozen=True)
class Panels:
    """The factor of context l begins at values[starts[l]]."""

    starts: Ints
    values: Floats

    @classmethod
    def of(cls, factors: Sequence[Floats], single: bool) -> "Panels":
        starts = np.cumsum([0, *map(len, factors)])
        room = aligned_zeros(starts[-1], np.float32 if single else np.float64)
        return cls(starts[:-1], np.concatenate(factors, out=room))

    def __getitem__(self, contexts: Ints | slice) -> "Panels":
        return Panels(self.starts[contexts], self.values)

    def apply(self, offsets: Ints, terms: Ints, vector: Floats) -> Floats:
        """WᵀW times each context's part of the vector, laid out like `terms`."""
        out, count = np.empty(len(terms)), len(self.starts)
        arguments = (offsets, terms, self.starts, self.values, vector, out)
        in_threads(_apply, count, len(out) ** 2 / count / 4, *arguments)
        return out


@kernel
def _pack(columns: Floats, width: int, panels: Floats) -> None:
    pack_into(columns, width, panels)


@helper
def pack_into(columns: Floats, width: int, panels: Floats) -> None:
    """From the columns, one after another, into panels that are all 0."""
    at = 0
    for first in range(0, width, _PANEL):
        for column in range(min(first + _PANEL, width)):
            place = at + column // LANES * LANES * _PANEL + column % LANES
            for row in range(first, min(first + _PANEL, width)):
                panels[np.uint64(place + (row - first) * LANES)] = columns[
                    np.uint64(column * width + row)
                ]
        at += (first // LANES + 1) * LANES * _PANEL


@kernel
def _apply(
    first: int,
    last: int,
    offsets: Ints,
    terms: Ints,
    starts: Ints,
    values: Floats,
    vector: Floats,
    out: Floats,
) -> None:
    room = LANES
    for context in range(first, last):
        room = max(room, (offsets[context + 1] - offsets[context]) // LANES * LANES + LANES)
    work, zero = np.empty(2 * room + LANES, values.dtype), blank(values)
    local, image = work[to_line(work) :], work[to_line(work) + room :]
    for context in range(first, last):
        begin, at = offsets[context], starts[context]
        width = offsets[context + 1] - begin
        for i in range(0, width, LANES):
            store(local, i, zero)
            store(image, i, zero)
        for i in range(width):
            local[i] = vector[np.uint32(terms[np.uint64(begin + i)])]
        for row in range(0, width, _PANEL):
            a = b = c = d = zero
            for i in range(0, row + 1, LANES):
                place, part = at + i * _PANEL, load(local, i)
                a = plus_product(a, load(values, place), part)
                b = plus_product(b, load(values, place + LANES), part)
                c = plus_product(c, load(values, place + 2 * LANES), part)
                d = plus_product(d, load(values, place + 3 * LANES), part)
            a, b, c, d = summed(a), summed(b), summed(c), summed(d)
            for i in range(0, row + 1, LANES):
                part = plus_product(load(image, i), load(values, at), a)
                part = plus_product(part, load(values, at + LANES), b)
                part = plus_product(part, load(values, at + 2 * LANES), c)
                store(image, i, plus_product(part, load(values, at + 3 * LANES), d))
                at += _PANEL * LANES
        for i in range(width):
            out[np.uint64(begin + i)] = image[i]
