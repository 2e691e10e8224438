"""Time: the seconds by stage, the time limit, and Ctrl-C."""

import logging
import math
import signal
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from ...interfaces.protocols import Deadline
from ...kernels.runtime.compiling import Loading

log = logging.getLogger("shotcert")
_MOST_KEPT_BACK = 0.7  # of the time limit; a search needs some, whatever finishing will take
_command_began: ContextVar[float | None] = ContextVar("command_began", default=None)


@contextmanager
def limit_counting_from(began: float) -> Iterator[None]:
    """Time limits inside count from this time.time(), so that they cover a command's reading."""
    token = _command_began.set(began)
    try:
        yield
    finally:
        _command_began.reset(token)


class Clock:
    """`deadline` is when searching and solving must end."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._limit = math.inf if time_limit is None else time_limit
        self._end = (_command_began.get() or time.time()) + self._limit
        self.deadline = Deadline(self._end)
        self.interruption = Deadline()  # which only Ctrl-C ends
        self.kept_back = self._reserved = 0.0
        self.seconds: dict[str, float] = defaultdict(float, solve=0.0)
        self._began = self._switched = time.perf_counter()
        self._stages = ["other"]
        self._loaded = Loading.seconds

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    def is_over(self) -> bool:
        """Whether the time that was kept back for finishing has gone too."""
        return time.time() > self._end

    def keep_back(self, seconds: float) -> None:
        """Leave this much of the time limit for what follows the search."""
        self.kept_back = seconds
        if not self.deadline.expired:
            self.deadline.at = self._end - min(
                max(seconds, self._reserved), _MOST_KEPT_BACK * self._limit
            )

    def reserve(self, share: float) -> None:
        """Keep at least this share of the time limit back, until another share is named."""
        if self._limit < math.inf:
            self._reserved = share * self._limit
            self.deadline.at = self._end - self._reserved

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Time spent in an inner stage counts for that one alone."""
        self._book()
        self._stages.append(name)
        try:
            yield
        finally:
            self._book()
            self._stages.pop()

    def _book(self) -> None:
        """Charge the time since the last switch to the current stage, less that for kernels."""
        now = time.perf_counter()
        loading = Loading.seconds - self._loaded
        self.seconds["kernels"] += loading
        self.seconds[self._stages[-1]] += max(0.0, now - self._switched - loading)
        self._switched = now
        self._loaded += loading

    @contextmanager
    def finishing_on_interrupt(self) -> Iterator[None]:
        """The first Ctrl-C ends the search and keeps its best plan; a second one aborts."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def interrupt(_signal: int, _frame: FrameType | None) -> None:
            self.deadline.interrupted = self.interruption.interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)
            log.warning("interrupted: finishing the best plan so far; Ctrl-C again abandons it")

        signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
