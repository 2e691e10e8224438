"""The inverse W of a Cholesky factor, for the many narrow covariances of a large landscape."""

import numpy as np

from ...model.arrays import Floats, Ints
from ..runtime.compiling import dot, helper, kernel
from ..runtime.lanes import LANES, blank, filled, load, plus_product, store, to_line

_NARROW = 13 * LANES  # scores; with more, the two triangles leave the processor's cache


@kernel
def narrow_roots(widths: Ints, matrices: Floats, traces: Floats) -> None:
    """Replace each square matrix Γ by the columns of W, with WᵀW = Γ⁻¹, and give that trace.

    That is infinite, and the matrix is spoilt, if Γ is wide or is not definite.
    """
    work, pivots, top = np.empty(2 * _NARROW * _NARROW + LANES), np.empty(_NARROW), 0
    upper, root = work[to_line(work) :], work[to_line(work) + _NARROW * _NARROW :]
    for at, width in enumerate(widths):
        is_narrow = width <= _NARROW
        traces[at] = _eliminate(matrices[top:], width, upper, root, pivots) if is_narrow else np.inf
        top += width * width


@helper
def _add_rows(rows: Floats, stride: int, at: int, first: int, step: int, pivots: Floats) -> None:
    """On one lane, add the rows from `first` on, each times its pivot, to the row `step`."""
    total = load(rows, step * stride + at)
    for row in range(first, step):
        total = plus_product(total, filled(pivots, row), load(rows, row * stride + at))
    store(rows, step * stride + at, total)


@helper
def _eliminate(matrix: Floats, width: int, upper: Floats, root: Floats, pivots: Floats) -> float:
    """The steps that turn Γ into its upper Cholesky factor turn the identity into W."""
    stride, zero, trace = (width + LANES - 1) // LANES * LANES, blank(upper), 0.0
    for step in range(width):
        top = step * stride
        for at in range(top, top + stride, LANES):
            store(upper, at, zero)
            store(root, at, zero)
        own, given = upper[top:], matrix[step * width :]
        for column in range(np.uint64(step), np.uint64(width)):
            own[column] = given[column]
        for column in range(step):
            given[column], pivots[column] = 0.0, -upper[np.uint64(column * stride + step)]
        root[top + step] = 1.0
        for at in range(step // LANES * LANES, width, LANES):
            _add_rows(upper, stride, at, 0, step, pivots)
        for at in range(0, step, LANES):
            _add_rows(root, stride, at, at, step, pivots)
        if not own[step] > 0:
            return np.inf
        scale = 1 / np.sqrt(own[step])
        for column in range(np.uint64(step), np.uint64(width)):
            own[column] *= scale
        own = root[top:]
        for column in range(step + 1):
            own[column] *= scale
            matrix[np.uint64(column * width + step)] = own[column]
        trace += dot(own, own, step + 1)
    return trace
