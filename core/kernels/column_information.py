"""The information matrix of information.py, for several observables at once.

Spending w on the contexts gives observable k the witness y_k = M⁻¹h_k and the variance h_kᵀy_k.
With the emphasis λ on the observables, context l has the price ν_l² = Σ_k λ_k y_kᵀ Q_l y_k.

Past some size the covariances between classes of coordinates are left out. M is then block
diagonal, and each observable's fragments stay on its own classes. That steers the search only, and
the verifier's gap shows what it cost.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.arrays import Array, Floats, Ints
from ..model.covariance import BlockCovariance
from ..model.landscape import Landscape
from ..model.limits import require_memory
from ..model.observables import Sparse, used_columns
from .constrained import projected
from .information import Information
from .precisions import RIDGE, ridged_inverse

DENSE_COORDINATES = 1000  # up to here a step with the whole matrix takes some 30 ms

_SPLIT_COORDINATES = 3000  # more seldom fall into classes that small
_UNCORRELATED = 1e-14  # what rounding leaves of a covariance that a symmetry forbids


def classes_of(landscape: Landscape) -> Ints:
    """Labels that are equal for the coordinates whose covariances are taken into account."""
    if isinstance(landscape.covariances, BlockCovariance):
        is_tied = landscape.shifts is not None and landscape.hint is not None
        return np.asarray(landscape.hint if is_tied else landscape.covariances.blocks)
    size = len(landscape.target)
    is_rotated = any(context.embedding is not None for context in landscape.contexts)
    if landscape.hint is None or is_rotated:
        require_memory(64 * size**2, "several observables with all their covariances")
        return _uncoupled(landscape)
    if size <= _SPLIT_COORDINATES:
        labels = _uncoupled(landscape)
        if (np.bincount(labels) ** 3).sum() <= DENSE_COORDINATES**3:
            return labels
    return landscape.hint


def _uncoupled(landscape: Landscape) -> Ints:
    """The classes between which no context has a covariance. A state's symmetries give them."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    linked = np.zeros((len(landscape.target),) * 2, bool)
    for index, context in enumerate(landscape.contexts):
        is_plain = context.embedding is None
        ties = np.abs(landscape.covariance(index)) > _UNCORRELATED if is_plain else True
        linked[np.ix_(context.terms, context.terms)] |= ties
    if landscape.shifts is not None:
        linked[landscape.shifts.projector.nonzero()] = True
    return connected_components(coo_array(linked), directed=False)[1].astype(np.int64)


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
        from scipy.sparse import csr_array

        assert landscape.columns is not None
        labels, self.shape = classes_of(landscape), landscape.columns.matrix.shape
        target, shifts = landscape.columns.scaled(), landscape.shifts
        self._groups = _grouped(labels, target if shifts is None else shifts.projector @ target)
        self._projectors = [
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
        self._precisions = csr_array(layout, (len(places), self._groups[-1].storage.stop))

    def __len__(self) -> int:
        return len(self._contexts)

    def at(self, weights: Floats) -> "ColumnDesign":
        matrix = weights @ self._precisions
        # A coordinate that no context reads has no target, and so no witness.
        matrix[self._diagonal[matrix[self._diagonal] == 0]] = 1.0
        solutions = []
        for group, projectors in zip(self._groups, self._projectors, strict=True):
            size = group.members.shape[1]
            blocks = matrix[group.storage].reshape(-1, size, size)
            if projectors is not None:
                blocks = _projected_blocks(blocks, projectors)
            solutions.append(_solved(blocks, group.targets))
        return ColumnDesign(self, weights, solutions)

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
    from scipy.linalg.lapack import dposv

    if len(blocks) == 1 and targets.size:
        _, solution, failed = dposv(blocks[0].T, targets[0], lower=True)
        if not failed:
            return solution[None]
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

    def witness(self, emphasis: Floats) -> Sparse:
        from scipy.sparse import csr_array

        pieces = []
        for group, part in zip(
            self._information._groups, self._emphasised(np.sqrt(emphasis)), strict=True
        ):
            rows, columns, real = group.places()
            pieces.append((part[real], rows, columns))
        values, rows, columns = map(np.concatenate, zip(*pieces, strict=True))
        witness = csr_array((values, (rows, columns)), self._information.shape)
        witness.eliminate_zeros()
        return witness

    def fragments(self, scales: Floats) -> list[Sparse]:
        """For each context, scores by observables, in the observables' own units."""
        from scipy.sparse import csr_array

        information, witness = self._information, self.witness(1 / scales**2)
        return [
            csr_array(weight * to_scores) @ witness[context.terms]
            for weight, to_scores, context in zip(
                self.weights, information._to_scores, information._contexts, strict=True
            )
        ]

    def _emphasised(self, factors: Floats) -> list[Floats]:
        groups = self._information._groups
        return [p * factors[g.columns][:, None] for g, p in zip(groups, self._parts, strict=True)]


def information_of(landscape: Landscape) -> Information | ColumnInformation:
    return Information(landscape) if landscape.columns is None else ColumnInformation(landscape)
