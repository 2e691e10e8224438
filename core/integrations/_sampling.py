"""How many shots each circuit of a plan gets, first in a pilot and then in earnest. No SDK here."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError, counted
from ..execution.blocks import Demand
from ..execution.jobs import JobError, Runner, Stage
from ..execution.results import Estimate, Estimates
from ..execution.reweighting import with_shots
from ..execution.scoring import MOST_HIDDEN, Moments, Scorer
from ..model.arrays import Floats, Ints
from ..model.certificate import MIN_SHOTS
from ..model.circuit import Circuit, Gate
from ..model.state import State
from ..planning.allocation import Budget
from ..plans import Plan, contents_of

_LEAST_PILOT = 16  # shots a circuit
_UNSEEN = 3  # an outcome that n shots missed may still have the chance 3/n
_HIDDEN_SHARE = 0.4  # of the precision, which widens the error bar by 8% at most
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Setting:
    """A basis change, and the only `qubits` that need measuring after it."""

    gates: list[Gate]
    qubits: list[int]


@dataclass(frozen=True)
class Pilot:
    """What a pilot run found, and the shots that it was sent with."""

    moments: Sequence[Moments]
    asked: int

    @property
    def shots(self) -> int:
        return sum(found.shots for found in self.moments)


class Prepared:
    """A plan, ready to run at any budget. It is `informed` if its model knows a state."""

    def __init__(self, plan: Plan) -> None:
        model = contents_of(plan).problem.model
        self.plan = plan
        self._informed = not (isinstance(model, State) and model.depolarize == 1)
        self.scorer = self._latest = Scorer(plan)
        self.settings = [
            Setting((measurement.circuit or Circuit()).gates(), readout.qubits)
            for measurement, readout in zip(plan.measurements, self.scorer.readouts, strict=True)
        ]
        self._costs = np.array([measurement.cost for measurement in plan.measurements])
        self._planned = np.array([measurement.shots for measurement in plan.measurements], np.int64)
        # Shots go as √(variance / cost), and Σ variance / shots is the predicted error squared.
        scale = plan.predicted_error**2 / (self._planned @ self._costs or 1.0)
        self._variances = scale * self._planned.astype(float) ** 2 * self._costs

    def demand(self, budget: Budget, pilot: Pilot | None = None) -> Demand:
        """Shots for each circuit, from the model's variances as corrected by a pilot run."""
        if not self.settings:
            return Demand(self._planned, self._variances, fixed=False)
        if budget.shots is not None:
            return Demand(self._shares(budget, budget.shots), self._variances, fixed=True)
        variances = self._variances if pilot is None else self._corrected(pilot)
        ideal = budget.spread(np.sqrt(self._costs * variances), self._costs)
        shots = budget.whole(self._with_allowance(ideal, budget.precision))
        if pilot is not None:
            shots = np.maximum(shots, self._to_trust_agreement(pilot, budget.precision))
            # As large a share of the main run will be lost.
            shots = np.ceil(shots * (pilot.asked / pilot.shots)).astype(np.int64)
        return Demand(shots, variances, fixed=False)

    def pilot_demand(self, budget: Budget) -> Demand:
        """A share of the main run that shrinks as it grows: 2·N^(2/3) of N."""
        main = self.demand(budget).shots
        share = 2 / max(8, main.sum()) ** (1 / 3)
        shots = np.maximum(np.ceil(share * main), _LEAST_PILOT)
        return Demand(shots.astype(np.int64), shots**2, fixed=False)

    def reweighted(self, shots: list[int]) -> Scorer:
        """The scorer with the best weights for these shots. An optimiser repeats its shots."""
        scorer = self._latest
        if shots != [measurement.shots for measurement in scorer.plan.measurements]:
            scorer = self._latest = Scorer(with_shots(self.plan, shots))
        return scorer

    def _shares(self, budget: Budget, total: int) -> Ints:
        if total < len(self.settings):
            raise InputError(
                f"{total} shots are too few: the plan needs at least {len(self.settings)}"
            )
        if total == self.plan.shots:
            return self._planned
        if total >= MIN_SHOTS * len(self.settings):
            return budget.whole(budget.spread(self._planned * self._costs, self._costs))
        shots = np.ones(len(self.settings), np.int64)
        for _ in range(total - len(shots)):  # each goes where it lowers the variance most
            shots[np.argmax(self._planned**2.0 / (shots * (shots + 1)))] += 1
        return shots

    def _with_allowance(self, ideal: Floats, precision: float) -> Floats:
        """More shots, so that the error bar meets the precision with its allowance included."""
        # With N₀ ideal shots, N shots report the variance ε² N₀/N + (allowance/N)².
        half = ideal.sum() / 2
        total = half + math.hypot(half, self.scorer.allowances[0] / precision)
        return Budget(math.ceil(total), precision).spread(ideal, np.ones(len(ideal)))

    def _to_trust_agreement(self, pilot: Pilot, precision: float) -> Ints:
        """Shots at which a circuit that showed one score adds little to the error bar."""
        pairs = zip(self.scorer.readouts, pilot.moments, strict=True)
        unseen = np.array([readout.unseen(found)[0] for readout, found in pairs])
        if len(unseen) > MOST_HIDDEN:  # among many circuits the scorer limits what one adds
            return np.zeros(len(unseen), np.int64)
        return np.ceil(unseen / (_HIDDEN_SHARE * precision)).astype(np.int64)

    def _corrected(self, pilot: Pilot) -> Floats:
        if not pilot.shots:
            raise InputError(
                f"no shots came back from a pilot run of {pilot.asked:,}: if shots are "
                "postselected, give a total of `shots` that leaves some"
            )
        measured = np.array([found.variance[0] for found in pilot.moments])
        shots = np.array([found.shots for found in pilot.moments])
        cautious = np.maximum(measured, self._variances)
        # Near an eigenstate the variance lies in rare outcomes, which a short run tends to miss.
        if self._informed:
            return cautious
        return np.where(
            shots < MIN_SHOTS, cautious, measured + _UNSEEN * cautious / np.maximum(shots, 1)
        )


