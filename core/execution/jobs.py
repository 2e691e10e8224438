"""Running a stage: its jobs go to a sampler together, and what comes back is never lost."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import ShotcertError
from ..model.arrays import Array
from .blocks import Demand, over_variants
from .packing import IBM_JOB_SHOTS, lay_out
from .scoring import Tally

log = logging.getLogger("shotcert")
_IMPOSSIBLE_MATCH = 1e-12  # two copies that agree against these odds share their random numbers

Job = list[tuple[Any, int]]  # programs, each with its shots
Outcome = Sequence[Array] | Exception  # each program's table of shots by bits, or why there is none


@dataclass(frozen=True)
class Runner:
    """A sampler as a stage sees it. `run` submits every job before it waits for any."""

    run: Callable[[list[Job]], Sequence[Outcome]]
    job_shots: int = IBM_JOB_SHOTS
    job_circuits: int | None = None


class JobError(ShotcertError):
    """A job failed after others had finished. Its own error is the `__cause__`.

    `resume()` runs only what is missing, and returns what the failed call would have returned.
    `shots` is how many shots are kept for it.
    """

    def __init__(self, message: str, shots: int = 0, resume: Any = None) -> None:
        super().__init__(message)
        self.shots = shots
        self.resume: Callable[[], Any] = resume


class _Entry(NamedTuple):
    demand: int
    circuit: int
    variant: int
    program: Any
    shots: int


class Stage:
    """Circuits that need not wait for each other.

    `programs[d][c]` are the ways to run circuit c of demand d, which share its shots.
    """

    def __init__(
        self,
        demands: Sequence[Demand],
        programs: Sequence[Sequence[Sequence[Any]]],
        jobs: int | None,
        runner: Runner,
    ) -> None:
        self._runner = runner
        spread = [
            over_variants(demand, list(map(len, own)))
            for demand, own in zip(demands, programs, strict=True)
        ]
        self._asked = [[0] * len(demand.shots) for demand in demands]
        self._waiting: dict[int, list[_Entry]] = {}
        laid = lay_out([d for d, _ in spread], jobs, runner.job_shots, runner.job_circuits)
        for owner, piece in laid:
            circuits = spread[owner][1]
            circuit = int(circuits[piece.circuit])
            variant = piece.circuit - int(np.searchsorted(circuits, circuit))
            entry = _Entry(owner, circuit, variant, programs[owner][circuit][variant], piece.shots)
            self._asked[owner][circuit] += piece.shots
            self._waiting.setdefault(piece.job, []).append(entry)
        self._tallies: list[list[list[Tally]]] = [[[] for _ in d.shots] for d in demands]
        self.shots = 0  # that have come back

    @property
    def finished(self) -> bool:
        return not self._waiting

    def asked(self, demand: int) -> list[int]:
        """The shots that each circuit is sent with."""
        return self._asked[demand]

    def tallies(self, demand: int) -> list[Tally]:
        """What came back from each circuit, once `run` has returned."""
        return [Tally.pooled(copies) for copies in self._tallies[demand]]

    def run(self) -> None:
        """Run the jobs that have not finished. If any fails, keep the others and raise."""
        waiting = dict(self._waiting)
        jobs = [[(entry.program, entry.shots) for entry in job] for job in waiting.values()]
        failures = []
        for number, outcome in zip(waiting, self._runner.run(jobs) if jobs else (), strict=True):
            if isinstance(outcome, Exception):
                failures.append(outcome)
            else:
                self._keep(list(zip(waiting[number], outcome, strict=True)))
                del self._waiting[number]
        if failures:
            raise failures[0]

    def _keep(self, results: list[tuple[_Entry, Array]]) -> None:
        latest: dict[tuple[int, int, int], Array] = {}
        repeats = False
        for entry, table in results:
            tally, key = Tally.of_shots(table), (entry.demand, entry.circuit, entry.variant)
            repeats |= _is_replay(table, tally, latest.get(key))
            latest[key] = table
            self._tallies[entry.demand][entry.circuit].append(tally)
            self.shots += tally.shots
        if repeats:
            log.warning(
                "two copies of a circuit gave the same shots, so the error bar is too small: "
                "the sampler restarts its random numbers for each circuit. Leave it unseeded"
            )


def _is_replay(table: Array, tally: Tally, earlier: Array | None) -> bool:
    """Whether a copy repeats an earlier one shot for shot, beyond what chance allows."""
    if earlier is None or not tally.shots or not np.array_equal(table, earlier):
        return False
    return bool(tally.counts @ np.log(tally.counts / tally.shots) < np.log(_IMPOSSIBLE_MATCH))
