"""Triangular factors W, packed for the products WᵀW v that conjugate gradients repeat.

Those spend their time streaming the matrices from memory. A factor takes half the room of WᵀW, and
a quarter in single precision, where rounding it still leaves WᵀW definite.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..model.arrays import Floats, Ints
from .runtime import in_threads, kernel, reordered

_PANEL = 4  # rows of W that are stored at one length, and multiplied together
_LANES = 8  # that length is a multiple of this, so that vector instructions cover it


def packed(columns: Floats) -> Floats:
    """The panels of one lower triangular W, from its columns."""
    ends = np.arange(_PANEL, len(columns) + _PANEL, _PANEL)
    panels = np.zeros(_PANEL * (-(-ends // _LANES) * _LANES).sum())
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
    for row in range(len(columns)):
        for column in range(row + 1):
            panels[at + column] = columns[column, row]
        at += (row // _LANES + 1) * _LANES


@reordered
def _add_panel(values: Floats, length: int, vector: Floats, out: Floats) -> None:
    """out += Pᵀ P v for the four rows P at the front of `values`."""
    a, b, c, d = values, values[length:], values[2 * length :], values[3 * length :]
    along_a = along_b = along_c = along_d = 0.0
    for i in range(length):
        along_a += a[i] * vector[i]
        along_b += b[i] * vector[i]
        along_c += c[i] * vector[i]
        along_d += d[i] * vector[i]
    for i in range(length):
        out[i] += along_a * a[i] + along_b * b[i] + along_c * c[i] + along_d * d[i]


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
        local, image, at = np.zeros(width + _LANES), np.zeros(width + _LANES), starts[context]
        for i in range(width):
            local[i] = vector[terms[begin + i]]
        for row in range(0, width, _PANEL):
            length = (row // _LANES + 1) * _LANES
            _add_panel(values[at:], length, local, image)
            at += _PANEL * length
        for i in range(width):
            out[begin + i] = image[i]
