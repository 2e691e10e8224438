"""A job in Qiskit's sense, whose work runs on a thread of its own."""

import uuid
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from ..errors import require

_primitives = require("qiskit.primitives", "qiskit")
_Status = require("qiskit.providers", "qiskit").JobStatus


class _Job(_primitives.BasePrimitiveJob):  # type: ignore[name-defined,misc]
    def __init__(self, future: Future[Any]) -> None:
        super().__init__(str(uuid.uuid4()))
        self._future = future

    def result(self) -> Any:
        return self._future.result()

    def status(self) -> Any:
        if not self._future.done():
            return _Status.RUNNING
        if self._future.cancelled():
            return _Status.CANCELLED
        return _Status.DONE if self._future.exception() is None else _Status.ERROR

    def done(self) -> bool:
        return bool(self.status() == _Status.DONE)

    def running(self) -> bool:
        return not self._future.done()

    def cancelled(self) -> bool:
        return self._future.cancelled()

    def in_final_state(self) -> bool:
        return self._future.done()

    def cancel(self) -> bool:
        return self._future.cancel()


def started_job(work: Callable[[], Any]) -> Any:
    thread = ThreadPoolExecutor(1)
    future = thread.submit(work)
    thread.shutdown(wait=False)
    return _Job(future)
