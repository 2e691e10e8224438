"""The matrices Q_l = A_l W_lᵀW_l A_lᵀ of orbital rotations, which are never written out."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.arrays import Floats, Ints
from ...model.landscape import Kept, Landscape
from ...model.limits import require_memory
from ...model.rotation import Rotation
from ..covariance.folding import Folding, folding_of, unordered
from ..covariance.pair_form import PairForm, pair_form_of, products_of
from ..runtime.cholesky import ridged_root
from ..runtime.compiling import mapped
from .base import Precisions
from .kept import Made, is_stiff, keep, recall
from .panels import Panels, packed
from .partition import Partition

_MANY_SCORES = 200  # with more, blocks that only precondition are found in single precision
_PIECES = 2  # of the rotations, which are multiplied at the same time


class _InBlocks:
    """The entries of the Q_l that lie in a partition's blocks, each once in folded coordinates."""

    def __init__(self, folding: Folding, terms: Ints, partition: Partition) -> None:
        self._folding, labels = folding, partition.blocks[terms]
        order = np.lexsort((terms, labels))
        by_size = defaultdict(list)
        for strings in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
            folded, local = np.unique(folding.places[strings], return_inverse=True)
            by_size[len(strings), len(folded)].append((strings, folded, local))
        self._batches, sources, places, signs, start = [], [], [], [], 0
        for (count, size), blocks in by_size.items():
            strings, folded, local = map(np.array, zip(*blocks, strict=True))
            self._batches.append((folded, np.flatnonzero(np.triu(np.ones((size, size), bool)))))
            (i, j), each = np.triu_indices(count), size * (size + 1) // 2
            firsts = start + each * np.arange(len(blocks))[:, None]
            sources.append(firsts + unordered(size)[local[:, i], local[:, j]])
            left, right = strings[:, i], strings[:, j]
            places.append(partition.row_starts[terms[left]] + partition.positions[terms[right]])
            signs.append(folding.signs[left] * folding.signs[right])
            start += each * len(blocks)
        self.size = start
        self._sources, self._places, self._signs = (
            np.concatenate(parts, axis=None) for parts in (sources, places, signs)
        )

    def entries(self, rotation: Rotation, columns: Floats) -> Floats:
        """From the columns of W, in their precision."""
        folding = self._folding
        whitened = np.zeros((folding.size, len(columns)), columns.dtype)
        factors = folding.factors([d.astype(columns.dtype) for d in rotation.families])
        for factor, rows, own in zip(factors, folding.rows, folding.columns, strict=True):
            whitened[rows, own.start :] = factor.T @ columns[own, own.start :]
        parts = []
        for folded, upper in self._batches:
            picked = whitened[folded]
            parts.append((picked @ picked.swapaxes(1, 2)).reshape(len(folded), -1)[:, upper])
        return np.concatenate(parts, axis=None)

    def unfolded(self, entries: Floats, storage: int) -> Floats:
        out = np.zeros(storage)
        out[self._places] = self._signs * entries[self._sources]
        return out


