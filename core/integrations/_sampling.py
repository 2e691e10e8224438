"""The stages of one call: a probe, a pilot and the main run. No SDK here."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

from ..adapters.circuit_states import CircuitState
from ..errors import counted
from ..execution.blocks import Demand
from ..execution.jobs import JobError, Runner, Stage
from ..execution.results import Estimate, each_of
from ..execution.scoring import Scorer, Tally
from ..execution.symmetry_checks import symmetry_breaks, with_breaks
from ..planning.finishing.allocation import Budget
from ._demands import Pilot, Prepared, Setting, variants
from ._probes import SAMPLING_SHARE, Probe
from ._tracking import Track

T = TypeVar("T")


@dataclass(eq=False)
class Task:
    """One plan on one state. `program` gives the SDK's way to run a setting on that state."""

    track: Track
    model: CircuitState | None
    budget: Budget
    program: Callable[[Setting], Any]
    prepared: Prepared = field(init=False)
    pilot_shots: int = 0
    probe_shots: int = 0

    def __post_init__(self) -> None:
        self.prepare()

    def prepare(self) -> None:
        self._device = self.track.site.device
        self.prepared = self.track.prepare(self.model, self.budget)

    def follow_fit(self) -> None:
        """Once any probe has run: plan for its rates, and leave room for its error."""
        if self._device is not self.track.site.device:
            self.prepare()
        if self.track.site.fit is not None:
            self.budget = replace(self.budget, precision=SAMPLING_SHARE * self.budget.precision)

    def programs(self, twirls: int | None) -> list[list[Any]]:
        return [list(map(self.program, variants(s, twirls))) for s in self.prepared.settings]

    def estimates(self, scorer: Scorer, tallies: Sequence[Tally]) -> list[Estimate]:
        """One for each observable. They divide the shots evenly, so that sums of shots are true."""
        found = scorer.estimate(tallies)
        each = each_of(found)
        measured = [readout.qubits for readout in scorer.readouts]
        breaks = symmetry_breaks(scorer.plan, tallies, measured)
        errors = [estimate.standard_error for estimate in each]
        each[0] = with_breaks(each[0], breaks, errors)  # one warning is enough
        shots = found.shots + self.pilot_shots + self.probe_shots
        return [
            replace(estimate, shots=(shots + at) // len(each)) for at, estimate in enumerate(each)
        ]


@dataclass(frozen=True)
class Procedure:
    """`jobs` packs the main stage, and `spend` is told of each batch of shots as it comes back.

    Calls that overlap in time take turns at `probing`, so that they do not both probe.
    """

    runner: Runner
    spend: Callable[[int], None]
    pilot_run: bool
    jobs: int | None
    twirls: int | None
    probing: AbstractContextManager[Any] = field(default_factory=nullcontext)


class Experiment:
    """It keeps what has finished, so asking again runs only the rest.

    The pilot's samples stay out of the estimate: they chose its weights and its numbers of shots,
    so a mean that included them would be biased.
    """

    def __init__(self, tasks: Sequence[Task], procedure: Procedure) -> None:
        self._tasks, self._procedure = tasks, procedure
        self._stages: dict[str, Stage] = {}
        self._probes: list[Probe] = []
        self._is_probed = False
        self._demands: list[Demand] | None = None

    def demands(self) -> list[Demand]:
        """Run the probe and the pilot. Gives each task's demand for the main run."""
        if not self._is_probed:
            self._probe()
            self._is_probed = True
        if self._demands is None:
            pilots = self._pilot()
            self._demands = [t.prepared.demand(t.budget, pilots.get(t)) for t in self._tasks]
        return self._demands

    def estimates(self) -> list[list[Estimate]]:
        """For each task, those of its observables."""
        demands, estimates = self.demands(), []
        stage = self._run("main", demands, self._programs(self._tasks), self._procedure.jobs)
        tallies = [stage.tallies(at) for at in range(len(demands))]
        for at, (task, demand) in enumerate(zip(self._tasks, demands, strict=True)):
            scorer, asked = task.prepared.scorer, stage.asked(at)
            # A pilot measured the variances of the plan's own weights, and says nothing of others.
            if not task.pilot_shots and asked != demand.shots.tolist():
                scorer = task.prepared.reweighted(asked)
            estimates.append(task.estimates(scorer, tallies[at]))
        learn(self._tasks, tallies)
        return estimates

    def result(self, present: Callable[[list[list[Estimate]]], T]) -> T:
        """The estimates as `present` shapes them, or a JobError that can resume."""
        try:
            estimates = self.estimates()
        except Exception as error:
            kept = sum(stage.shots for stage in self._stages.values())
            if not kept or all(stage.finished for stage in self._stages.values()):
                raise
            raise JobError(
                f"a job failed ({type(error).__name__}: {error}). The {counted(kept, 'shot')} of "
                "the finished jobs are kept: call this error's resume() to run only the rest",
                kept,
                partial(self.result, present),
            ) from error
        return present(estimates)

    def _probe(self) -> None:
        sites = {task.track.site: task for task in reversed(self._tasks)}  # each one's first task
        with self._procedure.probing:
            if "probe" not in self._stages:
                for site in sites:
                    own = [(t.prepared, t.budget) for t in self._tasks if t.track.site is site]
                    self._probes += filter(None, [site.wanted_probe(own)])
            programs = [
                [[probe.site.program(setting)] for setting in probe.settings]
                for probe in self._probes
                if probe.site.program
            ]
            demands = [probe.demand for probe in self._probes]
            stage = self._run("probe", demands, programs, self._procedure.jobs and 1)
            for at, probe in enumerate(self._probes):
                probe.finish(tallies := stage.tallies(at))
                sites[probe.site].probe_shots = sum(tally.shots for tally in tallies)
        for task in self._tasks:
            task.follow_fit()

    def _pilot(self) -> dict[Task, Pilot]:
        wanted = self._tasks if self._procedure.pilot_run else ()
        tasks = [task for task in wanted if task.budget.shots is None and task.prepared.settings]
        demands = [task.prepared.pilot_demand(task.budget) for task in tasks]
        stage = self._run("pilot", demands, self._programs(tasks), self._procedure.jobs and 1)
        tallies = [stage.tallies(at) for at in range(len(tasks))]
        learn(tasks, tallies)
        pilots = {}
        for at, (task, own) in enumerate(zip(tasks, tallies, strict=True)):
            seen = dict(
                zip(task.prepared.settings, zip(own, stage.asked(at), strict=True), strict=True)
            )
            task.pilot_shots = sum(tally.shots for tally in own)
            task.prepared = task.track.after_pilot(task.model, task.prepared, task.budget)
            kept = [seen[setting] for setting in task.prepared.settings]
            pairs = zip(task.prepared.scorer.readouts, kept, strict=True)
            moments = [readout.moments(tally) for readout, (tally, _) in pairs]
            pilots[task] = Pilot(moments, sum(asked for _, asked in kept))
        return pilots

    def _programs(self, tasks: Sequence[Task]) -> list[list[list[Any]]]:
        return [task.programs(self._procedure.twirls) for task in tasks]

    def _run(
        self, name: str, demands: Sequence[Demand], programs: Sequence[Any], jobs: int | None
    ) -> Stage:
        if name not in self._stages:
            self._stages[name] = Stage(demands, programs, jobs, self._procedure.runner)
        stage = self._stages[name]
        before = stage.shots
        try:
            stage.run()
        finally:
            self._procedure.spend(stage.shots - before)
        return stage


def learn(tasks: Sequence[Task], tallies: Sequence[Sequence[Tally]]) -> None:
    """Each track fits its noise to the largest of its runs: one fit a stage is enough."""
    runs = sorted(zip(tasks, tallies, strict=True), key=lambda run: sum(t.shots for t in run[1]))
    for task, own in {task.track: (task, own) for task, own in runs}.values():
        task.track.learn(task.model, task.prepared.plan, own)
