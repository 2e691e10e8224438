"""A call as a job in Qiskit's sense, and the jobs that it sends to a primitive."""

import logging
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import require
from ..execution.jobs import Job, Runner
from ..model.arrays import Array
from ._ledger import Cancelled

log = logging.getLogger("shotcert")
_primitives = require("qiskit.primitives", "qiskit")
_Status = require("qiskit.providers", "qiskit").JobStatus
_QiskitError = require("qiskit", "qiskit").QiskitError


class CallJob(_primitives.BasePrimitiveJob):  # type: ignore[name-defined]
    """Its work runs on a thread of its own. `cancel` stops whatever has not been sent."""

    def __init__(self, work: Callable[[], Any], stop: Callable[[], None]) -> None:
        super().__init__(str(uuid.uuid4()))
        thread = ThreadPoolExecutor(1)
        self._future: Future[Any] = thread.submit(work)
        thread.shutdown(wait=False)
        self._stop, self._is_stopped = stop, False

    def result(self) -> Any:
        if self._is_stopped and self._future.exception() is not None:
            raise CancelledError("the call was cancelled")
        return self._future.result()

    def status(self) -> Any:
        if self._future.done() and self._future.exception() is None:
            return _Status.DONE
        if self._is_stopped:
            return _Status.CANCELLED
        return _Status.ERROR if self._future.done() else _Status.RUNNING

    def done(self) -> bool:
        return bool(self.status() == _Status.DONE)

    def running(self) -> bool:
        return bool(self.status() == _Status.RUNNING)

    def cancelled(self) -> bool:
        return bool(self.status() == _Status.CANCELLED)

    def in_final_state(self) -> bool:
        return not self.running()

    def cancel(self) -> bool:
        if self.running():
            self._is_stopped = True
            self._stop()
        return self._is_stopped


class Sent:
    """One of the primitive's own jobs. IBM's cannot work out their results twice."""

    def __init__(self, job: Any) -> None:
        self.job, self._result, self._errors = job, None, list[Exception]()

    def result(self) -> Any:
        if self._result is None:
            try:
                self._result = self.job.result()
            except Exception as error:
                self._errors.append(error)
                raise
        return self._result

    @property
    def has_failed(self) -> bool:
        """One that cannot be reached may well have finished, and is not paid for again."""
        if not hasattr(self.job, "status"):  # then only a first lost connection is excused
            return len(self._errors) > 1 or any(not isinstance(e, OSError) for e in self._errors)
        with suppress(Exception):
            status = self.job.status()
            return getattr(status, "name", status) in ("ERROR", "CANCELLED")
        return False


class PrimitiveRunner(Runner):
    """`entropy` seeds a simulator's jobs. `retrieve` gives a job by its id."""

    def __init__(
        self,
        primitive: Any,
        backend: Any,
        entropy: int | None,
        retrieve: Callable[[str], Any] | None,
        waits: bool,
    ) -> None:
        self._primitive, self._backend, self._entropy = primitive, backend, entropy
        self._retrieve = retrieve or _retriever(primitive, backend)
        # A job that no later process could fetch is safe only once its counts are on file.
        self._waits = waits and self._retrieve is None
        self._durations: dict[int, float | None] = {}

    def submit(self, job: Job, seeds: np.random.Generator | None) -> list[Sent]:
        raise NotImplementedError

    def tables(self, results: Sequence[Any]) -> list[Array]:
        raise NotImplementedError

    def send(self, jobs: Sequence[Job]) -> None:
        for job in jobs:
            try:
                if job.handle is None and job.ids and self._retrieve is not None:
                    job.handle = [Sent(self._retrieve(own)) for own in job.ids]
                    if any(sent.has_failed for sent in job.handle):
                        job.failed()
                if job.handle is None:
                    self._send(job)
            except Cancelled:
                raise
            except Exception as error:
                job.error = error

    def _send(self, job: Job) -> None:
        if job.ids and job.handle is None:
            log.warning("job %s cannot be fetched, so it is sent again: give retrieve=", job.ids[0])
        job.account.check(job)
        entropy = self._entropy
        seeds = None if entropy is None else np.random.default_rng([entropy, job.number])
        handle = self.submit(job, seeds)
        job.sent(handle, [str(sent.job.job_id()) for sent in handle if hasattr(sent.job, "job_id")])
        if self._waits:
            self.collect([job])

    def collect(self, jobs: Sequence[Job]) -> None:
        for job in jobs:
            try:
                tables = self.tables([own for sent in job.handle for own in sent.result()])
            except Exception as error:
                job.error = error
                if any(sent.has_failed for sent in job.handle):
                    job.failed()
            else:
                job.finish(tables)

    def cancel(self, jobs: Sequence[Job]) -> None:
        for sent in (sent for job in jobs for sent in job.handle or ()):
            with suppress(Exception):  # it may have finished meanwhile
                sent.job.cancel()

    def seconds(self, program: Any) -> float | None:
        """The circuit's length, and the backend's pause between two shots."""
        circuit, target = program.whole, getattr(self._backend, "target", self._backend)
        if id(circuit) not in self._durations:
            self._durations[id(circuit)] = None
            with suppress(_QiskitError):
                self._durations[id(circuit)] = target and circuit.estimate_duration(target)
        length = self._durations[id(circuit)]
        return (
            length + (getattr(self._backend, "default_rep_delay", None) or 0.0) if length else None
        )


def _retriever(primitive: Any, backend: Any) -> Callable[[str], Any] | None:
    """IBM's service has `job`, and other providers' backends have `retrieve_job`."""
    service = getattr(backend, "service", None)
    holders = (service, "job"), (primitive, "retrieve_job"), (backend, "retrieve_job")
    return next(filter(callable, (getattr(holder, name, None) for holder, name in holders)), None)
