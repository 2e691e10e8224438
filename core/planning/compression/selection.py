"""Choose covering sub-dictionaries. The fitness of one is its Φ, from a full solve."""

import hashlib
import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...interfaces.protocols import SolveRequest, Subset, SubsetProblem
from ...interfaces.registry import blaming
from ...kernels.information.design import Information
from ...kernels.runtime.blas_threads import serial_blas
from ...model.arrays import Floats
from ...model.landscape import Landscape
from ..control.checkpoint import Checkpoint
from ..solving.covers import complete_cover, without_spare
from ..solving.solver import Solved, Solver
from ..solving.workspace import Workspace

log = logging.getLogger("shotcert")
_GAP = 1e-4  # enough to rank subsets; the chosen ones are solved again
_IN_USE = 1e-7  # of Φ: a context with less weight counts as unused

# Every step costs solves, so large subsets change by several contexts at once.
_SINGLE_STEPS = 40  # contexts, up to about which a step adds or removes only one
_SHRINK_PARTS = 5  # a step removes one such part of the contexts that are too many
_REMOVALS_TRIED = 6  # in a step that removes only one
_ADDITIONS_TRIED = 2  # each takes a solve, and later ones seldom win

_COLUMN_GAP = 1e-2  # the same for several observables, whose solver is slow to gain digits
_SEEDS = 8  # the solved subsets nearest in size, from which a search starts
_PENALTY = 100  # times the worst Φ, for each context: any subset that fits beats one too large
_LOG_MARGIN = 1e-5  # so that an upper bound is not rounded down when shown with six digits

# An outsider lowers Φ only at a price above 1. Its appeal grows from just below that, and is
# clipped, so that every context keeps a chance and none takes all of it.
_APPEALING_PRICE = 0.98
_LEAST_EXCESS = 1e-3  # so that every context has some chance to be drawn
_MOST_EXCESS = 0.2  # so that no single one takes every draw


@dataclass(frozen=True)
class Trial:
    weights: Floats
    witness: Floats

    @property
    def value(self) -> float:
        return float(self.weights.sum())


def _try(solver: Solver, landscape: Landscape, weights: Floats) -> Trial:
    gap = _GAP if landscape.columns is None else _COLUMN_GAP
    with serial_blas(alone=False):
        solved = solver.solve(landscape, SolveRequest(gap, weights))
    return Trial(solved.weights, solved.witness)


