"""What an estimator has sent and may still send, and the bill of a call."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import InputError, ShotcertError, counted
from ..execution.jobs import Job, Runner
from ..execution.recording import CallFolder
from ..interfaces.settings import SETTINGS
from ._locks import Lock


class Cancelled(ShotcertError):
    """The user cancelled a call."""


@dataclass(frozen=True)
class Preview:
    """What a call would send, with its probe, pilot and cures.

    `seconds` is the device's own time, if the backend reports durations. `remarks` say what may
    still change the figures.
    """

    jobs: int
    circuits: int
    shots: int
    seconds: float | None
    remarks: tuple[str, ...] = ()

    @classmethod
    def of(cls, jobs: Sequence[Job], runner: Runner, remarks: Sequence[str]) -> "Preview":
        entries = [entry for job in jobs for entry in job.entries]
        seconds: float | None = 0.0
        for entry in entries:
            if seconds is not None:
                each = runner.seconds(entry.way.program)
                seconds = None if each is None else seconds + each * entry.shots
        return cls(len(jobs), len(entries), sum(e.shots for e in entries), seconds, tuple(remarks))

    def __str__(self) -> str:
        time = "" if self.seconds is None else f", about {self.seconds:,.1f} s on the device"
        counts = (self.shots, "shot"), (self.circuits, "circuit"), (self.jobs, "job")
        figures = "{} on {} in {}".format(*(counted(*own) for own in counts))
        return "\n".join([figures + time, *self.remarks])


class Ledger:
    def __init__(self, most: int | None) -> None:
        most = None if most is None else SETTINGS["shots"].checked("max_shots", most)
        self.most, self.sent, self.reserved = most, 0, 0
        self.lock = Lock()

    @property
    def room(self) -> float:
        return math.inf if self.most is None else self.most - self.sent - self.reserved


class Account:
    """One call's part of the ledger, and of the record if there is one."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._reserved, self._jobs = ledger, 0, 0
        self.folder: CallFolder | None = None
        self.is_cancelled = False

    @property
    def room(self) -> float:
        return self._ledger.room + self._reserved

    def reserve(self, shots: int) -> bool:
        """Hold this many shots, in place of those held so far, if the cap allows it."""
        with self._ledger.lock:
            if fits := shots <= self.room or not shots:
                self._ledger.reserved += shots - self._reserved
                self._reserved = shots
        return fits

    def refusal(self, shots: int, error: float | None = None) -> InputError:
        """`error` is the precision that these shots would reach."""
        room = max(0, int(self.room))
        buys = (
            f". Those would buy a precision of about {error * (shots / room) ** 0.5:.2g}"
            if error and room
            else ""
        )
        return InputError(
            f"this call would send {shots:,} shots, and max_shots leaves {room:,} of its "
            f"{self._ledger.most:,}{buys}"
        )

    def next_number(self) -> int:
        self._jobs += 1
        return self._jobs - 1

    def recall(self, jobs: Sequence[Job]) -> None:
        for job in jobs if self.folder else ():
            assert self.folder is not None
            self._spend(self.folder.recall(job))

    def check(self, job: Job) -> None:
        """Just before a job is sent."""
        if self.is_cancelled:
            raise Cancelled("the call was cancelled")
        if job.shots > self.room:
            raise self.refusal(job.shots)

    def sent(self, job: Job) -> None:
        self._spend(job.shots)
        if self.folder is not None:
            self.folder.write_job(job, sendings=1)

    def finished(self, job: Job) -> None:
        if self.folder is not None:
            self.folder.write_job(job, sendings=0)

    def failed(self, job: Job) -> None:
        self._spend(-job.shots)
        if self.folder is not None:
            self.folder.write_job(job, sendings=-1)

    def _spend(self, shots: int) -> None:
        with self._ledger.lock:
            used = min(shots, self._reserved)
            self._ledger.sent += shots
            self._ledger.reserved -= used
            self._reserved -= used
