"""The inverse of a symmetric block-diagonal matrix M: its products, and Gᵀ M⁻¹ G."""

import numpy as np

from ...model.arrays import Floats, Ints
from ...model.libraries import blas
from .. import lapack
from ..runtime.blas_threads import parallel_blas
from ..runtime.compiling import in_threads
from .block_gram import add_batched_blocks, by_rows, gram_diagonal
from .partition import Partition


def cholesky(matrix: Floats) -> Floats:
    """Factor the row-major upper triangle in place, as a column-major lower factor for LAPACK.

    Raises LinAlgError unless the matrix is positive definite.
    """
    with parallel_blas(len(matrix) ** 3 / 3):
        if not lapack.factor(matrix.T):
            raise np.linalg.LinAlgError("the matrix is not positive definite")
    return matrix.T


def cholesky_solve(factor: Floats, vector: Floats) -> Floats:
    half = blas.dtrsv(factor, vector, lower=True)
    return blas.dtrsv(factor, half, lower=True, trans=1, overwrite_x=True)


class DenseInverse:
    """The inverse of a matrix that is one block, by its Cholesky factor."""

    def __init__(self, partition: Partition, values: Floats) -> None:
        self._factor = cholesky(values.reshape(len(partition.blocks), -1))

    def apply(self, vector: Floats) -> Floats:
        return cholesky_solve(self._factor, vector)

    def gram(self, offsets: Ints, terms: Ints, columns: Floats) -> Floats:
        """The upper triangle of Gᵀ M⁻¹ G, for G in compressed columns."""

        count, size = len(offsets) - 1, len(self._factor)
        dense = np.zeros((count, size))
        dense[np.repeat(np.arange(count), np.diff(offsets)), terms] = columns
        with parallel_blas(dense.size * (size + count)):
            whitened = blas.dtrsm(1.0, self._factor, dense.T, lower=True, overwrite_b=True)
            return blas.dsyrk(1.0, whitened, trans=True, lower=True).T


class BlockInverse:
    """The inverse of a matrix of many blocks. Wide ones are held by their Cholesky factors."""

    def __init__(self, partition: Partition, values: Floats) -> None:
        self._partition, self._values = partition, values
        self._wide = np.flatnonzero(partition.is_wide).tolist()
        self._factors = [
            (partition.members_of(block), cholesky(partition.square(values, block)))
            for block in self._wide
        ]
        if (inverses := partition.batches.invert(values, partition.row_starts)) is None:
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        self._inverses = inverses

    def apply(self, vector: Floats) -> Floats:
        out = self._partition.batches.apply(self._inverses, vector)
        for members, factor in self._factors:
            out[members] = cholesky_solve(factor, vector[members])
        return out

    def gram(self, offsets: Ints, terms: Ints, columns: Floats) -> Floats:
        """Few contexts meet in a narrow block, so only the wide ones are worth BLAS."""

        layout, count = self._partition, len(offsets) - 1
        rows, out = by_rows(layout.slots, offsets, terms, columns), np.zeros((count, count))
        add_batched_blocks(layout.bounds, layout.starts, layout.is_wide, self._values, rows, out)
        for block, (_, factor) in zip(self._wide, self._factors, strict=True):
            readers, dense = rows.dense(layout.bounds[block], layout.bounds[block + 1], count)
            whitened = blas.dtrsm(
                1.0, factor, dense.T, side=1, lower=True, trans_a=1, overwrite_b=True
            )
            if len(readers) == count:
                blas.dsyrk(1.0, whitened, 1.0, out.T, lower=True, overwrite_c=True)
            else:
                out[np.ix_(readers, readers)] += blas.dsyrk(1.0, whitened, lower=True).T
        return out

    def gram_diagonal(self, offsets: Ints, terms: Ints, columns: Floats) -> Floats:
        """Roughly the diagonal of Gᵀ M⁻¹ G, for a preconditioner."""
        layout, out = self._partition, np.empty(len(offsets) - 1)
        diagonal = self._values[layout.diagonal]
        for members, _ in self._factors:
            diagonal[members] **= -2
        blocks = np.where(layout.is_wide[layout.blocks], -1, layout.blocks)
        inverse = (blocks, layout.positions, layout.row_starts, diagonal, self._values)
        in_threads(gram_diagonal, len(out), 4 * len(terms), *inverse, offsets, terms, columns, out)
        return out
