"""Triangular factors W, packed for the products WᵀW v that conjugate gradients repeat.

Those spend their time streaming the matrices from memory. A factor takes half the room of WᵀW, and
a quarter in single precision, where rounding it still leaves WᵀW definite.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..model.arrays import Floats, Ints
from .lanes import LANES, load, plus_product, store, summed
from .runtime import in_threads, kernel

_PANEL = 4  # rows of W that are multiplied together. They are stored by turns, in whole lanes.


def packed(columns: Floats) -> Floats:
    """The panels of one lower triangular W, from its columns."""
    firsts = np.arange(0, len(columns), _PANEL)
    panels = np.zeros(_PANEL * LANES * (firsts // LANES + 1).sum())
    _pack(columns, panels)
    return panels


@dataclass(frozen=True)
class Panels:
    """The factor of context l begins at values[starts[l]]."""

    starts: Ints
    values: Floats

    @classmethod
    def of(cls, factors: Sequence[Floats], single: bool) -> "Panels":
        values = np.concatenate(factors, dtype=np.float32 if single else np.float64)
        return cls(np.cumsum([0, *map(len, factors[:-1])]), values)

    def __getitem__(self, contexts: Ints | slice) -> "Panels":
        return Panels(self.starts[contexts], self.values)

    def apply(self, offsets: Ints, terms: Ints, vector: Floats) -> Floats:
        """WᵀW times each context's part of the vector, laid out like `terms`."""
        out, count = np.empty(len(terms)), len(self.starts)
        arguments = (offsets, terms, self.starts, self.values, vector, out)
        in_threads(_apply, count, len(out) ** 2 / count / 4, *arguments)
        return out


@kernel
def _pack(columns: Floats, panels: Floats) -> None:
    at = 0
    for first in range(0, len(columns), _PANEL):
        for column in range(min(first + _PANEL, len(columns))):
            place = at + column // LANES * LANES * _PANEL + column % LANES
            for row in range(first, min(first + _PANEL, len(columns))):
                panels[place + (row - first) * LANES] = columns[column, row]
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
    for context in range(first, last):
        begin, width = offsets[context], offsets[context + 1] - offsets[context]
        local, image = np.zeros(width + LANES, values.dtype), np.zeros(width + LANES, values.dtype)
        zero, at = load(image, 0), starts[context]
        for i in range(width):
            local[i] = vector[terms[begin + i]]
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
            out[begin + i] = image[i]
