"""Several observables as a few vectors over the coordinates.

M is block diagonal by the state's symmetry classes, and most observables lie in one class or few.
So observables of different classes share a row, and a row is solved for as one Hamiltonian is.
"""

from dataclasses import dataclass

import numpy as np

from ...model.arrays import Floats, Ints
from ...model.libraries import sparse
from ...model.observables import Sparse


@dataclass(frozen=True)
class Stack:
    """Row r has the observable owners[r, c] on class c, or none if that is `count`."""

    rows: Floats
    owners: Ints
    classes: Ints
    count: int

    @classmethod
    def of(cls, table: Sparse, classes: Ints) -> "Stack":
        """From a table of coordinates by observables."""
        entries, count = table.tocoo(), table.shape[1]
        pairs, which = np.unique(classes[entries.row] * count + entries.col, return_inverse=True)
        labels, observables = np.divmod(pairs, count)
        places = np.arange(len(pairs)) - np.searchsorted(labels, labels)
        owners = np.full((places.max(initial=0) + 1, classes.max() + 1), count, np.int32)
        owners[places, labels] = observables
        rows = np.zeros((len(owners), len(classes)))
        rows[places[which], entries.row] = entries.data
        return cls(rows, owners, classes, count)

    def sums(self, rows: Floats) -> Floats:
        """Of each observable's entries."""
        size = len(self.classes)
        by_class = rows @ sparse.csr_array((np.ones(size), (np.arange(size), self.classes)))
        return np.bincount(self.owners.ravel(), by_class.ravel(), self.count + 1)[:-1]

    def spread(self, values: Floats) -> Floats:
        """One value for each observable, at each of its entries."""
        return np.append(values, 0.0)[self.owners].take(self.classes, axis=1)

    def table(self, rows: Floats, coordinates: Ints | slice = slice(None)) -> Sparse:
        """The inverse of `of`, for rows whose entries stand for these coordinates."""
        owners = self.owners[:, self.classes[coordinates]]
        kept = (rows != 0) & (owners < self.count)
        places = np.nonzero(kept)[1].astype(np.int32), owners[kept]
        return sparse.csr_array((rows[kept], places), (rows.shape[1], self.count))

    def sketch(self, rows: Floats, shares: Floats, size: int) -> Floats:
        """At most `size` rows, whose squares add up to those of all on average."""
        if len(rows) <= size:
            return rows
        ranks = np.argsort(-np.append(shares, 0.0)[self.owners], axis=0, kind="stable")
        matrix, found = mixing(len(rows), size), np.empty((size, rows.shape[1]))
        for label, order in enumerate(ranks.T):
            own = np.flatnonzero(self.classes == label)
            found[:, own] = matrix[:, np.argsort(order)] @ rows.take(own, axis=1)
        return found


def mixing(count: int, size: int) -> Floats:
    """It keeps the first `size`/2 of `count` rows, and adds up the others with random signs."""
    ranks, kept, matrix = np.arange(count), size // 2, np.zeros((size, count))
    places = np.where(ranks < kept, ranks, kept + ranks % (size - kept))
    matrix[places, ranks] = np.random.default_rng(count).choice([-1.0, 1.0], count)
    return matrix
