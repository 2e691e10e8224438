"""Run jobs on a Cirq sampler, within the rules of its vendor."""

import copy
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from ..errors import require
from ..execution.jobs import Job, Outcome, Runner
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


def runner(sampler: Any) -> Runner:
    if not is_ionq(sampler):
        return Runner(partial(_run_jobs, sampler), GOOGLE_JOB_SHOTS)
    if isinstance(getattr(sampler, "_seed", None), Integral):
        # An integer seed restarts for each circuit, where a RandomState goes on.
        sampler = copy.copy(sampler)
        sampler._seed = np.random.RandomState(sampler._seed)
    return Runner(partial(_run_jobs, sampler), GOOGLE_JOB_SHOTS, job_circuits=1)


def _run_jobs(sampler: Any, jobs: list[Job]) -> list[Outcome]:
    """Side by side where the sampler is asynchronous, as Google's is."""
    return list(_duet.run(_duet.pmap_async, partial(_run_job, sampler), jobs))


async def _run_job(sampler: Any, job: Job) -> Outcome:
    circuits = [circuit for (circuit, _), _ in job]
    resolvers = [resolver for (_, resolver), _ in job]
    repetitions = [shots for _, shots in job]
    try:
        if _has_own_run_batch(sampler):
            results = sampler.run_batch(circuits, resolvers, repetitions)
        else:
            results = await sampler.run_batch_async(circuits, resolvers, repetitions)
        return [result.records[KEY][:, -1] for (result,) in results]
    except Exception as error:
        return error


def _has_own_run_batch(sampler: Any) -> bool:
    """Whether `run_batch` was replaced alone, so that `run_batch_async` would go around it."""
    for owner in (sampler, *type(sampler).__mro__):
        defined = getattr(owner, "__dict__", {})
        if "run_batch" in defined or "run_batch_async" in defined:
            return "run_batch_async" not in defined
    return False
