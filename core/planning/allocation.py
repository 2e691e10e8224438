"""Whole shots. A context too light to earn shots is removed, and the rest are solved again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..interfaces.config import Config
from ..interfaces.settings import DEFAULT_PRECISION
from ..kernels.information import Design, Information
from ..kernels.precisions import RIDGE
from ..model.arrays import Floats, Ints
from ..model.certificate import MIN_SHOTS
from ..model.landscape import Landscape
from ..model.limits import MAX_SHOTS
from .covers import complete_cover, small_cover, without_spare

_LIGHT = 1.3  # shots; a context that earns fewer is better removed than rounded up to MIN_SHOTS
_STEPS = 30
Remover = Callable[[Sequence[int], Sequence[int]], list[int]]


@dataclass(frozen=True)
class Budget:
    """Exactly `shots`, or else the fewest that reach `precision`."""

    shots: int | None
    precision: float

    def spread(self, weights: Floats, costs: Floats) -> Floats:
        """Shots, not yet whole, for contexts with these parts √(c·variance) of Φ."""
        if self.shots is not None:
            return self.shots * (weights / costs + 1e-300) / (weights / costs + 1e-300).sum()
        with np.errstate(over="ignore"):
            shots = weights / costs / self.precision * (weights.sum() / self.precision)
        if not shots.sum() <= MAX_SHOTS / 2:
            raise InputError(
                f"a precision of {self.precision:g} needs {shots.sum():.2g} shots: too many"
            )
        return shots

    def floored(self, shots: Floats) -> Floats:
        """With every context raised to the minimum; a fixed total takes that from the others."""
        if self.shots is None:
            return np.maximum(shots, MIN_SHOTS)
        low = np.zeros(len(shots), bool)
        while not low.all():
            scaled = shots * (self.shots - MIN_SHOTS * low.sum()) / shots[~low].sum()
            if not (scaled[~low] < MIN_SHOTS).any():
                return np.where(low, MIN_SHOTS, scaled)
            low |= scaled < MIN_SHOTS
        return np.full(len(shots), float(MIN_SHOTS))

    def whole(self, shots: Floats) -> Ints:
        if self.shots is None:
            return np.maximum(np.ceil(shots * (1 + 1e-7)), MIN_SHOTS).astype(np.int64)
        shots = self.floored(shots)
        whole = np.floor(shots).astype(np.int64)
        # One more shot lowers the variance by (ideal shots)² / (n (n + 1)), up to a common factor.
        order = np.argsort(-(shots**2) / (whole * (whole + 1.0)), kind="stable")
        whole[order[: max(0, self.shots - whole.sum())]] += 1
        whole[np.argmax(whole)] += self.shots - whole.sum()
        return whole


def budget_of(config: Config) -> Budget:
    return Budget(config.shots, config.precision or DEFAULT_PRECISION)


@dataclass(frozen=True)
class Allocation:
    members: Ints
    shots: Ints
    fragments: list[Floats]
    variance: float


def allocate(
    landscape: Landscape,
    weights: Floats,
    budget: Budget,
    cover: Sequence[int] = (),
    remove: Remover | None = None,
) -> Allocation:
    """`cover` fits the budget, and `remove` drops what it can of some members, in a given order."""
    contexts, target = landscape.contexts, landscape.target
    if not target.any():
        return Allocation(np.empty(0, int), np.empty(0, int), [], 0.0)

    def spare(members: Sequence[int], order: Sequence[int]) -> list[int]:
        return without_spare(contexts, target, members, order)

    members = list(range(len(contexts)))
    if remove is None:
        members = complete_cover(contexts, target, np.flatnonzero(weights > 0).tolist())
    options = [_Rounding(landscape, weights, budget, members, remove or spare)]
    if budget.shots is not None and MIN_SHOTS * len(options[0].members) > budget.shots / 3:
        # So tight that the cover matters more than the weights: start from a small one too.
        least = list(cover or small_cover(contexts, target))
        plain = [
            at
            for at in np.argsort(-weights)
            if (remove or contexts[at].embedding is None) and at not in least
        ]
        room = budget.shots // MIN_SHOTS - len(least)
        for extra in {0, room // 4, room // 2, room}:
            options.append(
                _Rounding(landscape, weights, budget, least + plain[:extra], remove or spare)
            )
        options = [option for option in options if MIN_SHOTS * len(option.members) <= budget.shots]
    return min((option.finish() for option in options), key=lambda found: found.variance)


class _Rounding:
    """Alternate between the best fragments for the shots and the best shots for the fragments."""

    def __init__(
        self,
        landscape: Landscape,
        weights: Floats,
        budget: Budget,
        members: Sequence[int],
        remove: Remover,
    ) -> None:
        self._budget, self._first = budget, np.sort(np.array(members))
        self._all, self._costs = (
            Information(landscape.subset(self._first), ridge=RIDGE),
            landscape.costs[self._first],
        )
        self._weights = weights[self._first]
        self._witness: Floats | None = None
        self._kept = np.arange(len(self._first))
        self._remove, self._vital = remove, np.zeros(len(self._first), bool)
        value = weights.sum() ** 2 + 1e-300  # variance times cost
        for step in range(_STEPS):
            going = self._light()
            self._kept = np.setdiff1d(self._kept, going)
            design = self._resolve()
            previous, value = value, design.variance * design.weights.sum()
            if len(going) and value > 1.002 * previous and self._recall(going, design):
                value = previous
            elif not len(going) and abs(value / previous - 1) < 1e-4 * (1 + step):
                break

    def _light(self) -> Ints:
        """Of two twins only one should go, so past the hopeless ones take a few at a time."""
        shots = self._ideal()
        least = np.clip(1e-4 * shots.sum(), _LIGHT, 4 * _LIGHT)  # a large budget misses even less
        light = self._kept[np.argsort(shots, kind="stable")[: (shots < least).sum()]]
        light = light[~self._vital[light]]
        left = self._remove(self.members.tolist(), self._first[light].tolist())
        most = int((shots < _LIGHT / 10).sum()) + 1 + len(shots) // 5
        return light[~np.isin(self._first[light], left)][:most]

    def _recall(self, gone: Ints, design: Design) -> bool:
        """A context with no variance earns no shots, yet may be the one that matters most."""
        prices = self._all.subset(gone).prices(design.witness)
        if prices.max() < 20 * np.sqrt(design.variance / design.weights.sum()):
            return False
        dearest = gone[prices >= prices.max() / 2]
        self._vital[dearest], self._kept = True, np.union1d(self._kept, dearest)
        self._resolve()
        return True

    @property
    def members(self) -> Ints:
        return self._first[self._kept]

    def _ideal(self) -> Floats:
        return self._budget.spread(self._weights[self._kept], self._costs[self._kept])

    def _design(self, shots: Floats) -> Design:
        return self._all.subset(self._kept).at(shots * self._costs[self._kept], self._witness)

    def _resolve(self) -> Design:
        design = self._design(self._budget.floored(self._ideal()))
        self._weights[self._kept], self._witness = design.weights * design.prices, design.witness
        return design

    def finish(self) -> Allocation:
        shots = self._budget.whole(self._ideal())
        design = self._design(shots.astype(float))
        return Allocation(self.members, shots, design.fragments(), design.variance)
