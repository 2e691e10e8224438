"""The matrices Q_l = A_l Γ_l⁻¹ A_lᵀ / c_l of a landscape with dense covariances.

A singular Γ_l gets a small ridge here. That only steers the search: bounds use the true Γ_l.
"""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Floats, Ints
from ..model.landscape import Landscape
from ..model.limits import require_memory
from ..model.rotation import Rotation
from .blocks import Partition
from .rotations import RotatedPrecision, add_rotations
from .runtime import dot, in_threads, kernel

RIDGE = 1e-9
FINE_RIDGE = 2e-11  # for a solver: a singular problem's gap goes with its square root


def ridged_inverse(covariance: Floats, ridge: float) -> Floats:
    """Γ⁻¹, or (Γ + ridge·I)⁻¹ where Γ has an eigenvalue that small."""
    half = ridged_root(covariance, ridge)
    return half.T @ half


def ridged_root(covariance: Floats, ridge: float) -> Floats:
    """The lower triangular W for which WᵀW is that inverse."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    shift = 0.0
    while True:
        shifted = covariance + shift * np.eye(len(covariance)) if shift else covariance
        factor, failed = dpotrf(shifted, lower=True)
        if not failed:
            half = dtrtri(factor, lower=True, overwrite_c=True)[0]
            if shift or np.vdot(half.T, half.T) * ridge < 1:
                return half
        shift = 10 * shift or ridge


def ridges_of(covariances: list[Floats], ridge: float) -> Floats:
    """The ridge at each covariance's own scale, or near the others' if it has little variance."""
    scales = np.array([covariance.diagonal().max() for covariance in covariances])
    return ridge * np.maximum(scales, 1e-2 * scales.max() if scales.max() > 1e-12 else 1.0)


def gather(offsets: Ints, indices: Ints) -> tuple[Ints, Ints]:
    """The offsets of some rows of a ragged array, and where their entries were."""
    sizes = offsets[indices + 1] - offsets[indices]
    packed = np.append(0, np.cumsum(sizes))
    return packed, np.repeat(offsets[indices] - packed[:-1], sizes) + np.arange(packed[-1])


@dataclass(frozen=True)
class DensePrecisions:
    """Q_l is the square matrix at values[starts[l]:], over the context's terms.

    An orbital rotation has the start -1, and its Q_l is in `rotated`.
    """

    offsets: Ints
    terms: Ints
    starts: Ints
    values: Floats
    to_scores: tuple[Floats | None, ...]  # Γ⁻¹Aᵀ/c where the scores are not the terms
    rotated: dict[int, RotatedPrecision]

    @classmethod
    def of(cls, landscape: Landscape, ridge: float) -> "DensePrecisions":
        offsets, terms = landscape.incidence
        is_rotation = np.array([isinstance(c.embedding, Rotation) for c in landscape.contexts])
        starts = np.append(0, np.cumsum(np.where(is_rotation, 0, np.diff(offsets) ** 2)))
        require_memory(8 * int(starts[-1]), "inverting the covariances", "lower --cap")
        values = np.empty(starts[-1])
        covariances = [landscape.covariance(index) for index in range(len(landscape.contexts))]
        ridges = ridges_of(covariances, ridge)
        to_scores: list[Floats | None] = []
        rotated = {}
        for index, context in enumerate(landscape.contexts):
            precision = ridged_inverse(covariances[index], ridges[index]) / context.cost
            if isinstance(context.embedding, Rotation):
                rotated[index] = RotatedPrecision(context.embedding, context.terms, precision)
                to_scores.append(None)
                continue
            if context.embedding is None:
                to_scores.append(None)
            else:
                to_scores.append(half := precision @ context.embedding.T)
                precision = context.embedding @ half
            values[starts[index] : starts[index + 1]] = precision.ravel()
        starts = np.where(is_rotation, -1, starts[:-1])
        return cls(offsets, terms, starts, values, tuple(to_scores), rotated)

    def subset(self, indices: Ints) -> "DensePrecisions":
        offsets, entries = gather(self.offsets, indices)
        maps = tuple(self.to_scores[index] for index in indices)
        rotated = {at: self.rotated[old] for at, old in enumerate(indices) if old in self.rotated}
        return DensePrecisions(
            offsets, self.terms[entries], self.starts[indices], self.values, maps, rotated
        )

    def apply(self, vector: Floats) -> Floats:
        """Q_l y for every l, laid out like `terms`."""
        out = np.empty(len(self.terms))
        arguments = (self.offsets, self.terms, self.starts, self.values, vector, out)
        in_threads(_apply_dense, len(self.starts), len(out) ** 2 / len(self.starts), *arguments)
        for index, precision in self.rotated.items():
            image = precision.rotation @ precision.scores(vector)
            out[self.offsets[index] : self.offsets[index + 1]] = image
        return out

    def assemble(self, weights: Floats, partition: Partition) -> Floats:
        """The upper triangles of the diagonal blocks of Σ w_l Q_l."""
        out = np.zeros(partition.storage)
        layout = (partition.blocks, partition.positions, partition.row_starts)
        _assemble_dense(self.offsets, self.terms, self.starts, self.values, weights, *layout, out)
        add_rotations(list(self.rotated.values()), weights[list(self.rotated)], partition, out)
        return out

    def scores(self, vector: Floats) -> list[Floats]:
        """Γ_l⁻¹ A_lᵀ y / c_l for every l."""
        pieces = np.split(self.apply(vector), self.offsets[1:-1])
        for index, to_scores in enumerate(self.to_scores):
            if to_scores is not None:
                terms = self.terms[self.offsets[index] : self.offsets[index + 1]]
                pieces[index] = to_scores @ vector[terms]
        for index, precision in self.rotated.items():
            pieces[index] = precision.scores(vector)
        return pieces


@kernel
def _apply_dense(
    first: int,
    last: int,
    offsets: Ints,
    terms: Ints,
    starts: Ints,
    values: Floats,
    vector: Floats,
    out: Floats,
) -> None:
    for context in range(first, last):
        if starts[context] < 0:
            continue
        begin, width = offsets[context], offsets[context + 1] - offsets[context]
        local = np.empty(width)
        for i in range(width):
            local[i] = vector[terms[begin + i]]
        for i in range(width):
            out[begin + i] = dot(values[starts[context] + i * width :], local, width)


@kernel
def _assemble_dense(
    offsets: Ints,
    terms: Ints,
    starts: Ints,
    values: Floats,
    weights: Floats,
    blocks: Ints,
    positions: Ints,
    row_starts: Ints,
    out: Floats,
) -> None:
    for context in range(len(weights)):
        if starts[context] < 0:
            continue
        members = terms[offsets[context] : offsets[context + 1]].astype(np.uint32)
        for i in range(len(members)):
            row, a = values[starts[context] + i * len(members) :], members[i]
            for j in range(i + 1):
                b = members[j]
                if blocks[a] == blocks[b]:
                    out[np.uint64(row_starts[min(a, b)] + positions[max(a, b)])] += (
                        weights[context] * row[j]
                    )
