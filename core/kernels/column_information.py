"""The information matrix of information.py, for several observables at once.

Spending w on the contexts gives observable k the witness y_k = M⁻¹h_k and the variance h_kᵀy_k.
With the emphasis λ on the observables, context l has the price ν_l² = Σ_k λ_k y_kᵀ Q_l y_k.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..model.arrays import Array, Floats, Ints
from ..model.landscape import Landscape
from ..model.libraries import linalg, sparse
from ..model.observables import Sparse, used_columns
from . import lapack
from .column_classes import classes_of
from .column_hessian import ClassState, Reader, class_derivatives, hessian_work
from .information.constrained import projected
from .information.matrix import Information
from .precisions.base import RIDGE, ridged_inverse
from .runtime.compiling import mapped

_WORTH_A_THREAD = 100  # times the usual work, since BLAS does many operations at once


@dataclass(frozen=True)
class _Group:
    """Classes of one size, and the observables that have a term in each, padded alike."""

    members: Ints  # classes by coordinates
    columns: Ints  # classes by observables
    real: Array  # which of those are not padding
    targets: Floats  # classes by coordinates by observables
    storage: slice  # of their square blocks, in one flat array

    def places(self) -> tuple[Ints, Ints, Array]:
        """The coordinate and the observable of each entry of `targets`, and which are real."""
        rows, columns, real = np.broadcast_arrays(
            self.members[:, :, None], self.columns[:, None], self.real[:, None]
        )
        return rows[real], columns[real], real


def _grouped(labels: Ints, target: Sparse) -> list[_Group]:
    order = np.argsort(labels, kind="stable")
    by_shape: dict[tuple[int, int], list[tuple[Ints, Ints, Floats]]] = defaultdict(list)
    for members in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        columns, dense = used_columns(target[members])
        by_shape[len(members), len(columns).bit_length()].append((members, columns, dense))
    groups, start = [], 0
    for (size, _), classes in by_shape.items():
        width = max(len(columns) for _, columns, _ in classes)
        columns, real = np.zeros((len(classes), width), int), np.zeros((len(classes), width), bool)
        targets = np.zeros((len(classes), size, width))
        for at, (_, own, dense) in enumerate(classes):
            columns[at, : len(own)], real[at, : len(own)] = own, True
            targets[at, :, : len(own)] = dense
        members = np.array([members for members, _, _ in classes])
        storage = slice(start, start := start + members.size * size)
        groups.append(_Group(members, columns, real, targets, storage))
    return groups


class ColumnInformation:
    """Prepare a landscape with `columns` once, then call `at` for each choice of weights."""

    def __init__(self, landscape: Landscape) -> None:

        assert landscape.columns is not None
        labels, self.shape = classes_of(landscape), landscape.columns.matrix.shape
        target, shifts = landscape.columns.scaled(), landscape.shifts
        self._groups = _grouped(labels, target if shifts is None else shifts.projector @ target)
        self._projectors: list[Any] = [
            None if shifts is None else _projectors(shifts.projector, g) for g in self._groups
        ]
        row_starts, positions = np.empty((2, len(labels)), np.int64)
        for group in self._groups:
            size = group.members.shape[1]
            row_starts[group.members.flat] = np.arange(
                group.storage.start, group.storage.stop, size
            )
            positions[group.members] = np.arange(size)
        self._diagonal, self._contexts = row_starts + positions, landscape.contexts
        self._to_scores, places, values = [], [], []
        self._labels, self._positions = labels, positions
        for index, context in enumerate(landscape.contexts):
            terms, covariance = context.terms, landscape.covariance(index)
            together = labels[terms, None] == labels[terms]
            if context.embedding is None:
                to_scores = precision = ridged_inverse(covariance * together, RIDGE) / context.cost
            else:
                to_scores = ridged_inverse(covariance, RIDGE) @ context.embedding.T / context.cost
                precision = context.embedding @ to_scores
            self._to_scores.append(to_scores)
            places.append((row_starts[terms, None] + positions[terms])[together])
            values.append(precision[together])
        # Row l holds Q_l, laid out like M.
        layout = np.concatenate(values), np.concatenate(places), np.cumsum([0, *map(len, places)])
        self._precisions = sparse.csr_array(layout, (len(places), self._groups[-1].storage.stop))

    def __len__(self) -> int:
        return len(self._contexts)

    @property
    def hessian_work(self) -> float:
        """Roughly the operations in `ColumnDesign.derivatives`."""
        sizes = [g.members.shape[1] for g in self._groups if g.real.any() for _ in g.members]
        return float(sum(hessian_work(size, len(self)) for size in sizes))

    def at(self, weights: Floats) -> "ColumnDesign":
        pairs = list(zip(self._blocks(weights), self._groups, strict=True))
        work = sum(blocks.size * blocks.shape[1] for blocks, _ in pairs) / _WORTH_A_THREAD
        return ColumnDesign(
            self, weights, mapped(lambda p: _solved(p[0], p[1].targets), pairs, work)
        )

    def _blocks(self, weights: Floats) -> list[Floats]:
        """Of M, for each group."""
        matrix = weights @ self._precisions
        # A coordinate that no context reads has no target, and so no witness.
        matrix[self._diagonal[matrix[self._diagonal] == 0]] = 1.0
        found = []
        for group, projectors in zip(self._groups, self._projectors, strict=True):
            size = group.members.shape[1]
            blocks = matrix[group.storage].reshape(-1, size, size)
            found.append(blocks if projectors is None else _projected_blocks(blocks, projectors))
        return found

    @cached_property
    def _readers(self) -> dict[int, list[Reader]]:
        """For each class, the contexts that read some of it."""
        readers = defaultdict(list)
        for index, (context, half) in enumerate(zip(self._contexts, self._to_scores, strict=True)):
            precision = half if context.embedding is None else context.embedding @ half
            labels = self._labels[context.terms]
            for label in np.unique(labels).tolist():
                own = np.flatnonzero(labels == label)
                places = self._positions[context.terms[own]]
                readers[label].append(Reader(index, places, precision[np.ix_(own, own)]))
        return readers

    def prices(self, witness: Sparse) -> Floats:
        """ν_l for every context, from a witness with a column for each observable."""
        parts = [np.zeros_like(group.targets) for group in self._groups]
        for group, part in zip(self._groups, parts, strict=True):
            rows, columns, real = group.places()
            if len(rows):
                part[real] = witness[rows, columns]
        return self._prices(parts)

    def _prices(self, parts: Sequence[Floats]) -> Floats:
        squares = np.concatenate([(part @ part.swapaxes(1, 2)).ravel() for part in parts])
        return np.sqrt(np.maximum(self._precisions @ squares, 0))


def _projectors(projector: Sparse, group: _Group) -> Any:
    """Each class's block of a sector's projector. One alone may be large, and stays sparse."""
    if len(group.members) == 1:
        return projector[group.members[0]][:, group.members[0]]
    rows, columns = np.broadcast_arrays(group.members[:, :, None], group.members[:, None])
    return projector[rows.ravel(), columns.ravel()].reshape(rows.shape)


def _projected_blocks(blocks: Floats, projectors: Any) -> Floats:
    """As in constrained.py. The targets are projected already, and so the solutions are."""
    if len(blocks) == 1:
        return np.asarray(projected(blocks[0], projectors))[None]
    rest, sizes = np.eye(blocks.shape[1]) - projectors, blocks.diagonal(axis1=1, axis2=2)
    return projectors @ blocks @ projectors + rest * sizes[:, None] @ rest


def _solved(blocks: Floats, targets: Floats) -> Floats:
    """Many small blocks go to LAPACK in one call. One large block is worth a Cholesky factor."""

    if not targets.size:
        return targets
    if len(blocks) == 1 and lapack.factor(factor := blocks[0].copy().T):
        return linalg.cho_solve((factor, True), targets[0], check_finite=False)[None]
    return np.linalg.solve(blocks, targets)


class ColumnDesign:
    """One choice of weights, with the variance of each observable, its scale included."""

    def __init__(
        self, information: ColumnInformation, weights: Floats, parts: list[Floats]
    ) -> None:
        self._information, self.weights, self._parts = information, weights, parts
        self.variances = np.zeros(information.shape[1])
        for group, part in zip(information._groups, parts, strict=True):
            np.add.at(self.variances, group.columns, (group.targets * part).sum(axis=1))

    def prices(self, emphasis: Floats) -> Floats:
        return self._information._prices(self._emphasised(np.sqrt(emphasis)))

    def derivatives(self, emphasis: Floats, detail: int = 1) -> tuple[Floats, Floats]:
        """y_kᵀ Q_l y_k as observables by contexts, and nearly the Hessian of Σ λ_k v_k in w.

        More `detail` makes it more exact, for at most as many times the work.
        """
        information, count = self._information, len(self.weights)
        classes = []
        for group, blocks, projectors, part in zip(
            information._groups,
            information._blocks(self.weights),
            information._projectors,
            self._parts,
            strict=True,
        ):
            for at in np.flatnonzero(group.real.any(axis=1)):
                is_shared = projectors is None or len(blocks) == 1
                columns = group.columns[at, group.real[at]]
                classes.append(
                    ClassState(
                        information._readers[information._labels[group.members[at, 0]]],
                        blocks[at],
                        projectors if is_shared else projectors[at],
                        columns,
                        part[at][:, group.real[at]],
                    )
                )

        def derive(state: ClassState) -> tuple[Floats, Floats]:
            own = state.columns
            return class_derivatives(state, emphasis[own], self.variances[own], count, detail)

        slopes, hessian = np.zeros((len(emphasis), count)), np.zeros((count, count))
        found = mapped(derive, classes, information.hessian_work / _WORTH_A_THREAD)
        for state, (own_slopes, own_hessian) in zip(classes, found, strict=True):
            slopes[state.columns] += own_slopes
            hessian += own_hessian
        return slopes, hessian

    def witness(self, emphasis: Floats) -> Sparse:

        pieces = []
        for group, part in zip(
            self._information._groups, self._emphasised(np.sqrt(emphasis)), strict=True
        ):
            rows, columns, real = group.places()
            pieces.append((part[real], rows, columns))
        values, rows, columns = map(np.concatenate, zip(*pieces, strict=True))
        witness = sparse.csr_array((values, (rows, columns)), self._information.shape)
        witness.eliminate_zeros()
        return witness

    def fragments(self, scales: Floats) -> list[Sparse]:
        """For each context, scores by observables, in the observables' own units."""

        information, witness = self._information, self.witness(1 / scales**2)
        return [
            sparse.csr_array(weight * to_scores) @ witness[context.terms]
            for weight, to_scores, context in zip(
                self.weights, information._to_scores, information._contexts, strict=True
            )
        ]

    def _emphasised(self, factors: Floats) -> list[Floats]:
        groups = self._information._groups
        return [p * factors[g.columns][:, None] for g, p in zip(groups, self._parts, strict=True)]


def information_of(landscape: Landscape) -> Information | ColumnInformation:
    return Information(landscape) if landscape.columns is None else ColumnInformation(landscape)