@dataclass(frozen=True, eq=False)
class Task:
    """One expectation value. `programs[i]` is the SDK's way to run setting i on the state."""

    prepared: Prepared
    budget: Budget
    programs: Sequence[Any]


class Experiment:
    """The stages of one call. It keeps what has finished, so asking again runs only the rest.

    The pilot's samples stay out of the estimate: a mean over a number of shots that depends on
    those same shots would be biased. `jobs` packs the main stage, and `spend` is told of each
    batch of shots as it comes back.
    """

    def __init__(
        self,
        tasks: Sequence[Task],
        runner: Runner,
        spend: Callable[[int], None],
        *,
        pilot_run: bool,
        jobs: int | None,
    ) -> None:
        self._tasks = tasks
        self._runner = runner
        self._spend = spend
        self._jobs = jobs
        self._piloted = [
            at
            for at, task in enumerate(tasks)
            if pilot_run and task.budget.shots is None and task.prepared.settings
        ]
        piloted = [tasks[at] for at in self._piloted]
        demands = [task.prepared.pilot_demand(task.budget) for task in piloted]
        programs = [task.programs for task in piloted]
        self._pilot = Stage(demands, programs, None if jobs is None else 1, runner)
        self._main: Stage | None = None

    def demands(self) -> list[tuple[Demand, int]]:
        """Run the pilot. Gives each task's demand, and the shots that its pilot took."""
        self._run(self._pilot)
        pilots = {
            at: Pilot(
                _moments(self._tasks[at].prepared.scorer, self._pilot, place),
                sum(self._pilot.asked(place)),
            )
            for place, at in enumerate(self._piloted)
        }
        return [
            (task.prepared.demand(task.budget, pilot), pilot.shots if pilot else 0)
            for task, pilot in zip(
                self._tasks, map(pilots.get, range(len(self._tasks))), strict=True
            )
        ]

    def estimates(self) -> list[Estimate]:
        chosen = self.demands()
        if self._main is None:
            programs = [task.programs for task in self._tasks]
            self._main = Stage([demand for demand, _ in chosen], programs, self._jobs, self._runner)
        self._run(self._main)
        estimates = []
        for at, (task, (demand, spent)) in enumerate(zip(self._tasks, chosen, strict=True)):
            scorer, asked = task.prepared.scorer, self._main.asked(at)
            # A pilot measured the variances of the plan's own weights, and says nothing of others.
            if not spent and asked != demand.shots.tolist():
                scorer = task.prepared.reweighted(asked)
            estimates.append(with_pilot(scorer.estimate(self._main.tallies(at)), spent))
        return estimates

    def result(self, present: Callable[[list[Estimate]], T]) -> T:
        """The estimates as `present` shapes them, or a JobError that can resume."""
        try:
            estimates = self.estimates()
        except Exception as error:
            stages = [stage for stage in (self._pilot, self._main) if stage is not None]
            kept = sum(stage.shots for stage in stages)
            if not kept or all(stage.finished for stage in stages):
                raise
            raise JobError(
                f"a job failed ({type(error).__name__}: {error}). The {counted(kept, 'shot')} of "
                "the finished jobs are kept: call this error's resume() to run only the rest",
                kept,
                partial(self.result, present),
            ) from error
        return present(estimates)

    def _run(self, stage: Stage) -> None:
        before = stage.shots
        try:
            stage.run()
        finally:
            self._spend(stage.shots - before)


def with_pilot(estimate: Estimate | Estimates, pilot_shots: int) -> Estimate:
    assert isinstance(estimate, Estimate)
    return replace(estimate, shots=estimate.shots + pilot_shots)


def _moments(scorer: Scorer, stage: Stage, demand: int) -> list[Moments]:
    pairs = zip(scorer.readouts, stage.tallies(demand), strict=True)
    return [readout.moments(tally) for readout, tally in pairs]
