"""The matrices Q_l = W_lᵀW_l of a large landscape, for conjugate gradients.

Those spend their time streaming the Q_l from memory. The triangular factor W_l takes half the room,
and a quarter in single precision, where rounding it still leaves Q_l definite.
"""

import weakref
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..model.arrays import Floats, Ints
from ..model.landscape import Landscape
from ..model.limits import require_memory
from .blocks import Partition
from .precisions import gather, ridged_root, ridges_of
from .runtime import dot, in_threads, kernel, reordered

_PANEL = 4  # rows of W_l that are stored at one length, and multiplied together
_LANES = 8  # that length is a multiple of this, so that vector instructions cover it


class _Factor(NamedTuple):
    """One context's panels, and the entries of its Q_l that lie in blocks."""

    panels: Floats
    entries: Floats
    places: Ints


# Pricing solves with most contexts again and again. A factor lives as long as its covariance does.
_known: dict[int, tuple[object, Ints | None, _Factor]] = {}


def _factor(landscape: Landscape, index: int, ridge: float, partition: Partition) -> _Factor:
    context, covariance = landscape.contexts[index], landscape.covariance(index)
    made_for = (context.terms.tobytes(), context.cost, ridge)
    known = _known.get(id(covariance))
    if known is not None and known[0] == made_for and known[1] is landscape.hint:
        return known[2]
    ends = np.arange(_PANEL, context.width + _PANEL, _PANEL)
    panels = np.zeros(_PANEL * (-(-ends // _LANES) * _LANES).sum())
    places, entries = np.empty(covariance.size, np.int64), np.empty(covariance.size)
    columns = ridged_root(covariance, ridge).T / context.cost**0.5
    layout = (partition.blocks, partition.positions, partition.row_starts)
    count = _store(columns, context.terms, *layout, panels, places, entries)
    factor = _Factor(panels, entries[:count].copy(), places[:count].copy())
    if not covariance.flags.writeable:  # or its owner might change it
        if known is None:
            weakref.finalize(covariance, _known.pop, id(covariance), None)
        _known[id(covariance)] = made_for, landscape.hint, factor
    return factor


@dataclass(frozen=True)
class FactoredPrecisions:
    """For contexts whose scores are their terms. W_l's panels begin at values[starts[l]]."""

    offsets: Ints
    terms: Ints
    starts: Ints
    values: Floats
    in_blocks: Any  # sparse: column l has the entries of Q_l that lie in the partition's blocks

    @classmethod
    def of(
        cls, landscape: Landscape, ridge: float, partition: Partition, single: bool
    ) -> "FactoredPrecisions":
        from scipy.sparse import csc_array

        offsets, terms = landscape.incidence
        widths = np.diff(offsets)
        require_memory(10 * int(widths @ widths), "inverting the covariances", "lower --cap")
        ridges = ridges_of([landscape.covariance(at) for at in range(len(widths))], ridge)
        factors = [_factor(landscape, at, own, partition) for at, own in enumerate(ridges)]
        panels, entries, places = zip(*factors, strict=True)
        starts, pointers = (np.cumsum([0, *map(len, parts)]) for parts in (panels, places))
        values = np.concatenate(panels, dtype=np.float32 if single else np.float64)
        stacked = (np.concatenate(entries), np.concatenate(places), pointers)
        in_blocks = csc_array(stacked, (partition.storage, len(widths)))
        return cls(offsets, terms, starts[:-1], values, in_blocks)

    def subset(self, indices: Ints) -> "FactoredPrecisions":
        offsets, entries = gather(self.offsets, indices)
        return replace(
            self,
            offsets=offsets,
            terms=self.terms[entries],
            starts=self.starts[indices],
            in_blocks=self.in_blocks[:, indices],
        )

    def apply(self, vector: Floats) -> Floats:
        """Q_l y for every l, laid out like `terms`."""
        out = np.empty(len(self.terms))
        arguments = (self.offsets, self.terms, self.starts, self.values, vector, out)
        in_threads(_apply, len(self.starts), len(out) ** 2 / len(self.starts) / 4, *arguments)
        return out

    def assemble(self, weights: Floats, partition: Partition) -> Floats:
        """The upper triangles of the diagonal blocks of Σ w_l Q_l, for its own partition."""
        return self.in_blocks @ weights

    def scores(self, vector: Floats) -> list[Floats]:
        """Γ_l⁻¹ A_lᵀ y / c_l for every l."""
        return np.split(self.apply(vector), self.offsets[1:-1])


@kernel
def _store(
    columns: Floats,
    terms: Ints,
    blocks: Ints,
    positions: Ints,
    row_starts: Ints,
    panels: Floats,
    places: Ints,
    entries: Floats,
) -> int:
    """From the columns of W, fill its panels, and list the entries of WᵀW that lie in blocks."""
    width, at, count = len(terms), 0, 0
    for row in range(width):
        for column in range(row + 1):
            panels[at + column] = columns[column, row]
        at += (row // _LANES + 1) * _LANES
    own = blocks[terms]
    for i in range(width):
        for j in range(i + 1):
            if own[i] == own[j]:
                a, b = min(terms[i], terms[j]), max(terms[i], terms[j])
                places[count] = row_starts[a] + positions[b]
                entries[count] = dot(columns[i, i:], columns[j, i:], width - i)
                count += 1
    return count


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
