"""Symmetric block-diagonal matrices: layout, inversion, products and the Gram matrix Gᵀ M⁻¹ G."""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Floats, Ints
from .blas_threads import parallel_blas
from .runtime import dot, gathered_dot, in_threads, kernel

_LAPACK_ABOVE = 40  # smaller blocks cost more to call LAPACK on than to invert in a loop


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

    @property
    def storage(self) -> int:
        return int(self.starts[-1])

    @property
    def diagonal(self) -> Ints:
        return self.row_starts + self.positions


def cholesky(matrix: Floats) -> Floats:
    """Factor the row-major upper triangle in place, as a column-major lower factor for LAPACK.

    Raises LinAlgError unless the matrix is positive definite.
    """
    from scipy.linalg.lapack import dpotrf

    with parallel_blas(len(matrix) ** 3 / 3):
        factor, failed = dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return factor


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
    """The inverse of a matrix of many blocks, held explicitly."""

    def __init__(self, partition: Partition, values: Floats) -> None:
        from scipy.linalg.lapack import dpotri

        self._partition, self._values = partition, values
        sizes = np.diff(partition.bounds)
        for block in np.flatnonzero(sizes > _LAPACK_ABOVE):
            square = values[partition.starts[block] : partition.starts[block + 1]]
            dpotri(cholesky(square.reshape(sizes[block], -1)), lower=True, overwrite_c=True)
        if not _finish_inverses(sizes, partition.starts, values):
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        self.diagonal = values[partition.diagonal]

    def apply(self, vector: Floats) -> Floats:
        layout, out = self._partition, np.empty(len(vector))
        arguments = (layout.bounds, layout.starts, self._values, vector[layout.members], out)
        in_threads(_multiply, len(layout.starts) - 1, layout.storage / 4, *arguments)
        return out[layout.slots]

    def gram(self, offsets: Ints, terms: Ints, columns: Floats) -> Floats:
        from scipy.sparse import csr_matrix

        layout, count = self._partition, len(offsets) - 1
        sizes = np.diff(layout.bounds)[layout.blocks[layout.members]]  # of each stored row
        pointers = np.append(0, np.cumsum(sizes))
        firsts = layout.bounds[layout.blocks[layout.members]]
        indices = np.arange(pointers[-1]) - np.repeat(pointers[:-1] - firsts, sizes)
        inverse = csr_matrix((self._values, indices, pointers))
        slots = layout.slots
        rows, out = (
            csr_matrix((columns, slots[terms], offsets), (count, len(slots))),
            np.zeros((count, count)),
        )

        def fill(first: int, last: int) -> None:
            for start in range(64 * first, min(64 * last, count), 64):
                stop = min(start + 64, count)
                out[:stop, start:stop] = rows[:stop] @ (inverse @ rows[start:stop].T.toarray("C"))

        in_threads(fill, -(-count // 64), count * len(terms))
        return out


@kernel
def _finish_inverses(sizes: Ints, starts: Ints, values: Floats) -> bool:
    """Mirror every upper triangle, and invert the small blocks by Gauss-Jordan."""
    for block in range(len(sizes)):
        size = sizes[block]
        square = values[starts[block] : starts[block + 1]].reshape(size, size)
        for i in range(size):
            for j in range(i):
                square[i, j] = square[j, i]
        for k in range(size if size <= _LAPACK_ABOVE else 0):
            if not square[k, k] > 0:
                return False
            scale, square[k, k] = 1 / square[k, k], 1.0
            for j in range(size):
                square[k, j] *= scale
            for i in range(size):
                if i != k:
                    factor, square[i, k] = square[i, k], 0.0
                    for j in range(size):
                        square[i, j] -= factor * square[k, j]
    return True


@kernel
def _multiply(
    first: int, last: int, bounds: Ints, starts: Ints, values: Floats, vector: Floats, out: Floats
) -> None:
    for block in range(first, last):
        local = vector[bounds[block] : bounds[block + 1]]
        for i in range(len(local)):
            out[bounds[block] + i] = dot(
                values[starts[block] + i * len(local) :], local, len(local)
            )


@kernel
def column_products(
    first: int, last: int, offsets: Ints, terms: Ints, columns: Floats, vector: Floats, out: Floats
) -> None:
    """Gᵀ v."""
    for context in range(first, last):
        out[context] = gathered_dot(columns, vector, terms, offsets[context], offsets[context + 1])
