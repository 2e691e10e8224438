"""Where independent tasks run. Each carries its own seed, so the place never changes a result."""

from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from ..errors import InputError, require
from ..kernels.runtime import thread_count


@contextmanager
def open_executor(choice: Any) -> Iterator[Executor]:
    """`local` threads, a local `dask` cluster, a Dask scheduler's address, or the caller's own."""
    if isinstance(choice, Executor):
        yield choice
    elif choice == "local":
        with ThreadPoolExecutor(thread_count(), "shotcert-task") as threads:
            yield threads
    elif isinstance(choice, str) and (choice == "dask" or choice.startswith(("tcp://", "tls://"))):
        with _connect(choice) as client:
            yield client.get_executor(pure=False)
    else:
        raise InputError(
            f"unknown executor {choice!r}. Valid: local, dask, or a Dask scheduler's "
            "tcp:// or tls:// address"
        )


def _connect(choice: str) -> Any:
    distributed = require("distributed", "dask")
    try:
        if choice == "dask":
            return _local_cluster(distributed)
        return distributed.Client(choice, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler {choice}: {error}") from error
