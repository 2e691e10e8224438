"""The inverse W of a Cholesky factor, for the many narrow covariances of a large landscape."""

import numpy as np

from ..model.arrays import Floats
from .lanes import LANES, filled, load, plus_product, store, to_line
from .runtime import helper, kernel

NARROW = 200  # scores; with more, the two triangles leave the processor's cache


def narrow_root(covariance: Floats, shift: float) -> Floats | None:
    """W in column-major order, with WᵀW = (Γ + shift·I)⁻¹. None unless that is definite."""
    columns, matrix = np.zeros(covariance.shape), np.ascontiguousarray(covariance, float).view()
    matrix.flags.writeable = False  # one type for all, so that Numba compiles once
    return columns.T if _eliminate(matrix, shift, columns) else None


@helper
def _add_rows(rows: Floats, stride: int, at: int, first: int, step: int, pivots: Floats) -> None:
    """On one lane, add the rows from `first` on, each times its pivot, to the row `step`."""
    total = load(rows, step * stride + at)
    for row in range(first, step):
        total = plus_product(total, filled(pivots, row), load(rows, row * stride + at))
    store(rows, step * stride + at, total)


@kernel
def _eliminate(covariance: Floats, shift: float, columns: Floats) -> bool:
    """The steps that turn Γ into its upper Cholesky factor turn the identity into W."""
    width, stride = len(columns), (len(columns) + LANES - 1) // LANES * LANES
    work, pivots = np.zeros(2 * width * stride + LANES), np.empty(width)
    upper, root = work[to_line(work) :], work[to_line(work) + width * stride :]
    for step in range(width):
        top = step * stride
        for column in range(np.uint64(step), np.uint64(width)):
            upper[np.uint64(top) + column] = covariance[step, column]
        upper[top + step] += shift
        root[top + step] = 1.0
        for row in range(step):
            pivots[row] = -upper[np.uint64(row * stride + step)]
        for at in range(step // LANES * LANES, width, LANES):
            _add_rows(upper, stride, at, 0, step, pivots)
        for at in range(0, step, LANES):
            _add_rows(root, stride, at, at, step, pivots)
        if not upper[top + step] > 0:
            return False
        scale = 1 / np.sqrt(upper[top + step])
        for at in range(np.uint64(top + step), np.uint64(top + width)):
            upper[at] *= scale
        for column in range(step + 1):
            root[top + column] *= scale
            columns[column, step] = root[top + column]
    return True
