"""The Q_l written out in sparse tables, for a matrix M that is factored whole."""

from dataclasses import dataclass, replace

import numpy as np

from ...model.arrays import Floats, Ints
from ...model.landscape import Landscape
from ...model.limits import require_memory
from ...model.observables import Sparse
from ..runtime.blas_threads import parallel_blas
from ..runtime.cholesky import ridged_inverse
from .base import Precisions, compressed, gather
from .kept import Made, is_stiff, keep, recall
from .partition import Partition


@dataclass(frozen=True)
class WrittenOutPrecisions(Precisions):
    offsets: Ints
    terms: Ints
    rows: Sparse  # of every Q_l in turn, over all coordinates
    in_blocks: Sparse  # row l is the upper triangle of Q_l, laid out like M
    to_scores: tuple[Floats | None, ...]  # Γ⁻¹Aᵀ/c where the scores are not the terms
    is_stiff: bool

    @classmethod
    def of(
        cls, landscape: Landscape, ridge: float, scales: Floats, partition: Partition, classes: Ints
    ) -> "WrittenOutPrecisions":
        """No covariance joins two `classes`, so those entries are left out."""
        offsets, terms = landscape.incidence
        widths = np.diff(offsets)
        filled = np.square(np.bincount(classes) / len(classes)).sum()
        require_memory(48 * filled * (widths @ widths), "inverting the covariances", "lower --cap")
        made = []
        for at, (context, own) in enumerate(zip(landscape.contexts, ridge * scales, strict=True)):
            occasion = landscape, context, own, (partition.key, classes.max())
            made.append(
                recall(*occasion) or keep(*occasion, _made(landscape, at, own, partition, classes))
            )
        values, columns, counts, entries, places, to_scores = zip(
            *(m.parts for m in made), strict=True
        )
        pointers = np.append(0, np.cumsum(np.concatenate(counts)))
        rows = compressed(np.concatenate(values), np.concatenate(columns), pointers, len(classes))
        pointers = np.cumsum([0, *map(len, places)])
        in_blocks = compressed(
            np.concatenate(entries), np.concatenate(places), pointers, partition.storage
        )
        return cls(offsets, terms, rows, in_blocks, to_scores, is_stiff(made, scales))

    def subset(self, indices: Ints) -> "WrittenOutPrecisions":
        offsets, entries = gather(self.offsets, indices)
        return replace(
            self,
            offsets=offsets,
            terms=self.terms[entries],
            rows=self.rows[entries],
            in_blocks=self.in_blocks[indices],
            to_scores=tuple(self.to_scores[index] for index in indices),
        )

    def apply(self, vector: Floats) -> Floats:
        return self.rows @ vector

    def apply_each(self, rows: Floats) -> Floats:
        return self.rows @ rows.T

    def assemble(self, weights: Floats, partition: Partition) -> Floats:
        """The partition is the one that it was made for."""
        return weights @ self.in_blocks

    def total_squares(self, rows: Floats, partition: Partition) -> Floats:
        """⟨Q_l, Σ y yᵀ⟩, which costs next to nothing for each further row."""
        if len(rows) == 1:
            return self.squares(rows[0])
        products = np.empty(partition.storage)
        for block in range(len(partition.bounds) - 1):
            own = rows.take(partition.members_of(block), axis=1)
            with parallel_blas(own.size * own.shape[1]):
                np.matmul(own.T, own, out=partition.square(products, block))
        products[partition.diagonal] /= 2
        return 2 * (self.in_blocks @ products)

    def scores(self, vector: Floats) -> list[Floats]:
        pieces = super().scores(vector)
        for index, to_scores in enumerate(self.to_scores):
            if to_scores is not None:
                terms = self.terms[self.offsets[index] : self.offsets[index + 1]]
                pieces[index] = to_scores @ vector[terms]
        return pieces


def _made(landscape: Landscape, at: int, ridge: float, partition: Partition, classes: Ints) -> Made:
    context, covariance, to_scores = landscape.contexts[at], landscape.covariance(at), None
    terms = context.terms
    together = classes[terms, None] == classes[terms]
    if context.embedding is None:
        inverse = ridged_inverse(covariance * together, ridge)
        precision = inverse / context.cost
    else:
        inverse = ridged_inverse(covariance, ridge)
        to_scores = inverse @ context.embedding.T / context.cost
        precision = context.embedding @ to_scores
    columns = np.broadcast_to(terms.astype(np.int32), together.shape)[together]
    blocks = partition.blocks[terms]
    upper = together & (blocks[:, None] == blocks) & (terms[:, None] <= terms)
    places = (partition.row_starts[terms, None] + partition.positions[terms])[upper]
    parts = (
        precision[together],
        columns,
        together.sum(axis=1),
        precision[upper],
        places.astype(np.int32),
    )
    return Made((*parts, to_scores), float(inverse.trace()))
