"""A primal-dual interior-point method with one variable for each context.

    2Φ = min over w ≥ 0 of hᵀM(w)⁻¹h + Σ w_l        gradient_l = 1 - ν_l²

Every iterate gives a bracket, U = Σ w_l ν_l and L = hᵀy / max ν_l. Contexts that are far from
earning shots leave the working set, and return if their price rises; L always covers them all.
"""

import numpy as np

from shotcert.toolkit import (
    Design,
    Floats,
    Information,
    Ints,
    Landscape,
    Shares,
    Solution,
    SolveRequest,
)

from . import columns
from .reach import reach

_MARGIN = 0.7  # aim a little inside the gap: the verifier also pays for rounding
_PATIENCE = 20  # steps without progress, which means that rounding has the last word
_ROUGH_GAP = 1e-3  # from here on, single precision is plenty
_FIRST_ACCURACY = 1e-4  # of the witness, which need not be better while the gap is wide
_DOUBT = 10  # times the accuracy
_SMALL = 400  # contexts; below this a working set saves nothing


class Native:
    solves_sectors = True

    def __init__(self, *, max_steps: int = 100) -> None:
        self.max_steps = max_steps

    def solve(self, landscape: Landscape, request: SolveRequest) -> Solution:
        # With general embeddings, touching every coordinate does not keep M invertible.
        may_shrink = all(context.embedding is None for context in landscape.contexts)
        information = Information(landscape, rough=request.gap >= _ROUGH_GAP)
        run = _Run(information, may_shrink and len(landscape.contexts) > _SMALL, request.gap)
        goal = _MARGIN * request.gap
        run.warm_up(request, goal)
        stalled, careful_until = 0, np.inf
        for _ in range(self.max_steps):
            if stalled == _PATIENCE and run.may_shrink:
                run.readmit_all()
                stalled = 0
            if run.gap <= goal or stalled == _PATIENCE or request.deadline.expired:
                break
            before, barrier = run.gap, run.barrier
            run.step(careful=run.gap > careful_until)
            closing = run.gap < 0.95 * before or 0.3 * run.gap < run.barrier < 0.7 * barrier
            stalled = 0 if closing else stalled + 1
            if stalled == 3:
                careful_until = run.gap / 10
        fragments = [np.zeros(context.width) for context in landscape.contexts]
        for index, fragment in zip(run.best_members, run.best.fragments(), strict=True):
            fragments[index] = fragment
        if run.gap <= request.gap:
            return Solution(fragments, run.witness, "optimal")
        return Solution(
            fragments, run.witness, "time_limit" if request.deadline.expired else "inaccurate"
        )

    def share(self, landscape: Landscape, request: SolveRequest) -> Shares:
        return columns.share(landscape, request, self.max_steps)


