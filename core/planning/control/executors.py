"""Where independent tasks run. Each carries its own seed, so the place never changes a result."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from ...errors import InputError, require
from ...kernels.runtime.compiling import thread_count


@contextmanager
def open_executor(choice: Any) -> Iterator[Executor]:
    """`local` threads, a local `dask` cluster, a Dask scheduler's address, or the caller's own."""
    if isinstance(choice, Executor):
        yield choice
    elif choice == "local":
        with ThreadPoolExecutor(thread_count(), "shotcert-task") as threads:
            yield threads
    elif choice == "dask":
        with _local_cluster(require("distributed", "dask")) as cluster, _connect(cluster) as client:
            yield client.get_executor(pure=False)
    elif isinstance(choice, str) and choice.startswith(("tcp://", "tls://")):
        with _connect(choice) as client:
            yield client.get_executor(pure=False)
    else:
        raise InputError(
            f"unknown executor {choice!r}. Valid: local, dask, or a Dask scheduler's "
            "tcp:// or tls:// address"
        )


def _connect(choice: Any) -> Any:
    distributed = require("distributed", "dask")
    try:
        return distributed.Client(choice, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler {choice}: {error}") from error


def _local_cluster(distributed: Any) -> Any:
    """Workers inside this process, so that a script needs no `__main__` guard and no port opens.

    The kernels release the GIL, so threads lose nothing against processes.
    """

    class WithoutHttp:
        # Dask has no setting for this: even with no dashboard it listens for HTTP.
        def start_http_server(self, *_arguments: Any, **_options: Any) -> None:
            self.http_server = SimpleNamespace(port=0, stop=lambda: None)

    class Scheduler(WithoutHttp, distributed.Scheduler):
        pass

    class Worker(WithoutHttp, distributed.Worker):
        pass

    inside = {"protocol": "inproc://"}
    return distributed.SpecCluster(
        scheduler={"cls": Scheduler, "options": {**inside, "dashboard": False}},
        workers={0: {"cls": Worker, "options": {**inside, "nthreads": thread_count()}}},
        silence_logs=logging.ERROR,
    )
