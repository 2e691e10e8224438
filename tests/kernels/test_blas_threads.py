"""BLAS stays on one thread for as long as anyone holds the limit, whichever thread came first."""

from concurrent.futures import ThreadPoolExecutor

import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info

from shotcert.kernels.runtime.blas_threads import serial_blas


def threads():
    return [found["num_threads"] for found in threadpool_info() if found["user_api"] == "blas"]


def test_holders_may_overlap_on_different_threads():
    before = threads()
    with serial_blas():
        pass
    late_task = serial_blas(alone=False)
    with ThreadPoolExecutor(1) as other:
        other.submit(late_task.__enter__).result()
        with serial_blas():
            assert set(threads()) == {1}
        assert set(threads()) == {1}
        other.submit(late_task.__exit__, None, None, None).result()
    assert threads() == before
