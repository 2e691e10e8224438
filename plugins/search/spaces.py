"""Subsets and boxes behind one set of moves, with a budget and a cache of every fitness."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from shotcert.toolkit import BoxProblem, Floats, Ints, Subset, SubsetProblem

Candidate = tuple[Any, ...]

# A known candidate costs no evaluation, so only a limit on proposals ends a small space's search.
_PROPOSALS_AN_EVALUATION = 3
_SPARE_PROPOSALS = 20  # so that a tiny budget survives a few repeats

_TINY = 1e-300  # keeps the logarithm of an appeal of 0 finite
_BORROWING = 0.3  # the chance that a move takes its newcomers from the partner
_LAST_NEWCOMER = 0.7  # the chance that no more join after each one: most moves add one
_EVICTING = 0.5  # the chance that a move drops a member itself, and does not leave it to repair
_EVICTED_NEXT = 0.25  # the chance of each member to be that one, from the least appealing up

_STEP_POWERS = (-4, -0.5)  # of ten, times the box's side: steps both polish and explore
_OVERSHOOT = 0.25  # how far a child may lie beyond its parents, lest the colony only contract


class Space:
    seeds: Sequence[Candidate] = ()

    def __init__(self, problem: SubsetProblem | BoxProblem) -> None:
        self.budget = problem.evaluations
        self.deadline = problem.deadline
        self.random = np.random.default_rng(problem.seed)
        self.known: dict[Candidate, float] = {}
        self._proposed = 0

    @property
    def spent(self) -> bool:
        """Out of evaluations or time, or the moves keep finding what is known."""
        repeating = self._proposed > _PROPOSALS_AN_EVALUATION * self.budget + _SPARE_PROPOSALS
        return len(self.known) >= self.budget or repeating or self.deadline.expired

    @property
    def best(self) -> Candidate:
        return min(self.known, key=self.known.__getitem__)

    def fitness(self, candidates: Sequence[Candidate]) -> Floats:
        """Candidates past the budget get infinity."""
        new = [c for c in dict.fromkeys(candidates) if c not in self.known]
        least = 0 if self.known else 1  # even without a budget there must be a best
        new = new[: max(self.budget - len(self.known), least)]
        self._proposed += len(candidates)
        if new:
            self.known.update(zip(new, self._evaluate(new), strict=True))
        return np.array([self.known.get(candidate, np.inf) for candidate in candidates])

    def _evaluate(self, candidates: Sequence[Candidate]) -> Sequence[float]:
        raise NotImplementedError

    def fresh(self) -> Candidate:
        raise NotImplementedError

    def move(self, candidate: Candidate, partner: Candidate) -> Candidate:
        """A small change, which may borrow from the partner."""
        raise NotImplementedError

    def cross(self, first: Candidate, second: Candidate) -> Candidate:
        raise NotImplementedError


class Subsets(Space):
    """Every move ends in the problem's repair, so each candidate is admissible."""

    def __init__(self, problem: SubsetProblem) -> None:
        super().__init__(problem)
        self.problem = problem
        self.seeds = [self._repaired(seed) for seed in problem.seeds]

    def _evaluate(self, candidates: Sequence[Candidate]) -> Sequence[float]:
        return self.problem.fitness(candidates)

    def _repaired(self, items: Sequence[int]) -> Subset:
        wanted = list(dict.fromkeys(map(int, items)))
        return tuple(sorted(map(int, self.problem.repair(wanted, self.random))))

    def fresh(self) -> Subset:
        return self._repaired(self.random.permutation(self.problem.size)[:1].tolist())

    def move(self, candidate: Candidate, partner: Candidate) -> Subset:
        """Put an outsider first and the least appealing members last, where repair drops them."""
        merit = self._noisy_merit(candidate)
        outside = self._outsiders(candidate, partner)
        joining = outside[np.argsort(-merit[outside])[: self.random.geometric(_LAST_NEWCOMER)]]
        staying = sorted(candidate, key=lambda item: -merit[item])
        if staying and self.random.random() < _EVICTING:
            del staying[max(0, len(staying) - self.random.geometric(_EVICTED_NEXT))]
        return self._repaired([*joining, *staying])

    def _noisy_merit(self, candidate: Candidate) -> Floats:
        """With Gumbel noise, sorting by it draws items in proportion to their appeal."""
        size, appeal = self.problem.size, self.problem.appeal
        merit = np.zeros(size) if appeal is None else np.log(appeal(candidate) + _TINY)
        return merit + self.random.gumbel(size=size)

    def _outsiders(self, candidate: Candidate, partner: Candidate) -> Ints:
        """The items that may join: at times the partner's alone, and otherwise all."""
        if self.random.random() < _BORROWING:
            borrowed = np.setdiff1d(partner, candidate).astype(int)
            if len(borrowed):
                return borrowed
        return np.setdiff1d(np.arange(self.problem.size), candidate)

    def cross(self, first: Candidate, second: Candidate) -> Subset:
        shared, single = np.intersect1d(first, second), np.setxor1d(first, second)
        return self._repaired([*shared, *self.random.permutation(single)])


class Box(Space):
    def __init__(self, problem: BoxProblem) -> None:
        super().__init__(problem)
        self.problem = problem

    def _evaluate(self, candidates: Sequence[Candidate]) -> Sequence[float]:
        return self.problem.fitness([np.array(candidate) for candidate in candidates])

    def _inside(self, point: Floats) -> Candidate:
        return tuple(np.clip(point, self.problem.lower, self.problem.upper).tolist())

    def fresh(self) -> Candidate:
        return self._inside(self.random.uniform(self.problem.lower, self.problem.upper))

    def move(self, candidate: Candidate, partner: Candidate) -> Candidate:
        """Along the line to the partner, plus a step whose size is random on a log scale."""
        point = np.array(candidate)
        span = np.subtract(self.problem.upper, self.problem.lower)
        step = span * 10 ** self.random.uniform(*_STEP_POWERS) * self.random.normal(size=len(point))
        return self._inside(point + self.random.uniform(-1, 1) * (point - partner) + step)

    def cross(self, first: Candidate, second: Candidate) -> Candidate:
        mix = self.random.uniform(-_OVERSHOOT, 1 + _OVERSHOOT)
        return self._inside(mix * np.array(first) + (1 - mix) * np.array(second))


class SpaceSearch:
    """A GlobalSearch that is written once for both spaces."""

    def best_subset(self, problem: SubsetProblem) -> Subset:
        space = Subsets(problem)
        self._explore(space)
        return space.best

    def best_point(self, problem: BoxProblem) -> Floats:
        space = Box(problem)
        self._explore(space)
        return np.array(space.best)

    def _explore(self, space: Space) -> None:
        raise NotImplementedError
