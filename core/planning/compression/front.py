"""The Pareto front of circuits against Φ, for the dictionary of a plan."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import msgspec
import numpy as np

from ...errors import InputError
from ...formats.files import PathLike, write_file
from ...interfaces.config import Config, load_config, only_settings, overridden
from ...interfaces.settings import Settings
from ...kernels.blas_threads import serial_blas
from ...model.certificate import MIN_SHOTS
from ...plans import Plan, as_plan, checked_problem, contents_of
from ..assembly import assemble
from ..checkpoint import Checkpoint
from ..clock import Clock
from ..costs import Costs
from ..covariance_cache import Covariances
from ..covers import small_cover
from ..executors import open_executor
from ..solving import Solver
from ..workspace import Workspace
from .selection import Selector

log = logging.getLogger("shotcert")
_POINTS = 40  # at most, on a front
_FLAT = 2e-4  # an excess that is not worth another point
_SETTINGS = (
    "search",
    "evaluations",
    "max_circuits",
    "solver",
    "gap",
    "precision",
    "shots",
    "time_limit",
    "seed",
    "executor",
    "checkpoint",
    "options",
)


@dataclass(frozen=True)
class Front:
    """Plans by rising number of contexts and falling Φ, and the `full` plan that they came from."""

    plans: tuple[Plan, ...]
    full: Plan

    def excess(self, plan: Plan) -> float | None:
        """A certified bound on how far the plan's Φ is above the full dictionary's."""
        return None if self.full.gap is None else plan.upper / self.full.lower - 1

    @property
    def knee(self) -> Plan:
        """The point farthest below the straight line between the front's ends."""
        sizes = np.array([len(contents_of(plan).problem.contexts) for plan in self.plans], float)
        values = np.array([plan.upper for plan in self.plans])
        return self.plans[
            int(np.argmax(np.interp(sizes, sizes[[0, -1]], values[[0, -1]]) - values))
        ]

    def rows(self) -> list[dict[str, Any]]:
        keys = ("contexts", "circuits", "shots", "lower", "upper", "gap", "basis")
        return [
            {key: summary[key] for key in keys}
            | {
                "excess": self.excess(plan),
                "knee": plan is self.knee,
                "file": f"plan-{summary['contexts']:03d}.json",
            }
            for plan, summary in ((plan, plan.summary()) for plan in self.plans)
        ]

    def save(self, folder: PathLike) -> None:
        """Write each plan, the table `front.csv` and the plot `front.svg`."""
        from ...reporting.front import front_plot, front_table

        rows = self.rows()
        for plan, row in zip(self.plans, rows, strict=True):
            plan.save(Path(folder) / row["file"])
        write_file(Path(folder) / "front.csv", front_table(rows))
        write_file(Path(folder) / "front.svg", front_plot(rows, self.full.lower))


def compress(
    plan: Plan | PathLike, config: PathLike | Config | None = None, **settings: Unpack[Settings]
) -> Front:
    """Find small covering subsets of a plan's contexts, each as a plan that verifies.

    `settings` are search, evaluations, max_circuits (spend the search on that size), solver, gap,
    precision or shots (by default the plan's), time_limit, seed, executor, checkpoint and options.
    """
    plan = as_plan(plan)
    only_settings("compress", settings, _SETTINGS)
    chosen, problem = load_config(config, settings), checked_problem(plan)
    if chosen.precision is None and chosen.shots is None:
        chosen = overridden(
            chosen, precision=contents_of(plan).notes.precision, shots=contents_of(plan).notes.shots
        )
    if not problem.target.any():
        raise InputError("the plan has no circuits to compress")
    solver = Solver.of(chosen)
    clock, covariances = Clock(chosen.time_limit), Covariances.of_problem(problem)
    with serial_blas(), open_executor(chosen.executor) as executor, clock.finishing_on_interrupt():
        work = Workspace(
            plan.hamiltonian, chosen, covariances, solver, Costs(Config()), clock, executor
        )
        return Front(tuple(_front(work, plan)), plan)


def _front(work: Workspace, plan: Plan) -> list[Plan]:
    config, contexts = work.config, list(contents_of(plan).problem.contexts)
    full = work.solve(contexts, config.gap, None)
    selector, cover = (
        Selector(work, full, Checkpoint(work, contexts)),
        small_cover(contexts, work.target),
    )
    selector.shrink(1)
    least = min(len(cover), *map(len, selector.trials))
    most = min(
        len(s)
        for s, trial in selector.trials.items()
        if trial.value
        <= max(full.upper * (1 + _FLAT), min(t.value for t in selector.trials.values()))
    )
    selector.enlarge(cover, most)
    sizes = sorted({round(size) for size in np.geomspace(least, max(most, least), _POINTS)})
    searched = sizes[:: max(1, len(sizes) // 8)]
    if config.max_circuits is not None:
        searched = [max(least, config.max_circuits)]
        sizes = sorted({size for size in sizes if size < searched[0]} | {*searched})
        if least > config.max_circuits:
            log.warning(
                "no cover of %d contexts was found; the smallest has %d", config.max_circuits, least
            )
    evaluations = config.evaluations or max(16, min(600, 300_000 // len(work.paulis)))
    for size in reversed(searched):
        if not work.clock.deadline.expired:
            selector.search(size, max(1, evaluations // len(searched)))
    work.clock.deadline.at, work.clock.deadline.interrupted = (
        np.inf,
        False,
    )  # the points are solved in full
    plans: list[Plan] = []
    for subset in filter(None, dict.fromkeys(map(selector.best, sizes))):
        solved = work.solve(
            [contexts[at] for at in subset], config.gap, selector.trials[subset].weights
        )
        affordable = config.shots is None or MIN_SHOTS * len(subset) <= config.shots
        if affordable and (not plans or solved.upper < plans[-1].upper * (1 - config.gap)):
            work.remarks = [f"Compressed from {len(contexts):,} contexts."]
            notes = msgspec.structs.replace(
                contents_of(plan).notes, history=[], pricing_residual=None, pilot=False
            )
            plans.append(assemble(work, solved, notes))
    if not plans:
        raise InputError(
            f"{config.shots} shots are too few: the least that would do is {MIN_SHOTS * least}"
        )
    return plans
