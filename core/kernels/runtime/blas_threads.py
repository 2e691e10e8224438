"""Hold BLAS to one thread. Its rounding depends on its threads, and rounding breaks ties.

The limit belongs to the process, and threadpoolctl lets only the thread that set it change it.
Our holders come and go in any order on any thread, so one thread of our own makes every change.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from ...errors import require

_PARALLEL_ABOVE = 2e10  # operations; smaller products do not repay waking BLAS's threads


class _Limit:
    def __init__(self) -> None:
        require("scipy.linalg")  # its BLAS must be loaded to be found
        self.libraries = require("threadpoolctl").ThreadpoolController().select(user_api="blas")
        self.lock, self.holders, self.tasks, self.usual_threads = threading.Lock(), 0, 0, 1
        self._keeper, self._held = ThreadPoolExecutor(1, "shotcert-blas"), ExitStack()

    def _on_keeper(self, action: Callable[[], Any]) -> None:
        self._keeper.submit(action).result()

    def set(self, threads: int) -> None:
        self._on_keeper(lambda: self._held.enter_context(self.libraries.limit(limits=threads)))

    def acquire(self, is_task: bool) -> None:
        with self.lock:
            if not self.holders:
                counts = [library.num_threads for library in self.libraries.lib_controllers]
                self.usual_threads = min(counts, default=1)
                self.set(1)
            self.holders += 1
            self.tasks += is_task

    def release(self, is_task: bool) -> None:
        with self.lock:
            self.holders -= 1
            self.tasks -= is_task
            if not self.holders:
                self._on_keeper(self._held.close)


_creating = threading.Lock()


@cache
def _limit_of(_process: int) -> _Limit:
    return _Limit()


def _limit() -> _Limit:
    with _creating:
        return _limit_of(os.getpid())  # a forked child has none of its parent's threads


@contextmanager
def serial_blas(*, alone: bool = True) -> Iterator[None]:
    """Keep BLAS on one thread: on small matrices its idle threads spin and slow everything.

    A task that is not `alone` stays on one thread throughout, so it rounds alike on any executor.
    """
    limit = _limit()
    limit.acquire(is_task=not alone)
    try:
        with limit.libraries.limit(limits=1):  # for builds whose limit is each thread's own
            yield
    finally:
        limit.release(is_task=not alone)


@contextmanager
def parallel_blas(operations: float) -> Iterator[None]:
    """Inside `serial_blas`, lift the limit for a large product unless other work is running."""
    limit = None if operations < _PARALLEL_ABOVE else _limit()
    if limit is None or limit.holders != 1 or limit.tasks:
        yield
        return
    limit.set(limit.usual_threads)
    try:
        with limit.libraries.limit(limits=limit.usual_threads):
            yield
    finally:
        limit.set(1)
