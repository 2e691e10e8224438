"""The inverse of a symmetric block-diagonal matrix M: its products, and Gᵀ M⁻¹ G."""

import numpy as np

from ...model.arrays import Floats
from ...model.libraries import blas
from ...model.observables import Sparse
from ..precisions.partition import Partition
from ..runtime.blas_threads import parallel_blas
from ..runtime.cholesky import cholesky, cholesky_solve
from ..runtime.compiling import in_threads
from .block_gram import add_batched_blocks, by_rows, gram_diagonal


class DenseInverse:
    """The inverse of a matrix that is one block, by its Cholesky factor."""

    def __init__(self, partition: Partition, values: Floats) -> None:
        self._factor = cholesky(values.reshape(len(partition.blocks), -1))

    def apply(self, vector: Floats) -> Floats:
        return cholesky_solve(self._factor, vector)

    def apply_each(self, rows: Floats) -> Floats:
        return cholesky_solve(self._factor, rows.T).T

    def gram(self, images: Sparse) -> Floats:
        """The upper triangle of Gᵀ M⁻¹ G, for Gᵀ in compressed rows."""
        dense = images.toarray()
        with parallel_blas(dense.size * sum(dense.shape)):
            whitened = blas.dtrsm(1.0, self._factor, dense.T, lower=True, overwrite_b=True)
            return blas.dsyrk(1.0, whitened, trans=True, lower=True).T

    def gram_diagonal(self, images: Sparse) -> Floats:
        """Roughly the diagonal of Gᵀ M⁻¹ G, for a preconditioner."""
        return images.power(2) @ self._factor.diagonal() ** -2


class BlockInverse:
    """The inverse of a matrix of many blocks. Wide ones are held by their Cholesky factors."""

    def __init__(self, partition: Partition, values: Floats) -> None:
        self._partition, self._values = partition, values
        self._batches = partition.batches
        self._factors = {
            block: cholesky(partition.square(values, block))
            for block in np.flatnonzero(partition.is_wide).tolist()
        }
        if (inverses := self._batches.invert(values, partition.row_starts)) is None:
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        self._inverses = inverses

    def apply(self, vector: Floats) -> Floats:
        return self.apply_each(vector[None])[0]

    def apply_each(self, rows: Floats) -> Floats:
        out = np.array([self._batches.apply(self._inverses, np.ascontiguousarray(r)) for r in rows])
        for block, factor in self._factors.items():
            members = self._partition.members_of(block)
            out[:, members] = cholesky_solve(factor, rows.T[members]).T
        return out

    def gram(self, images: Sparse) -> Floats:
        """Few contexts meet in a narrow block, so only the wide ones are worth BLAS."""
        layout, count = self._partition, images.shape[0]
        rows = by_rows(layout.slots, images.indptr, images.indices, images.data)
        out = np.zeros((count, count))
        add_batched_blocks(layout.bounds, layout.starts, layout.is_wide, self._values, rows, out)
        for block, factor in self._factors.items():
            readers, dense = rows.dense(layout.bounds[block], layout.bounds[block + 1], count)
            whitened = blas.dtrsm(1.0, factor, dense.T, side=1, lower=1, trans_a=1, overwrite_b=1)
            if len(readers) == count:
                blas.dsyrk(1.0, whitened, 1.0, out.T, lower=True, overwrite_c=True)
            elif len(readers):
                out[np.ix_(readers, readers)] += blas.dsyrk(1.0, whitened, lower=True).T
        return out

    def gram_diagonal(self, images: Sparse) -> Floats:
        """Roughly the diagonal of Gᵀ M⁻¹ G, for a preconditioner."""
        layout, out = self._partition, np.empty(images.shape[0])
        diagonal = self._values[layout.diagonal]
        for block in self._factors:
            diagonal[layout.members_of(block)] **= -2
        blocks = np.where(layout.is_wide[layout.blocks], -1, layout.blocks)
        inverse = (blocks, layout.positions, layout.row_starts, diagonal, self._values)
        entries = (images.indptr, images.indices, images.data)
        in_threads(gram_diagonal, len(out), 4 * images.nnz, *inverse, *entries, out)
        return out
