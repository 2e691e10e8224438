"""Running a stage: its jobs go to a sampler together, and what comes back is never lost."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ShotcertError
from ..model.arrays import Array
from .blocks import Demand
from .packing import IBM_JOB_SHOTS, Piece, lay_out, shots_by_circuit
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


class Stage:
    """Circuits that need not wait for each other. `programs[d][c]` runs circuit c of demand d."""

    def __init__(
        self,
        demands: Sequence[Demand],
        programs: Sequence[Sequence[Any]],
        jobs: int | None,
        runner: Runner,
    ) -> None:
        self._programs = programs
        self._runner = runner
        self._pieces: list[list[Piece]] = [[] for _ in demands]
        self._waiting: dict[int, list[tuple[int, Piece]]] = {}
        for owner, piece in lay_out(demands, jobs, runner.job_shots, runner.job_circuits):
            self._pieces[owner].append(piece)
            self._waiting.setdefault(piece.job, []).append((owner, piece))
        self._tallies: list[list[list[Tally]]] = [[[] for _ in d.shots] for d in demands]
        self.shots = 0  # that have come back

    @property
    def finished(self) -> bool:
        return not self._waiting

    def asked(self, demand: int) -> list[int]:
        """The shots that each circuit is sent with."""
        return shots_by_circuit(self._pieces[demand])

    def tallies(self, demand: int) -> list[Tally]:
        """What came back from each circuit, once `run` has returned."""
        return [Tally.pooled(copies) for copies in self._tallies[demand]]

    def run(self) -> None:
        """Run the jobs that have not finished. If any fails, keep the others and raise."""
        waiting = dict(self._waiting)
        jobs = [
            [(self._programs[owner][piece.circuit], piece.shots) for owner, piece in job]
            for job in waiting.values()
        ]
        failures = []
        for number, outcome in zip(waiting, self._runner.run(jobs) if jobs else (), strict=True):
            if isinstance(outcome, Exception):
                failures.append(outcome)
            else:
                self._keep(list(zip(waiting[number], outcome, strict=True)))
                del self._waiting[number]
        if failures:
            raise failures[0]

    def _keep(self, results: list[tuple[tuple[int, Piece], Array]]) -> None:
        latest: dict[tuple[int, int], Array] = {}
        repeats = False
        for (owner, piece), table in results:
            tally = Tally.of_shots(table)
            repeats |= _is_replay(table, tally, latest.get((owner, piece.circuit)))
            latest[owner, piece.circuit] = table
            self._tallies[owner][piece.circuit].append(tally)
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
