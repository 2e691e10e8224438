"""What the solver needs of the Q_l, however they are held."""

from itertools import pairwise

import numpy as np

from ...model.arrays import Floats, Ints
from ...model.covariance import BlockCovariance
from ...model.landscape import Landscape, PartlyBlocks
from ...model.libraries import sparse
from ...model.observables import Sparse
from .partition import Partition

STIFF = 2e7  # a scale times the trace of an inverse: a covariance with more is nearly singular
FINE_RIDGE = 2e-11  # for a solver: a singular problem's gap goes with its square root
_LEAST_SCALE = 1e-2  # of the largest: a context with no variance still needs a ridge that shows


def scales_of(landscape: Landscape) -> Floats:
    """Each covariance's own scale, or one near the others' if it has little variance."""
    covariances = landscape.covariances
    matrices = covariances.own if isinstance(covariances, PartlyBlocks) else covariances
    assert not isinstance(matrices, BlockCovariance)
    diagonals = [np.zeros(1) if matrix is None else matrix.diagonal() for matrix in matrices]
    firsts = np.cumsum([0, *map(len, diagonals[:-1])])
    scales = np.maximum.reduceat(np.concatenate(diagonals), firsts)
    return np.maximum(scales, _LEAST_SCALE * scales.max() if scales.max() > 1e-12 else 1.0)


def gather(offsets: Ints, indices: Ints) -> tuple[Ints, Ints]:
    """The offsets of some rows of a ragged array, and where their entries were."""
    sizes = offsets[indices + 1] - offsets[indices]
    packed = np.append(0, np.cumsum(sizes))
    return packed, np.repeat(offsets[indices] - packed[:-1], sizes) + np.arange(packed[-1])


def compressed(values: Floats, places: Ints, pointers: Ints, width: int) -> Sparse:
    """A table in compressed rows. SciPy copies the indices unless they are all of one type."""
    pointers = pointers.astype(places.dtype) if pointers[-1] < 2**31 else pointers
    return sparse.csr_array((values, places, pointers), (len(pointers) - 1, width))


class Precisions:
    """Context l has the terms[offsets[l] : offsets[l + 1]]."""

    offsets: Ints
    terms: Ints
    # Whether a nearly singular covariance turns a small error in y into a large one in x.
    is_stiff: bool

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def work(self) -> float:
        """What one product with M costs, in entries of a dense Q_l."""
        return float(np.square(np.diff(self.offsets)).sum())

    def subset(self, indices: Ints) -> "Precisions":
        raise NotImplementedError

    def apply(self, vector: Floats) -> Floats:
        """Q_l y for every l, laid out like `terms`."""
        raise NotImplementedError

    def assemble(self, weights: Floats, partition: Partition) -> Floats:
        """The upper triangles of the diagonal blocks of Σ w_l Q_l."""
        raise NotImplementedError

    def apply_each(self, rows: Floats) -> Floats:
        """With a column for each of the rows."""
        return np.stack([self.apply(row) for row in rows], axis=1)

    def by_context(self, entries: Floats, size: int) -> Sparse:
        """Contexts by coordinates, from entries that are laid out like `terms`."""
        return compressed(entries, self.terms, self.offsets, size)

    def images(self, rows: Floats) -> Sparse:
        """Row l is Q_l times each of the rows, one after another."""
        count, size = rows.shape
        if count == 1:
            return self.by_context(self.apply(rows[0]), size)
        places = (self.terms[:, None] + size * np.arange(count, dtype=np.int32)).ravel()
        return compressed(self.apply_each(rows).ravel(), places, count * self.offsets, rows.size)

    def scores(self, vector: Floats) -> list[Floats]:
        """Γ_l⁻¹ A_lᵀ y / c_l for every l."""
        return self.split(self.apply(vector))

    def split(self, entries: Floats) -> list[Floats]:
        return [entries[begin:end] for begin, end in pairwise(self.offsets.tolist())]

    def multiply(self, weights: Floats, vector: Floats) -> Floats:
        """Σ w_l Q_l y."""
        arrays = self.apply(vector), self.terms, self.offsets.astype(self.terms.dtype)
        return sparse.csc_array(arrays, (len(vector), len(self))) @ weights

    def squares(self, vector: Floats) -> Floats:
        """yᵀ Q_l y for every l."""
        return self.by_context(self.apply(vector), len(vector)) @ vector

    def total_squares(self, rows: Floats, partition: Partition) -> Floats:
        """The same, summed over the rows."""
        return np.sum([self.squares(row) for row in rows], axis=0)
