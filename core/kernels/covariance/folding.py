"""Orbital rotations in folded coordinates.

Strings that differ only by trading the a and the b of one spin have the same coefficient in every
rotated score, up to a fixed sign. One coordinate stands for them all, so an embedding is A = S R:
S is the same for every rotation and has one entry a row, and R is block diagonal by family.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...model.arrays import Floats, Ints
from ...model.libraries import sparse
from ...model.rotation import Encoding


class Folding:
    """S for some strings of an encoding. `rows` and `columns` are each family's part of R."""

    def __init__(self, encoding: Encoding, members: Ints) -> None:

        size = encoding.modes.shape[1]
        widths = [size, size, *[size * (size - 1) // 2] * 2, size**2]
        labels = [unordered(width).ravel() for width in widths[:4]]
        one_spin = unordered(size)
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
        self._folder = sparse.csr_array((self.signs, (self.places, np.arange(len(self.places)))))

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


def unordered(size: int) -> Ints:
    """For each (i, j), its place among the pairs with i ≤ j, which (j, i) shares."""
    places, (i, j) = np.empty((size, size), int), np.triu_indices(size)
    places[i, j] = places[j, i] = np.arange(len(i))
    return places
