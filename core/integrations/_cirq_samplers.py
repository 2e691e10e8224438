"""Run jobs on a Cirq sampler, within the rules of its vendor."""

import copy
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ..errors import require
from ..execution.jobs import Job, Runner
from ..execution.packing import GOOGLE_JOB_SHOTS

_cirq = require("cirq", "cirq")
_duet = require("duet", "cirq")
KEY = "shotcert"
_SIMULATORS = (_cirq.Simulator, _cirq.DensityMatrixSimulator, _cirq.CliffordSimulator)


def is_ionq(sampler: Any) -> bool:
    return any(kind.__module__.startswith("cirq_ionq") for kind in type(sampler).__mro__)


def takes_uneven_shots(sampler: Any) -> bool:
    """IonQ makes a job of every circuit, so copies would only add jobs."""
    return type(sampler) in _SIMULATORS or is_ionq(sampler)


class CirqRunner(Runner):
    """Cirq gives a job no id, so one counts as sent when it has come back."""

    job_shots = GOOGLE_JOB_SHOTS

    def __init__(self, sampler: Any) -> None:
        if is_ionq(sampler):
            self.job_circuits = 1
            if isinstance(getattr(sampler, "_seed", None), Integral):
                # An integer seed restarts for each circuit, where a RandomState goes on.
                sampler = copy.copy(sampler)
                sampler._seed = np.random.RandomState(sampler._seed)
        self._sampler = sampler

    def collect(self, jobs: Sequence[Job]) -> None:
        """Side by side where the sampler is asynchronous, as Google's is."""
        _duet.run(_duet.pmap_async, self._run, jobs)

    async def _run(self, job: Job) -> None:
        circuits, resolvers = map(list, zip(*(e.way.program for e in job.entries), strict=True))
        repetitions = [entry.shots for entry in job.entries]
        try:
            job.account.check(job)
            if _has_own_run_batch(self._sampler):
                results = self._sampler.run_batch(circuits, resolvers, repetitions)
            else:
                results = await self._sampler.run_batch_async(circuits, resolvers, repetitions)
            tables = [result.records[KEY][:, -1] for (result,) in results]
        except Exception as error:
            job.error = error
        else:
            job.sent()
            job.finish(tables)


def _has_own_run_batch(sampler: Any) -> bool:
    """Whether `run_batch` was replaced alone, so that `run_batch_async` would go around it."""
    for owner in (sampler, *type(sampler).__mro__):
        defined = getattr(owner, "__dict__", {})
        if "run_batch" in defined or "run_batch_async" in defined:
            return "run_batch_async" not in defined
    return False