class Selector:
    """Solves subsets of one dictionary, and remembers every answer."""

    def __init__(self, work: Workspace, full: Solved, checkpoint: Checkpoint) -> None:
        self._work = work
        self._full = full
        self._checkpoint = checkpoint
        self._contexts = full.contexts
        self._target = full.landscape.target
        self._information = Information(full.landscape)
        self._name = hashlib.sha256(b"|".join(c.key() for c in full.contexts)).hexdigest()[:12]
        self.trials: dict[Subset, Trial] = {}

    def values(self, subsets: Sequence[Subset]) -> list[float]:
        """Φ of each subset: remembered, read from the checkpoint, or solved now in parallel."""
        work = self._work
        saved = self._checkpoint.fitness
        keys = {subset: f"{self._name}{subset}" for subset in subsets if subset not in self.trials}
        jobs = {
            subset: work.executor.submit(
                _try,
                work.solver,
                self._full.landscape.subset(subset),
                self._full.weights[list(subset)],
            )
            for subset, key in keys.items()
            if key not in saved
        }
        for subset, key in keys.items():
            trial = jobs[subset].result() if subset in jobs else Trial(*map(np.array, saved[key]))
            self.trials[subset] = trial
            if work.config.checkpoint is not None:
                saved[key] = (trial.weights.tolist(), trial.witness.tolist())
        self._checkpoint.save(now=False)
        return [self.trials[subset].value for subset in subsets]

    def best(self, size: int) -> Subset | None:
        """The best so far with at most this many contexts."""
        fits = (subset for subset in self.trials if len(subset) <= size)
        return min(fits, key=lambda subset: (self.trials[subset].value, len(subset)), default=None)

    def shrink(self, down_to: int) -> None:
        """From the contexts in use, remove the one that is missed least while a cover remains."""
        used = np.flatnonzero(self._full.weights > _IN_USE * self._full.upper).tolist()
        subset = tuple(sorted(complete_cover(self._contexts, self._target, used)))
        self.values([subset])
        while len(subset) > down_to and not self._work.clock.deadline.expired:
            options = self._smaller(subset, down_to)
            if not options:
                break
            subset = self._fittest(options)

    def _smaller(self, subset: Subset, down_to: int) -> list[Subset]:
        """Covers that are left when some of the lightest contexts go."""
        lightest = [subset[at] for at in np.argsort(self.trials[subset].weights, kind="stable")]
        stride = max(1, (len(subset) - max(down_to, _SINGLE_STEPS)) // _SHRINK_PARTS)
        keep = len(subset) - stride
        options = [
            tuple(without_spare(self._contexts, self._target, subset, lightest[skip:], keep))
            for skip in range(1 if stride > 1 else _REMOVALS_TRIED)
        ]
        return [option for option in options if len(option) < len(subset)]

    def _fittest(self, options: Sequence[Subset]) -> Subset:
        return options[int(np.argmin(self.values(options)))]

    def enlarge(self, cover: Sequence[int], up_to: int) -> None:
        """From a small cover, add the contexts that the witness prices highest."""
        subset = tuple(sorted(cover))
        self.values([subset])
        while len(subset) < up_to and not self._work.clock.deadline.expired:
            options = self._larger(subset, up_to)
            if not options:
                break
            subset = self._fittest(options)

    def _larger(self, subset: Subset, up_to: int) -> list[Subset]:
        """Covers with some of the dearest outsiders added, if any would lower Φ."""
        prices = self._information.prices(self.trials[subset].witness)
        dear = [
            at for at in np.argsort(-prices).tolist() if prices[at] > 1 + _GAP and at not in subset
        ]
        if not dear:
            return []
        stride = min(up_to - len(subset), 1 + len(subset) // _SINGLE_STEPS)
        options = [
            self._repair([*subset, *dear[skip : skip + stride]], up_to)
            for skip in range(_ADDITIONS_TRIED)
        ]
        return [option for option in options if len(option) > len(subset)]

    def search(self, size: int, evaluations: int) -> None:
        """Let the configured GlobalSearch improve on the best of at most `size` contexts."""
        config = self._work.config
        penalty = _PENALTY * max(trial.value for trial in self.trials.values())

        def fitness(subsets: Sequence[Subset]) -> list[float]:
            subsets = [self._repair(subset, size) for subset in subsets]
            values = iter(self.values([subset for subset in subsets if len(subset) <= size]))
            return [next(values) if len(s) <= size else penalty * len(s) for s in subsets]

        by_nearness = sorted(self.trials, key=lambda s: (abs(len(s) - size), self.trials[s].value))
        starts = [self.best(size) or by_nearness[0], *by_nearness[:_SEEDS]]
        seeds = [self._by_weight(subset) for subset in starts]
        problem = SubsetProblem(
            len(self._contexts),
            fitness,
            lambda items, _: self._repair(items, size),
            evaluations,
            seeds,
            self._appeal,
            seed=config.seed + size,
            deadline=self._work.clock.deadline,
        )
        search = config.plugin("search", config.search)
        with blaming("search", config.search):
            fitness([search.best_subset(problem)])
        self._checkpoint.save()
        if best := self.best(size):
            log.info("%d contexts: Φ ≤ %.6g", size, self.trials[best].value * (1 + _LOG_MARGIN))

    def _by_weight(self, subset: Subset) -> Subset:
        return tuple(subset[at] for at in np.argsort(-self.trials[subset].weights, kind="stable"))

    def _repair(self, items: Sequence[int], size: int) -> Subset:
        """Complete the cover, then drop spare contexts from the back until `size` are left."""
        members = complete_cover(self._contexts, self._target, list(items))
        kept = without_spare(self._contexts, self._target, members, reversed(members), size)
        return tuple(sorted(kept))

    def _appeal(self, subset: Subset) -> Floats:
        """What each context promises: a member by its weight, and an outsider by its price."""
        trial = self.trials.get(subset)
        if trial is None:
            return np.ones(len(self._contexts))
        prices = self._information.prices(trial.witness)
        appeal = np.clip(prices - _APPEALING_PRICE, _LEAST_EXCESS, _MOST_EXCESS) ** 2
        appeal[list(subset)] = np.sqrt(trial.weights / (trial.value or 1))
        return appeal
