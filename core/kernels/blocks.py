"""Symmetric block-diagonal matrices: layout, inversion, products and the Gram matrix Gᵀ M⁻¹ G."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.arrays import Floats, Ints
from . import lapack
from .blas_threads import parallel_blas
from .runtime import dot, in_threads, kernel

_LAPACK_ABOVE = 40  # smaller blocks cost more to call LAPACK on than to invert in a loop
_FACTOR_ABOVE = 400  # wider ones take longer to invert than all their triangular solves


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


def cholesky(matrix: Floats) -> Floats:
    """Factor the row-major upper triangle in place, as a column-major lower factor for LAPACK.

    Raises LinAlgError unless the matrix is positive definite.
    """
    with parallel_blas(len(matrix) ** 3 / 3):
        if not lapack.factor(matrix.T):
            raise np.linalg.LinAlgError("the matrix is not positive definite")
    return matrix.T


def cholesky_solve(factor: Floats, vector: Floats) -> Floats:
    from scipy.linalg.blas import dtrsv

    return dtrsv(factor, dtrsv(factor, vector, lower=True), lower=True, trans=1, overwrite_x=True)


class DenseInverse:
    """The inverse of a matrix that is one block, by its Cholesky factor."""

    def __init__(self, partition: Partition, values: Floats) -> None:
        self._factor = cholesky(values.reshape(len(partition.blocks), -1))

    def apply(self, vector: Floats) -> Floats:
        return cholesky_solve(self._factor, vector)

    def gram(self, offsets: Ints, terms: Ints, columns: Floats) -> Floats:
        """The upper triangle of Gᵀ M⁻¹ G, for G in compressed columns."""
        from scipy.linalg.blas import dsyrk, dtrsm

        count, size = len(offsets) - 1, len(self._factor)
        dense = np.zeros((count, size))
        dense[np.repeat(np.arange(count), np.diff(offsets)), terms] = columns
        with parallel_blas(dense.size * (size + count)):
            whitened = dtrsm(1.0, self._factor, dense.T, lower=True, overwrite_b=True)
            return dsyrk(1.0, whitened, trans=True, lower=True).T


class BlockInverse:
    """The inverse of a matrix of many blocks. It is held explicitly, but for the widest blocks."""

    def __init__(self, partition: Partition, values: Floats) -> None:
        self._partition, self._values = partition, values
        sizes = np.diff(partition.bounds)
        self._large = np.flatnonzero(sizes > _LAPACK_ABOVE).tolist()
        self._factors: dict[int, Floats] = {}
        for block in self._large:
            factor = cholesky(self._square(block))
            if sizes[block] > _FACTOR_ABOVE:
                self._factors[block] = factor
            else:
                lapack.invert_from_factor(factor)
        if not _finish_inverses(partition.bounds, partition.starts, values):
            raise np.linalg.LinAlgError("the matrix is not positive definite")

    @cached_property
    def diagonal(self) -> Floats:
        """For a preconditioner: in a factored block the entries are only lower bounds."""
        diagonal = self._values[self._partition.diagonal]
        for block in self._factors:
            diagonal[self._partition.members_of(block)] **= -2
        return diagonal

    def _square(self, block: int) -> Floats:
        layout = self._partition
        size = layout.bounds[block + 1] - layout.bounds[block]
        return self._values[layout.starts[block] : layout.starts[block + 1]].reshape(size, size)

    def apply(self, vector: Floats) -> Floats:
        layout, out = self._partition, np.empty(len(vector))
        arguments = (layout.bounds, layout.starts, layout.members, self._values, vector, out)
        work = (layout.storage - sum(factor.size for factor in self._factors.values())) / 4
        in_threads(_multiply, len(layout.starts) - 1, work, *arguments)
        for block, factor in self._factors.items():
            members = layout.members_of(block)
            out[members] = cholesky_solve(factor, vector[members])
        return out

    def gram(self, offsets: Ints, terms: Ints, columns: Floats) -> Floats:
        """Few contexts meet in a small block, so only the large blocks are worth BLAS."""
        from scipy.linalg.blas import dtrsm
        from scipy.sparse import csr_array

        layout, count = self._partition, len(offsets) - 1
        by_slot = csr_array(
            (columns, layout.slots[terms], offsets), (count, len(layout.slots))
        ).tocsc()
        entries = (by_slot.indptr.astype(np.int64), by_slot.indices.astype(np.int64), by_slot.data)
        out = np.zeros((count, count))
        _add_small_blocks(layout.bounds, layout.starts, self._values, *entries, out)
        for block in self._large:
            part = by_slot[:, layout.bounds[block] : layout.bounds[block + 1]]
            readers = np.unique(part.indices)
            is_common = 2 * len(readers) > count  # whole rows are then cheaper than scattered ones
            dense = part.toarray() if is_common else part.toarray()[readers]
            if block in self._factors:
                whitened = dtrsm(1.0, self._factors[block], dense.T, lower=True)
                product = whitened.T @ whitened
            else:
                product = dense @ self._square(block) @ dense.T
            out[... if is_common else np.ix_(readers, readers)] += product
        return out


@kernel
def _add_small_blocks(
    bounds: Ints,
    starts: Ints,
    values: Floats,
    pointers: Ints,
    readers: Ints,
    entries: Floats,
    out: Floats,
) -> None:
    """Add their part of Gᵀ M⁻¹ G to an upper triangle. Row s of G is at pointers[s]."""
    images, places = np.empty((_LAPACK_ABOVE, len(out))), np.full(len(out), -1)
    for block in range(len(starts) - 1):
        top, size = bounds[block], bounds[block + 1] - bounds[block]
        if size > _LAPACK_ABOVE:
            continue
        for entry in range(pointers[top], pointers[top + size]):
            places[readers[entry]] = 0
        present = np.flatnonzero(places == 0)
        for place in range(len(present)):
            places[present[place]] = place
            for i in range(size):
                images[i, place] = 0.0
        for j in range(size):
            for entry in range(pointers[top + j], pointers[top + j + 1]):
                place = places[readers[entry]]
                for i in range(size):
                    images[i, place] += values[starts[block] + j * size + i] * entries[entry]
        for i in range(size):
            for entry in range(pointers[top + i], pointers[top + i + 1]):
                row, value = out[readers[entry]], entries[entry]
                for place in range(np.uint64(places[readers[entry]]), np.uint64(len(present))):
                    row[np.uint64(present[place])] += value * images[i, place]
        for reader in present:
            places[reader] = -1


@kernel
def _finish_inverses(bounds: Ints, starts: Ints, values: Floats) -> bool:
    """Mirror the upper triangle of each inverse, and invert the small blocks by Gauss-Jordan."""
    pivot_row = np.empty(_LAPACK_ABOVE)
    for block in range(len(starts) - 1):
        top, size = np.uint64(starts[block]), np.uint64(bounds[block + 1] - bounds[block])
        if size > _FACTOR_ABOVE:
            continue
        for i in range(size):
            for j in range(i):
                values[top + i * size + j] = values[top + j * size + i]
        if size > _LAPACK_ABOVE:
            continue
        for k in range(size):
            own = top + k * size
            if not values[own + k] > 0:
                return False
            scale, values[own + k] = 1 / values[own + k], 1.0
            for j in range(size):
                pivot_row[j] = values[own + j] * scale
            for i in range(size):
                row = top + i * size
                factor = values[row + k]
                for j in range(size):
                    values[row + j] -= factor * pivot_row[j]
                values[row + k] = -factor * scale
            for j in range(size):
                values[own + j] = pivot_row[j]
    return True


@kernel
def _multiply(
    first: int,
    last: int,
    bounds: Ints,
    starts: Ints,
    members: Ints,
    values: Floats,
    vector: Floats,
    out: Floats,
) -> None:
    local = np.empty(bounds[last] - bounds[first])
    for block in range(first, last):
        own, top = members[bounds[block] : bounds[block + 1]], starts[block]
        size = len(own) if len(own) <= _FACTOR_ABOVE else 0
        for i in range(size):
            local[i] = vector[np.uint64(own[i])]
        for i in range(size):
            out[np.uint64(own[i])] = dot(values[top + i * size :], local, size)
