"""Orbital rotations in folded coordinates.

Strings that differ only by trading the a and the b of one spin have the same coefficient in every
rotated score, up to a fixed sign. One coordinate stands for them all, so an embedding is A = S R:
S is the same for every rotation and has one entry a row, and R is block diagonal by family.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..model.arrays import Floats, Ints
from ..model.limits import require_memory
from ..model.rotation import Encoding, Rotation
from .blas_threads import parallel_blas
from .blocks import Partition
from .runtime import in_threads, kernel


class Folding:
    """S for some strings of an encoding. `rows` and `columns` are each family's part of R."""

    def __init__(self, encoding: Encoding, members: Ints) -> None:
        from scipy.sparse import csr_array

        size = encoding.modes.shape[1]
        widths = [size, size, *[size * (size - 1) // 2] * 2, size**2]
        labels = [_unordered(width).ravel() for width in widths[:4]]
        one_spin = _unordered(size)
        labels.append((one_spin[:, None, :, None] * size**2 + one_spin[None, :, None, :]).ravel())
        self._pairs: list[tuple[Ints, ...]] = []
        self.rows, self.columns, places, height, left = [], [], [], 0, 0
        starts = np.cumsum([0, *map(len, labels)])
        for width, label, start in zip(widths, labels, starts, strict=False):
            own = members[(members >= start) & (members < start + len(label))] - start
            _, firsts, inverse = np.unique(label[own], return_index=True, return_inverse=True)
            self._pairs.append(np.divmod(own[firsts], max(width, 1)))
            places.append(height + inverse)
            self.rows.append(slice(height, height := height + len(firsts)))
            self.columns.append(slice(left, left := left + width))
        self.size, self.places = height, np.concatenate(places)
        self.members, self.signs = members, encoding.signs[members]
        self._folder = csr_array((self.signs, (self.places, np.arange(len(self.places)))))

    def fold(self, matrix: Floats) -> Floats:
        """Sᵀ Γ S."""
        return np.ascontiguousarray(self._folder @ (self._folder @ matrix).T)

    def factors(self, families: Sequence[Floats]) -> list[Floats]:
        """The blocks of Rᵀ."""
        return [d[:, i] * d[:, j] for d, (i, j) in zip(families, self._pairs, strict=True)]


@lru_cache(maxsize=32)
def folding_of(encoding: Encoding, label: int = 0) -> Folding:
    if encoding.classes is None:
        return Folding(encoding, encoding.kept)
    return Folding(encoding, np.flatnonzero(encoding.classes == label))


def _unordered(size: int) -> Ints:
    """A label for each (i, j) that (j, i) shares."""
    i, j = np.indices((size, size))
    return np.minimum(i, j) * size + np.maximum(i, j)


@dataclass(frozen=True, eq=False)
class RotatedPrecision:
    """Q = A P Aᵀ over `terms`, kept as the rotation A and P = Γ⁻¹ / c."""

    rotation: Rotation
    terms: Ints
    inverse: Floats

    def scores(self, vector: Floats) -> Floats:
        return self.inverse @ (vector[self.terms] @ self.rotation)

    @cached_property
    def factors(self) -> tuple[list[Floats], list[Floats]]:
        """By family: its block of Rᵀ, and its rows of P Rᵀ up to its own last column."""
        folding = folding_of(self.rotation.encoding)
        blocks = folding.factors(self.rotation.families)
        pairs = zip(folding.columns, blocks, strict=True)
        half = np.hstack([self.inverse[:, columns] @ block for columns, block in pairs])
        parts = zip(folding.columns, folding.rows, strict=True)
        return blocks, [half[columns, : rows.stop].copy() for columns, rows in parts]


def add_rotations(
    precisions: Sequence[RotatedPrecision], weights: Floats, partition: Partition, out: Floats
) -> None:
    """Add the upper triangles of the diagonal blocks of Σ w_l Q_l."""
    from scipy.linalg.blas import dgemm

    groups: dict[Encoding, list[int]] = {}
    for at, precision in enumerate(precisions):
        groups.setdefault(precision.rotation.encoding, []).append(at)
    for encoding, members in groups.items():
        folding, terms = folding_of(encoding), precisions[members[0]].terms
        each = len(encoding.parities) * len(members)
        require_memory(16 * folding.size * (folding.size + each), "the solver's rotations")
        total = np.zeros((folding.size, folding.size))
        for family, rows in enumerate(folding.rows):
            if rows.start == rows.stop:
                continue
            part = np.zeros((rows.stop, rows.stop - rows.start), order="F")
            with parallel_blas(part.size * each):
                for at in members:
                    block, half = (factors[family] for factors in precisions[at].factors)
                    part = dgemm(
                        weights[at], half.T, block.T, 1.0, part, trans_b=True, overwrite_c=True
                    )
            total[: rows.stop, rows], total[rows, : rows.stop] = part, part.T
        order = np.argsort(terms)
        strings = (terms[order], folding.places[order], folding.signs[order])
        layout = (partition.blocks, partition.positions, partition.row_starts)
        in_threads(_unfold, len(terms), len(terms) ** 2, *strings, total, *layout, out)


@kernel
def _unfold(
    first: int,
    last: int,
    terms: Ints,
    places: Ints,
    signs: Floats,
    folded: Floats,
    blocks: Ints,
    positions: Ints,
    row_starts: Ints,
    out: Floats,
) -> None:
    for i in range(first, last):
        a = terms[i]
        source, row = folded[places[i]], out[row_starts[a] :]
        for j in range(i, len(terms)):
            if blocks[terms[j]] == blocks[a]:
                row[positions[terms[j]]] += signs[i] * signs[j] * source[places[j]]
