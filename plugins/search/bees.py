"""An artificial bee colony with a periodic genetic stage, as Zahariev and Glezakou describe it."""

import numpy as np

from shotcert import InputError
from shotcert.toolkit import Ints

from .spaces import Candidate, Space, SpaceSearch

_RANK_POWER = 1.5  # onlookers choose by rank, so that the scale of the fitness does not matter


class BeeColony(SpaceSearch):
    """`colony` sources, each left after `patience` failures; crossover every `period` cycles."""

    def __init__(self, *, colony: int = 10, patience: int = 20, period: int = 3) -> None:
        if colony < 2 or patience < 1 or period < 1:
            raise InputError("colony must be 2 or more, and patience and period 1 or more")
        self.colony, self.patience, self.period = colony, patience, period

    def _explore(self, space: Space) -> None:
        hive = _Hive(space, self.colony)
        cycle = 0
        while not space.spent:
            hive.forage(np.arange(self.colony))  # employed bees: one at each source
            hive.forage(hive.onlookers())
            hive.scout(self.patience)
            cycle += 1
            if cycle % self.period == 0:
                hive.breed()


class _Hive:
    def __init__(self, space: Space, size: int) -> None:
        self.space = space
        seeds = list(dict.fromkeys(space.seeds))
        pool = seeds + [space.fresh() for _ in range(size - len(seeds))]
        values = space.fitness(pool)
        best = np.argsort(values, kind="stable")[:size]
        self.sources = [pool[at] for at in best]
        self.values = values[best]
        self.failures = np.zeros(size, int)

    def ranking(self) -> Ints:
        return np.argsort(self.values, kind="stable")

    def onlookers(self) -> Ints:
        """As many visits as there are sources, drawn in favour of the best."""
        size = len(self.sources)
        ranks = 1 + np.argsort(self.ranking())
        chances = 1 / ranks**_RANK_POWER
        return self.space.random.choice(size, size, p=chances / chances.sum())

    def forage(self, visited: Ints) -> None:
        partners = self.space.random.integers(len(self.sources), size=len(visited))
        moves = [
            self.space.move(self.sources[a], self.sources[b])
            for a, b in zip(visited, partners, strict=True)
        ]
        self._offer(visited, moves)

    def scout(self, patience: int) -> None:
        """Restart the sources that have stopped improving, all but the best."""
        stale = [at for at in self.ranking()[1:] if self.failures[at] > patience]
        self.values[stale] = np.inf
        self._offer(np.array(stale, int), [self.space.fresh() for _ in stale])

    def breed(self) -> None:
        """Children of the better half challenge the worse half."""
        ranking = self.ranking()
        half = len(ranking) // 2
        elite = ranking[: max(2, half)]  # a child needs two parents
        rest = ranking[half:]
        pairs = [self.space.random.choice(elite, 2, replace=False) for _ in rest]
        self._offer(rest, [self.space.cross(self.sources[a], self.sources[b]) for a, b in pairs])

    def _offer(self, places: Ints, candidates: list[Candidate]) -> None:
        if not candidates or self.space.spent:
            return
        values = self.space.fitness(candidates)
        for at, candidate, value in zip(places, candidates, values, strict=True):
            if value < self.values[at] and candidate not in self.sources:
                self.sources[at] = candidate
                self.values[at] = value
                self.failures[at] = 0
            else:
                self.failures[at] += 1