class _Run:
    """The iterate on the working set `members`, and the best of both bounds so far."""

    design: Design
    best: Design
    best_members: Ints
    witness: Floats
    prices: Floats  # of every context
    slacks: Floats

    def __init__(self, everything: Information, may_shrink: bool, gap: float) -> None:
        self.accuracy = (
            min(max(1e-3 * gap, 1e-10), 1e-4) if gap < _ROUGH_GAP else min(0.02 * gap, 1e-3)
        )
        self.everything = self.working = everything
        self.members, self.may_shrink = np.arange(len(everything)), may_shrink
        self.returned = np.zeros(len(everything), bool)  # these stay, or the set could cycle
        self.lower, self.upper = -np.inf, np.inf

    @property
    def gap(self) -> float:
        return self.upper / self.lower - 1 if self.lower > 0 else np.inf

    @property
    def barrier(self) -> float:
        """The part of the gap that μ accounts for."""
        return float(self.design.weights @ self.slacks / self.upper)

    def warm_up(self, request: SolveRequest, goal: float) -> None:
        """A few steps of w ← w·ν find each weight's order of magnitude, with no Hessian."""
        weights = np.ones(len(self.members))
        if request.weights is not None and request.weights.any():
            weights = request.weights + 0.1 * request.weights.mean()
        self._move(weights, None)
        for power in (1, 1, 1.5, 1.7) if request.weights is None else (1, 1.5):
            if self.gap <= goal or request.deadline.expired:
                break
            design = self.design
            total = design.weights @ design.prices
            weights = design.weights * (design.prices / design.prices.max()) ** power
            weights = np.maximum(weights / weights.sum(), 1e-14) * total
            self._move(weights, design.witness)
        self._centre()

    def readmit_all(self) -> None:
        """Give up the working set, and go on from the best weights so far."""
        weights = np.full(len(self.everything), self.gap * self.upper / len(self.everything))
        weights[self.best_members] += self.best.weights
        self.working, self.members, self.may_shrink = (
            self.everything,
            np.arange(len(weights)),
            False,
        )
        self._move(weights, self.design.witness)
        self._centre()

    def _centre(self) -> None:
        self.slacks = np.maximum(1 - self.prices**2, 0) + min(max(0.3 * self.gap, 1e-9), 0.1)

    def step(self, careful: bool) -> None:
        """Mehrotra's predictor and corrector towards w∘s = μ, s = 1 - ν².

        Long steps can circle when prices react sharply to small weights: `careful` shortens them.
        """
        weights, slacks, prices = self.design.weights, self.slacks, self.design.prices
        # Where ν > 1 use 2(1/ν - 1) for the gradient: it is linear in w for a context on its own.
        above = np.maximum(prices, 1)
        gradient = np.where(prices > 1, 2 * (1 / above - 1), 1 - prices**2)
        newton = self.design.newton(above**3 * slacks / weights)

        def towards(products: Floats | float, keep: float) -> tuple[Floats, Floats, float, float]:
            change = newton(above**3 * (products / weights - gradient))
            slack_change = (products - slacks * change) / weights - slacks
            return (
                change,
                slack_change,
                reach(weights, change, keep),
                reach(slacks, slack_change, keep),
            )

        mu = weights @ slacks / len(weights)
        change, slack_change, a, b = towards(0.0, 0.0)
        ratio = (weights + a * change) @ (slacks + b * slack_change) / len(weights) / mu
        if careful:
            off_centre = prices.max() - 1 > mu / weights.mean()
            change, slack_change, a, b = towards(mu * (1.0 if off_centre else 0.2), 0.4)
        else:
            centre = mu * np.clip(ratio**3, 0.02, 0.8)
            change, slack_change, a, b = towards(centre - change * slack_change, 0.05)
            # One small weight should not hold all the others back: go further, and stop that one.
            a, b = min(1.0, 1.5 * a), min(1.0, 1.5 * b)
        weights = np.maximum(weights + a * change, 0.05 * weights)
        self.slacks = np.maximum(slacks + b * slack_change, 0.05 * slacks)
        self._move(self._revise(weights) if self.may_shrink else weights, self.design.witness)

    def _revise(self, weights: Floats) -> Floats:
        """Choose the next working set, and return its weights."""
        count, mu = len(self.everything), weights @ self.slacks / len(weights)
        all_weights, all_slacks = np.zeros(count), np.zeros(count)
        all_weights[self.members], all_slacks[self.members] = weights, self.slacks
        inside, distance = all_weights > 0, 1 - self.prices
        band = min(max(0.5 * np.sqrt(max(self.gap, 0)), 0.02), 0.15)
        settled = self.gap < 0.1 and self.prices.max() < 1.05  # or the prices would mislead
        leaving = inside & (distance > band) & ~self.returned & settled
        if leaving.sum() > 0.2 * len(weights):
            leaving[self.members] &= ~self.working.leaning_on(weights, leaving[self.members], 0.5)
        wanted = inside & ~leaving if leaving.sum() > 0.2 * len(weights) else inside.copy()
        wanted |= distance < min(self.gap, band / 4)
        if (wanted == inside).all():
            return weights
        self.returned |= wanted & ~inside
        entering = wanted & ~inside
        all_slacks[entering] = np.maximum(2 * distance[entering], min(self.gap, band))
        all_weights[entering] = mu / all_slacks[entering]
        self.members = np.flatnonzero(wanted)
        self.working, self.slacks = self.everything.subset(self.members), all_slacks[wanted]
        return all_weights[wanted]

    def _move(self, weights: Floats, guess: Floats | None) -> None:
        accuracy = max(self.accuracy, min(_FIRST_ACCURACY, 0.1 * min(self.gap, 1) ** 2))
        self.design = design = self.working.at(weights, guess, accuracy)
        whole = len(self.members) == len(self.everything)
        self.prices = design.prices if whole else self.everything.prices(design.witness)
        # An inexact witness may understate the upper bound, which would then never be replaced.
        doubt = _DOUBT * design.accuracy if design.accuracy > self.accuracy else 0.0
        if (upper := float(weights @ design.prices) * (1 + doubt)) < self.upper:
            self.upper, self.best, self.best_members = upper, design, self.members
        if (lower := design.variance / self.prices.max()) > self.lower:
            self.lower, self.witness = lower, design.witness / self.prices.max()
