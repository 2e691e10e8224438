"""Compile with Numba on first use, and spread a kernel's range over threads.

A small problem need not wait for the compiler. Its kernels run in the interpreter, or through NumPy
twins, with the very same results, unless an earlier run has left them compiled on disk.
"""

import logging
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial, wraps
from itertools import pairwise
from typing import Any, TypeVar, cast

import numpy as np

from ..model.arrays import Array

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

# Calls on fewer array elements finish in the interpreter before Numba could be imported.
INTERPRET_BELOW = 1500
# Seconds without Numba, after which compiled kernels are looked for on disk, and then made.
_WORTH_LOADING, _WORTH_COMPILING = 0.2, 8.0
_WORTH_ADDING = 0.02  # in a run that compiles anyway, so that later runs find them
# Less work than this, in rough machine operations, is not worth waking a thread.
THREAD_ABOVE = 1_500_000
_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
_unregistered: list[Callable[..., Any]] = []
_preparations: list[Callable[..., Any]] = []
_reordered: set[str] = set()
_lock = threading.Lock()


class Loading:
    """The time that this process has spent compiling kernels, or reading them from the cache."""

    seconds = 0.0
    avoiding = 0.0  # the time spent without them
    has_compiled = False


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


def kernel(function: Function) -> Function:
    """Compile `function` with Numba, cached on disk and free of the GIL, on first use."""
    return kernel_with(None, INTERPRET_BELOW)(function)


def kernel_with(twin: Callable[..., Any] | None, below: float) -> Callable[[Function], Function]:
    """A kernel whose calls on fewer array elements than `below` need not be compiled.

    `twin` then takes its place, and must give the same result to the last bit. With None, the
    kernel itself is interpreted.
    """

    def decorate(function: Function) -> Function:
        return cast(Function, wraps(function)(_Kernel(function, twin or function, below).caller()))

    return decorate


class _Kernel:
    def __init__(
        self, function: Callable[..., Any], twin: Callable[..., Any], below: float
    ) -> None:
        self._function, self._twin, self._below = function, twin, below
        self._compiled: Callable[..., Any] | None = None
        self._was_looked_for = False
        # Reordered sums round differently once compiled. They go by size alone, to be repeatable.
        self._goes_by_size = twin is function and not _reordered.isdisjoint(
            function.__code__.co_names
        )

    def caller(self) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            if self._compiled is None or self._goes_by_size:
                if self._is_small(arguments) and self._may_avoid(arguments):
                    return self._without_numba(arguments)
                self._load(arguments, may_compile=True)
            assert self._compiled is not None
            return self._compiled(*arguments)

        return call

    def _is_small(self, arguments: tuple[Any, ...]) -> bool:
        size = 0
        for argument in reversed(arguments):  # the output is last, and mostly settles it
            size += getattr(argument, "size", 0)
            if size >= self._below:
                return False
        return True

    def _may_avoid(self, arguments: tuple[Any, ...]) -> bool:
        if self._goes_by_size:
            return True
        if not self._was_looked_for and (
            "numba" in sys.modules or Loading.avoiding > _WORTH_LOADING
        ):
            self._load(arguments, may_compile=False)
            self._was_looked_for = True
        patience = _WORTH_ADDING if Loading.has_compiled else _WORTH_COMPILING
        return self._compiled is None and Loading.avoiding < patience

    def _without_numba(self, arguments: tuple[Any, ...]) -> Any:
        began = time.thread_time()
        with np.errstate(all="ignore"):
            result = self._twin(*arguments)
        Loading.avoiding += time.thread_time() - began
        return result

    def _load(self, arguments: tuple[Any, ...], *, may_compile: bool) -> None:
        with _lock:
            if self._compiled is None:
                began = time.perf_counter()
                with suppress(_NotOnDisk):
                    self._compiled = _compile(self._function, arguments, may_compile)
                Loading.seconds += time.perf_counter() - began


class _NotOnDisk(Exception):
    pass


def _compile(
    function: Callable[..., Any], arguments: tuple[Any, ...], may_compile: bool
) -> Callable[..., Any]:
    import numba
    from numba.core import event

    _prepare_numba()
    try:
        dispatcher = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
        _load_quickly(dispatcher)
    except RuntimeError:  # no folder to cache in
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)

    class Watch(event.Listener):
        """Numba starts to compile only after it has looked on disk."""

        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"] is dispatcher:
                if not may_compile:
                    raise _NotOnDisk
                _announce_compiling()

        def on_end(self, _ended: Any) -> None:
            pass

    with event.install_listener("numba:compile", Watch()):
        dispatcher.compile(tuple(map(dispatcher.typeof_pyval, arguments)))
    return dispatcher


def _prepare_numba() -> None:
    from numba.extending import register_jitable

    while _preparations:
        _preparations.pop()()
    while _unregistered:
        # Without reference counting a helper's array arguments cost nothing, and LLVM inlines it.
        pending = _unregistered.pop()
        reorder = {"reassoc", "contract"} if pending.__name__ in _reordered else False
        register_jitable(_nrt=False, forceinline=True, fastmath=reorder, **_OPTIONS)(pending)


def _load_quickly(dispatcher: Any) -> None:
    """Numba sets up its whole compiler before it reads its cache, which takes half a second.

    Machine code needs only the runtime. Should Numba's internals change, its own way remains.
    """
    with suppress(AttributeError, ImportError):
        import numba.cpython.hashing  # noqa: F401  (defines symbols that machine code may use)
        from numba.core.runtime import rtsys

        disk, initialize = dispatcher._cache, rtsys.initialize
        read, guard = disk._load_overload, disk._guard_against_spurious_io_errors

        def load(signature: Any, target: Any) -> Any:
            initialize(target)
            with guard():
                return read(signature, target)

        disk.load_overload = load
        # A call with new types would first search every installed package for extensions.
        dispatcher._compilation_chain_init_hook = lambda: None


def _announce_compiling() -> None:
    if not Loading.has_compiled:
        Loading.has_compiled = True
        logging.getLogger("shotcert").info("compiling kernels, which is done only once")


def thread_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(1, thread_count() - 1), "shotcert-kernel")


def in_threads(function: Callable[..., Any], count: int, work: float, *arguments: Any) -> None:
    """Call function(first, last, *arguments) on pieces of range(count) that share no output."""
    threads = 1 if work < THREAD_ABOVE else min(count, thread_count())
    if threads < 2:
        function(0, count, *arguments)
        return
    pieces = min(count, threads * (8 if work > 8 * THREAD_ABOVE else 2))
    edges = [count * piece // pieces for piece in range(pieces + 1)]
    # A cancelled job may stay in the pool's queue for long, so it holds nothing but this.
    left = deque(partial(function, *piece, *arguments) for piece in pairwise(edges))
    pool = _pool(os.getpid())  # a forked child has none of its parent's threads
    jobs = [pool.submit(_work_off, left) for _ in range(threads - 1)]
    # The caller works too. So it never waits for a thread that is slow to wake, or is busy.
    _work_off(left)
    for job in jobs:
        if not job.cancel():
            job.result()


def _work_off(tasks: deque[Any]) -> None:
    while True:
        try:
            task = tasks.popleft()
        except IndexError:
            return
        try:
            task()
        except BaseException:
            tasks.clear()  # so that the other threads stop too
            raise


def mapped(function: Callable[[Item], Result], items: Sequence[Item], work: float) -> list[Result]:
    """The function of each item, on all threads if that is much work."""
    results: list[Any] = [None] * len(items)

    def fill(first: int, last: int) -> None:
        results[first:last] = map(function, items[first:last])

    in_threads(fill, len(items), work)
    return results
