"""The inverse of M on the witnesses with Kᵀy = 0.

With the projector Π onto them it is Π (Π M Π + α (I - Π))⁻¹ Π, for any α > 0. That equals
M⁻¹ - M⁻¹K (KᵀM⁻¹K)⁻¹ KᵀM⁻¹, and stays accurate when weights near 0 make M nearly singular.
"""

from typing import Any

import numpy as np

from ...model.arrays import Floats
from ...model.libraries import sparse
from ...model.observables import Sparse
from ..precisions.partition import Partition
from .inverses import BlockInverse, DenseInverse


def projected(matrix: Any, projector: Sparse) -> Any:
    """Π M Π + α (I - Π) for a symmetric M, sparse or dense. α follows M's size, term by term."""

    rest = sparse.eye_array(projector.shape[0]) - projector
    roots = sparse.diags_array(np.sqrt(matrix.diagonal()))
    return projector @ (projector @ matrix).T + rest @ roots @ roots @ rest


def project_blocks(partition: Partition, values: Floats, projector: Sparse) -> None:
    """The same in place, for the upper triangles of blocks that Π does not mix."""

    size = len(partition.blocks)
    if len(partition.bounds) == 2:
        upper = values.reshape(size, size)
        upper[...] = projected(upper + np.triu(upper, 1).T, projector)
        return
    sizes = np.diff(partition.bounds)[partition.blocks[partition.members]]
    rows = np.repeat(partition.members, sizes)
    firsts = partition.bounds[partition.blocks[rows]]
    columns = partition.members[firsts + np.arange(len(rows)) - partition.row_starts[rows]]
    upper = sparse.csr_array(
        (np.where(rows == columns, values / 2, values), (rows, columns)), (size, size)
    )
    entries = projected(upper + upper.T, projector).tocoo()
    values[:] = 0
    values[partition.row_starts[entries.row] + partition.positions[entries.col]] = entries.data


class ConstrainedInverse:
    """Wraps the inverse of the projected matrix."""

    def __init__(self, inner: DenseInverse | BlockInverse, projector: Sparse) -> None:
        self.inner, self._projector = inner, projector

    def apply(self, vector: Floats) -> Floats:
        return self._projector @ self.inner.apply(self._projector @ vector)

    def apply_each(self, rows: Floats) -> Floats:
        return (self._projector @ self.inner.apply_each((self._projector @ rows.T).T).T).T

    def gram(self, images: Sparse) -> Floats:
        return self.inner.gram(images @ self._projector)
