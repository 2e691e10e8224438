"""The matrices Q_l = A_l Γ_l⁻¹ A_lᵀ / c_l of a landscape with dense covariances.

A singular Γ_l gets a small ridge here. That only steers the search: bounds use the true Γ_l.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...model.arrays import Floats, Ints
from ...model.covariance import BlockCovariance
from ...model.landscape import Landscape, PartlyBlocks
from ...model.limits import require_memory
from .. import lapack
from ..dense_loops import apply_squares, assemble_squares, collect_columns, spread_columns
from ..information.inverses import cholesky_solve
from ..information.partition import Partition
from ..runtime.compiling import THREAD_ABOVE, in_threads

RIDGE = 1e-9
STIFF = 2e7  # a scale times the trace of an inverse: a covariance with more is nearly singular
FINE_RIDGE = 2e-11  # for a solver: a singular problem's gap goes with its square root


def ridged_inverse(covariance: Floats, ridge: float) -> Floats:
    """Γ⁻¹, or (Γ + ridge·I)⁻¹ where Γ has an eigenvalue that small."""
    half = ridged_root(covariance, ridge)
    return half.T @ half


def ridged_solve(covariance: Floats, vector: Floats, ridge: float) -> Floats:
    """That inverse times one vector. The pivots stand in for the eigenvalues."""
    factor = np.array(covariance.T, float, order="F")
    if not lapack.factor(factor) or factor.diagonal().min() ** 2 < ridge:
        return ridged_inverse(covariance, ridge) @ vector
    return cholesky_solve(factor, vector)


def _root_by_lapack(covariance: Floats, shift: float) -> Floats | None:
    half = np.multiply(covariance, _upper_triangle(len(covariance)), order="C").T
    if shift:
        half[np.diag_indices(len(half))] += shift
    if not lapack.factor(half):
        return None
    lapack.invert_factor(half)
    return half


def ridged_root(covariance: Floats, ridge: float, *, only_if_needed: bool = False) -> Floats:
    """The lower triangular W for which WᵀW is that inverse, or any inverse that can be had."""
    shift = 0.0
    while True:
        half = _root_by_lapack(covariance, shift)
        if half is not None and (shift or only_if_needed or np.vdot(half.T, half.T) * ridge < 1):
            return half
        shift = 10 * shift or ridge


def _upper_triangle(size: int) -> Floats:
    """Ones on and above the diagonal, as a view of one row, which costs nothing to make."""
    row = np.zeros(2 * size)
    row[size:] = 1
    return np.ndarray((size, size), float, row, size * row.itemsize, (-row.itemsize, row.itemsize))


def scales_of(landscape: Landscape) -> Floats:
    """Each covariance's own scale, or one near the others' if it has little variance."""
    covariances = landscape.covariances
    matrices = covariances.own if isinstance(covariances, PartlyBlocks) else covariances
    assert not isinstance(matrices, BlockCovariance)
    diagonals = [np.zeros(1) if matrix is None else matrix.diagonal() for matrix in matrices]
    firsts = np.cumsum([0, *map(len, diagonals[:-1])])
    scales = np.maximum.reduceat(np.concatenate(diagonals), firsts)
    return np.maximum(scales, 1e-2 * scales.max() if scales.max() > 1e-12 else 1.0)


def gather(offsets: Ints, indices: Ints) -> tuple[Ints, Ints]:
    """The offsets of some rows of a ragged array, and where their entries were."""
    sizes = offsets[indices + 1] - offsets[indices]
    packed = np.append(0, np.cumsum(sizes))
    return packed, np.repeat(offsets[indices] - packed[:-1], sizes) + np.arange(packed[-1])


class Precisions:
    """What the solver needs of the Q_l. Context l has the terms[offsets[l] : offsets[l + 1]]."""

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

    def scores(self, vector: Floats) -> list[Floats]:
        """Γ_l⁻¹ A_lᵀ y / c_l for every l."""
        return self.split(self.apply(vector))

    def split(self, entries: Floats) -> list[Floats]:
        return [entries[begin:end] for begin, end in pairwise(self.offsets.tolist())]

    def multiply(self, weights: Floats, vector: Floats) -> Floats:
        """Σ w_l Q_l y."""
        return self.spread(self.apply(vector), weights, len(vector))

    def squares(self, vector: Floats) -> Floats:
        """yᵀ Q_l y for every l."""
        return self.collect(self.apply(vector), vector)

    def spread(self, columns: Floats, weights: Floats, size: int) -> Floats:
        """G w, where column l of G lies on the terms of context l."""
        # The parts go by the size and not by the cores, so that every machine rounds alike.
        parts = np.zeros((1 if len(columns) < THREAD_ABOVE else 2, size))
        arguments = (self.offsets, self.terms, columns, weights, parts)
        in_threads(spread_columns, len(parts), len(columns), *arguments)
        return parts[0] if len(parts) == 1 else parts[0] + parts[1]

    def collect(self, columns: Floats, vector: Floats) -> Floats:
        """Gᵀ v."""
        out = np.empty(len(self))
        in_threads(
            collect_columns, len(out), len(columns), self.offsets, self.terms, columns, vector, out
        )
        return out


@dataclass(frozen=True)
class DensePrecisions(Precisions):
    """Q_l is the square matrix at values[starts[l]:], over the context's terms."""

    offsets: Ints
    terms: Ints
    starts: Ints
    values: Floats
    to_scores: tuple[Floats | None, ...]  # Γ⁻¹Aᵀ/c where the scores are not the terms
    is_stiff: bool

    @classmethod
    def of(cls, landscape: Landscape, ridge: float, scales: Floats) -> "DensePrecisions":
        offsets, terms = landscape.incidence
        starts = np.append(0, np.cumsum(np.diff(offsets) ** 2))
        require_memory(8 * int(starts[-1]), "inverting the covariances", "lower --cap")
        values = np.empty(starts[-1])
        to_scores: list[Floats | None] = []
        is_stiff = False
        for index, context in enumerate(landscape.contexts):
            precision = ridged_inverse(landscape.covariance(index), ridge * scales[index])
            is_stiff |= precision.trace() * scales[index] > STIFF
            precision /= context.cost
            if context.embedding is None:
                to_scores.append(None)
            else:
                to_scores.append(half := precision @ context.embedding.T)
                precision = context.embedding @ half
            values[starts[index] : starts[index + 1]] = precision.ravel()
        return cls(offsets, terms, starts[:-1], values, tuple(to_scores), bool(is_stiff))

    def subset(self, indices: Ints) -> "DensePrecisions":
        offsets, entries = gather(self.offsets, indices)
        maps = tuple(self.to_scores[index] for index in indices)
        terms, starts = self.terms[entries], self.starts[indices]
        return replace(self, offsets=offsets, terms=terms, starts=starts, to_scores=maps)

    def apply(self, vector: Floats) -> Floats:
        out = np.empty(len(self.terms))
        arguments = (self.offsets, self.terms, self.starts, self.values, vector, out)
        in_threads(apply_squares, len(self.starts), len(out) ** 2 / len(self.starts), *arguments)
        return out

    def assemble(self, weights: Floats, partition: Partition) -> Floats:
        out = np.zeros(partition.storage)
        layout = (partition.blocks, partition.positions, partition.row_starts)
        assemble_squares(self.offsets, self.terms, self.starts, self.values, weights, *layout, out)
        return out

    def scores(self, vector: Floats) -> list[Floats]:
        pieces = super().scores(vector)
        for index, to_scores in enumerate(self.to_scores):
            if to_scores is not None:
                terms = self.terms[self.offsets[index] : self.offsets[index + 1]]
                pieces[index] = to_scores @ vector[terms]
        return pieces