@dataclass(frozen=True)
class RotatedPrecisions(Precisions):
    """For rotations of one encoding, whose strings are the coordinates `strings`."""

    form: PairForm
    strings: Ints
    width: int
    products: Floats
    panels: Panels
    in_blocks: _InBlocks
    entries: list[Floats]
    is_stiff: bool

    @classmethod
    def of(
        cls, landscape: Landscape, ridge: float, scales: Floats, partition: Partition, single: bool
    ) -> "RotatedPrecisions":
        contexts = landscape.contexts
        rotations = [c.embedding for c in contexts if isinstance(c.embedding, Rotation)]
        encoding, strings, width = rotations[0].encoding, contexts[0].terms, contexts[0].width
        purpose = hash(strings.tobytes()), partition.key
        earlier, in_blocks = (landscape.kept or Kept()).get(encoding, (None, None))
        if earlier != purpose:
            in_blocks = _InBlocks(folding_of(encoding), strings, partition)
            if landscape.kept is not None:
                landscape.kept[encoding] = purpose, in_blocks
        require_memory(8 * len(contexts) * (in_blocks.size + width**2), "the solver's rotations")
        is_rough = width > _MANY_SCORES and len(partition.starts) > 2

        def factor(at: int) -> Made:
            covariance, cost = landscape.covariance(at), contexts[at].cost
            occasion = landscape, contexts[at], ridge * scales[at], purpose
            if (made := recall(*occasion)) is not None:
                return made
            columns = ridged_root(covariance, ridge * scales[at]).T / cost**0.5
            rough = columns.astype(np.float32) if is_rough else columns
            parts = packed(columns), in_blocks.entries(rotations[at], rough)
            return keep(*occasion, Made(parts, cost * float(np.vdot(columns, columns))))

        work = len(contexts) * width**2 * len(strings) / 10
        made = mapped(factor, range(len(contexts)), work)
        panels, entries = zip(*(own.parts for own in made), strict=True)
        stiff = is_stiff(made, scales)
        single = single and not stiff
        products = products_of(np.stack([rotation.orbitals for rotation in rotations], axis=1))
        return cls(
            pair_form_of(encoding),
            strings,
            width,
            products.astype(np.float32 if single else np.float64),
            Panels.of(panels, single),
            in_blocks,
            list(entries),
            stiff,
        )

    @cached_property
    def offsets(self) -> Ints:  # type: ignore[override]
        return len(self.strings) * np.arange(len(self.entries) + 1)

    @cached_property
    def terms(self) -> Ints:  # type: ignore[override]
        return np.tile(self.strings.astype(np.int32), len(self.entries))

    @property
    def work(self) -> float:
        return float(
            len(self) * (self.width**2 + self.products[:, 0].size * self.products.shape[3])
        )

    def subset(self, indices: Ints) -> "RotatedPrecisions":
        return replace(
            self,
            products=self.products.take(indices, axis=1),
            panels=self.panels[indices],
            entries=[self.entries[at] for at in indices],
        )

    def scores(self, vector: Floats) -> list[Floats]:
        return list(self._scores(self.form.of(vector[self.strings]))[1])

    def squares(self, vector: Floats) -> Floats:
        seen, scores = self._scores(self.form.of(vector[self.strings]))
        return (seen * scores).sum(axis=1)

    def apply(self, vector: Floats) -> Floats:
        scores, form = np.array(self.scores(vector)), self.form

        def image(at: int) -> Floats:
            return form.to_strings @ form.total(self.products[:, at : at + 1], scores[at : at + 1])

        return np.concatenate(mapped(image, range(len(self)), self.work))

    def multiply(self, weights: Floats, vector: Floats) -> Floats:
        form, count = self.form.of(vector[self.strings]), min(_PIECES, len(self))

        def total(piece: int) -> Floats:
            own = slice(piece * len(self) // count, (piece + 1) * len(self) // count)
            scores = weights[own, None] * self._scores(form, own)[1]
            return self.form.total(self.products[:, own], scores)

        out = np.zeros(len(vector))
        out[self.strings] = self.form.to_strings @ sum(mapped(total, range(count), self.work / 4))
        return out

    def assemble(self, weights: Floats, partition: Partition) -> Floats:
        """The partition is the one that it was made for."""
        total = np.zeros(self.in_blocks.size)
        for weight, entries in zip(weights, self.entries, strict=True):
            total += weight * entries
        return self.in_blocks.unfolded(total, partition.storage)

    def _scores(self, form: Floats, own: slice = slice(None)) -> tuple[Floats, Floats]:
        """Aᵀy and WᵀW Aᵀy, with a row for each of these rotations."""
        seen = self.form.scores(self.products[:, own], form)
        offsets, places = (
            self.width * np.arange(len(seen) + 1),
            np.arange(seen.size, dtype=np.int32),
        )
        return seen, self.panels[own].apply(offsets, places, seen.ravel()).reshape(seen.shape)
