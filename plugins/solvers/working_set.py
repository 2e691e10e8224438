"""The contexts that the native solver steps on. The others are only priced."""

import numpy as np

from shotcert.toolkit import BlockCovariance, Floats, Information, Ints, Landscape, Tangent, require

# Contexts below which a working set saves nothing. From cold, more of them prove idle.
_SMALL, _SMALL_IF_COLD = 400, 150
_SHORTLIST_STEPS = 3  # which find each weight's order of magnitude
_SHORTLISTED = 1.5  # terms' worth of all readings that a context must make
_SETTLED_GAP, _SETTLED_PRICE = 0.1, 1.3  # above either, low prices would mislead
# A context leaves once its price is a band below 1: this times the root of the gap, within limits.
_BAND = 0.1
_NARROWEST, _WIDEST = 0.005, 0.15
_DUE = 0.25  # of the band: so near to 1, a context enters
_WORTH_LEAVING = 0.05  # of the members; fewer do not repay a new subset
_VITAL = 0.9  # of a term's weight, which may not leave at once
_UNMOVED = 1.01  # a price that would rise by more on leaving is low only for its own weight
_ROOM = 0.25  # of the members, at most, enter at once: the dearest make most others needless


class WorkingSet:
    def __init__(self, landscape: Landscape, everything: Information, is_cold: bool) -> None:
        self._landscape, self.everything = landscape, everything
        self.members, self.information = np.arange(len(everything)), everything
        # With general embeddings, touching every coordinate does not keep M invertible.
        is_plain = all(context.embedding is None for context in landscape.contexts)
        self.may_shrink = is_plain and len(everything) > (_SMALL_IF_COLD if is_cold else _SMALL)
        self._has_left = np.zeros(len(everything), bool)  # once only, or the set could cycle

    @property
    def is_whole(self) -> bool:
        return len(self.members) == len(self.everything)

    def first_weights(self) -> Floats:
        """For a solve with no warm start. A block covariance begins with a shortlist."""
        structure, is_large = self._landscape.covariances, len(self.members) > _SMALL
        if not (self.may_shrink and is_large and isinstance(structure, BlockCovariance)):
            return np.ones(len(self.members))
        members, weights = _shortlist(self._landscape, structure)
        self._choose(members)
        return weights

    def give_up(self) -> None:
        self.members, self.information = np.arange(len(self.everything)), self.everything
        self.may_shrink = False

    def revise(
        self, weights: Floats, slacks: Floats, tangent: Tangent, prices: Floats, gap: float
    ) -> tuple[Floats, Floats]:
        """Choose the next members by the prices of all, and return their weights and slacks."""
        inside, distance = np.zeros(len(prices), bool), 1 - prices
        inside[self.members] = True
        band = min(max(_BAND * np.sqrt(max(gap, 0)), _NARROWEST), _WIDEST)
        leaving = (distance > band)[self.members] & ~self._has_left[self.members]
        leaving &= gap < _SETTLED_GAP and prices.max() < _SETTLED_PRICE
        if leaving.mean() > _WORTH_LEAVING:
            leaving &= ~self.information.leaning_on(weights, leaving, _VITAL)
            leaving &= tangent.prices_without(leaving) < _UNMOVED * tangent.prices
        leaving &= leaving.mean() > _WORTH_LEAVING
        due = np.flatnonzero(~inside & (distance < min(gap, _DUE * band)))
        entering = due[np.argsort(distance[due], kind="stable")[: 1 + int(_ROOM * len(weights))]]
        if not (len(entering) or leaving.any()):
            return weights, slacks
        self._has_left[self.members[leaving]] = True
        new_slacks = np.maximum(2 * distance[entering], min(gap, band))
        new_weights = weights @ slacks / len(weights) / new_slacks
        members = np.append(self.members[~leaving], entering)
        order = np.argsort(members)
        self._choose(members[order])
        return (
            np.append(weights[~leaving], new_weights)[order],
            np.append(slacks[~leaving], new_slacks)[order],
        )

    def _choose(self, members: Ints) -> None:
        self.members, self.information = members, self.everything.subset(members)


def _shortlist(landscape: Landscape, structure: BlockCovariance) -> tuple[Ints, Floats]:
    """The contexts that would do most of the reading if no terms were correlated, with weights."""
    sparse = require("scipy.sparse")
    (offsets, terms), costs, target = landscape.incidence, landscape.costs, landscape.target
    pointers = offsets.astype(np.int32) if offsets[-1] < 2**31 else offsets
    reads = sparse.csr_array((np.ones(len(terms)), terms, pointers), (len(costs), len(target)))
    variances = structure.diagonal + structure.loadings**2
    needs = (variances / (variances.max() or 1.0) + 1e-9) * (target / np.abs(target).max()) ** 2
    weights, readers = np.ones(len(costs)), reads.T
    for _ in range(_SHORTLIST_STEPS):
        shots = np.maximum(readers @ (weights / costs), 1e-150)
        squares = reads @ (needs / shots**2) / costs
        weights = weights * (squares / squares.max()) ** 0.75
        weights = np.maximum(weights / weights.sum(), 1e-14)
    shots = np.maximum(readers @ (weights / costs), 1e-150)
    chosen = weights / costs * (reads @ (1 / shots)) > _SHORTLISTED
    if (unread := readers @ chosen == 0).any():
        chosen |= reads @ unread > 0
    return np.flatnonzero(chosen), weights[chosen]
