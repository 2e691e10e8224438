"""Compile with Numba on first use, and spread a kernel's range over threads."""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numpy as np

from ..model.arrays import Array

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

# Calls on fewer array elements finish in the interpreter before Numba could be imported.
INTERPRET_BELOW = 1500
# Less work than this, in rough machine operations, is not worth waking a thread.
THREAD_ABOVE = 400_000
_POOL_NAME = "shotcert-kernel"
_unregistered: list[Callable[..., Any]] = []
_preparations: list[Callable[..., Any]] = []
_reordered: set[str] = set()
_lock = threading.Lock()


class Loading:
    """The time that this process has spent compiling kernels, or reading them from the cache."""

    seconds = 0.0


def helper(function: Function) -> Function:
    """Mark a function that kernels call."""
    _unregistered.append(function)
    return function


def before_compiling(action: Function) -> Function:
    """Mark something to do once, when Numba has been imported."""
    _preparations.append(action)
    return action


def reordered(function: Function) -> Function:
    """Mark a helper whose sum may be reordered, and so vectorised."""
    _reordered.add(function.__name__)
    return helper(function)


@reordered
def dot(a: Array, b: Array, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@helper
def gathered_dot(values: Array, vector: Array, indices: Array, begin: int, end: int) -> float:
    """Σ values[e] · vector[indices[e]]. Two scalar sums beat the processors' vector gathers."""
    even, odd, entry = 0.0, 0.0, np.uint64(begin)
    for _ in range((end - begin) >> 1):
        following = entry + np.uint64(1)
        even += values[entry] * vector[np.uint32(indices[entry])]
        odd += values[following] * vector[np.uint32(indices[following])]
        entry = following + np.uint64(1)
    if (end - begin) & 1:
        even += values[entry] * vector[np.uint32(indices[entry])]
    return even + odd


def kernel(function: Function) -> Function:
    """Compile `function` with Numba, cached on disk and free of the GIL, on first use."""
    compiled: list[Callable[..., Any]] = []
    # Reordered sums round differently once compiled. Their callers go by size, to be repeatable.
    same_either_way = _reordered.isdisjoint(function.__code__.co_names)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        loaded = same_either_way and "numba" in sys.modules
        if not loaded and sum(getattr(a, "size", 0) for a in arguments) < INTERPRET_BELOW:
            with np.errstate(all="ignore"):
                return function(*arguments)
        with _lock:
            if not compiled:
                began = time.perf_counter()
                compiled.append(_compile(function, arguments))
                Loading.seconds += time.perf_counter() - began
        return compiled[0](*arguments)

    return cast(Function, call)


def _compile(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Callable[..., Any]:
    import numba
    from numba.extending import register_jitable

    _announce_compiling()
    options: dict[str, Any] = {"error_model": "numpy"}
    while _preparations:
        _preparations.pop()()
    while _unregistered:
        # Without reference counting a helper's array arguments cost nothing, and LLVM inlines it.
        pending = _unregistered.pop()
        reorder = {"reassoc", "contract"} if pending.__name__ in _reordered else False
        register_jitable(_nrt=False, forceinline=True, fastmath=reorder, **options)(pending)
    try:
        dispatcher = numba.njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # no folder to cache in
        dispatcher = numba.njit(nogil=True, **options)(function)
    dispatcher.compile(tuple(map(dispatcher.typeof_pyval, arguments)))
    return dispatcher


@cache
def _announce_compiling() -> None:
    from numba.core import event

    class Notice(event.Listener):
        given = False

        def on_start(self, _event: Any) -> None:
            if not self.given:
                self.given = True
                logging.getLogger("shotcert").info("compiling kernels, which is done only once")

        def on_end(self, _event: Any) -> None:
            pass

    event.register("numba:compile", Notice())


def thread_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_count(), _POOL_NAME)


def in_threads(function: Callable[..., Any], count: int, work: float, *arguments: Any) -> None:
    """Call function(first, last, *arguments) on pieces of range(count) that share no output."""
    threads = min(count, thread_count())
    # A thread of the pool that waited for the pool could wait for ever.
    if threads < 2 or work < THREAD_ABOVE or threading.current_thread().name.startswith(_POOL_NAME):
        function(0, count, *arguments)
        return
    pieces = min(count, threads * (8 if work > 50 * THREAD_ABOVE else 1))
    edges = [count * piece // pieces for piece in range(pieces + 1)]
    pool = _pool(os.getpid())  # a forked child has none of its parent's threads
    for job in [pool.submit(function, *edges[k : k + 2], *arguments) for k in range(pieces)]:
        job.result()


def mapped(function: Callable[[Item], Result], items: Sequence[Item], work: float) -> list[Result]:
    """The function of each item, on all threads if that is much work."""
    results: list[Any] = [None] * len(items)

    def fill(first: int, last: int) -> None:
        results[first:last] = map(function, items[first:last])

    in_threads(fill, len(items), work)
    return results
