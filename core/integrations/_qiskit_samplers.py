"""Run jobs on a Qiskit sampler so that all their samples are independent.

A simulator with an integer seed restarts one random stream for every run, and some do for every
pub. Circuits would then err together, and the standard error would be false. So each stretch that
one stream can serve goes to a copy of the sampler with a seed of its own, drawn from the user's.
"""

import copy
import threading
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..execution.jobs import Job
from ..model.arrays import Array
from ._qiskit_circuits import REGISTER
from ._qiskit_jobs import PrimitiveRunner, Sent

_primitives = require("qiskit.primitives", "qiskit")
_SEED = "seed_simulator"
_LOCAL_BACKENDS = ("qiskit", "qiskit_aer")  # the packages whose backends are simulators
_AER_SEED_STEP = 2113  # between the circuits of one run, where each shot takes the next seed
_DYNAMIC = ("reset", "initialize", "kraus", "quantum_channel", "if_else", "while_loop")
_swapping = threading.RLock()


def takes_uneven_shots(sampler: Any) -> bool:
    """Only of classes that are known to: a subclass or a wrapper may stand for a vendor."""
    kind = type(sampler)
    if kind is _primitives.BackendSamplerV2:
        return _package(sampler.backend) in _LOCAL_BACKENDS
    is_aer = _package(sampler) == "qiskit_aer" and kind.__name__ == "SamplerV2"
    return is_aer or kind is _primitives.StatevectorSampler


def simulates_any_gate(sampler: Any) -> bool:
    """Whether it is a simulator that runs a standard gate which its backend does not list."""
    sampler = innermost(sampler)
    is_fake = "fake_provider" in type(getattr(sampler, "backend", None)).__module__
    return takes_uneven_shots(sampler) or (
        type(sampler) is _primitives.BackendSamplerV2 and is_fake
    )


def seed_of(sampler: Any) -> int | np.random.Generator | None:
    """The seed of one of Qiskit's, Aer's or IBM's samplers, or of one that `sampler` wraps."""
    sampler = innermost(sampler)
    options = getattr(sampler, "options", None)
    if is_ibm(sampler):
        if not getattr(getattr(sampler, "_service", None), "is_local", True):
            return None  # a device has no seed
    elif not (hasattr(sampler, "_seed") or hasattr(getattr(sampler, "_options", None), _SEED)):
        return None
    run_options = getattr(options, "run_options", None)
    seeds = (
        getattr(sampler, "_seed", None),
        getattr(options, _SEED, None),
        getattr(getattr(options, "simulator", None), _SEED, None),
        run_options.get(_SEED) if isinstance(run_options, dict) else None,
        getattr(getattr(getattr(sampler, "_backend", None), "options", None), _SEED, None),
    )
    seed = next((seed for seed in seeds if isinstance(seed, Integral | np.random.Generator)), None)
    return int(seed) if isinstance(seed, Integral) else seed


class SamplerRunner(PrimitiveRunner):
    def submit(self, job: Job, seeds: np.random.Generator | None) -> list[Sent]:
        """One run for a job, unless a simulator would then reuse its random numbers."""
        sampler, programs = self._primitive, [(e.way.program, e.shots) for e in job.entries]
        # Some samplers take an empty array of values for a set of parameters.
        pubs = [(p.whole, p.values if p.whole.num_parameters else None, n) for p, n in programs]
        if _aer_streams_overlap(innermost(sampler), pubs):
            stretches = [[pub] for pub in pubs]
        else:
            stretches = [pubs] if seeds is None else list(_stretches(sampler, pubs))
        runs = []
        for stretch in stretches:
            run = sampler.run(stretch) if seeds is None else _run_reseeded(sampler, stretch, seeds)
            runs.append(Sent(run))
            if len(stretches) > 1:
                runs[-1].result()  # or every stretch would hold a simulator's memory at once
        return runs

    def tables(self, results: Sequence[Any]) -> list[Array]:
        return [_bits(result.data[REGISTER]) for result in results]


def twirls_readout(sampler: Any) -> bool:
    twirling = getattr(getattr(innermost(sampler), "options", None), "twirling", None)
    return getattr(twirling, "enable_measure", None) is True


def _aer_streams_overlap(sampler: Any, pubs: list[Any]) -> bool:
    """Where Aer simulates shot by shot, a long circuit runs into the seeds of the next one."""
    backend = getattr(sampler, "_backend", None)
    is_fake = "fake_provider" in type(backend).__module__  # these are noisy, and run on Aer
    long = [(circuit, shots) for circuit, _, shots in pubs if shots > _AER_SEED_STEP]
    if not long or not (is_fake or _package(backend) == "qiskit_aer"):
        return False
    options = getattr(sampler, "options", None)
    run_options = getattr(options, "run_options", None) or {}
    holders = (getattr(backend, "options", None), getattr(options, "simulator", None))
    if run_options.get("noise_model") or any(getattr(h, "noise_model", None) for h in holders):
        return True
    for circuit, shots in long:
        steps = [step for step in circuit.data if step.name not in ("barrier", "delay")]
        is_dynamic = any(step.name in _DYNAMIC for step in steps)
        measures = sum(step.name == "measure" for step in steps)
        # With more shots than amplitudes, Aer samples one density matrix instead.
        is_wide = 2 ** len({qubit for step in steps for qubit in step.qubits}) >= shots
        if is_dynamic or measures > circuit.cregs[-1].size or (is_fake and is_wide):
            return True
    return False


def _stretches(sampler: Any, pubs: list[Any]) -> Iterator[list[Any]]:
    """The longest runs of pubs within which a seeded sampler does not restart its stream."""
    sampler = innermost(sampler)
    if isinstance(sampler, _primitives.StatevectorSampler):
        yield pubs
        return
    backend = getattr(sampler, "_backend", None)
    longest = getattr(backend, "max_circuits", None) or len(pubs)
    is_known = _package(backend) in (*_LOCAL_BACKENDS, "qiskit_ibm_runtime")
    # IBM's client-side sampler simulates each pub by itself.
    if not is_known or (is_ibm(sampler) and not hasattr(sampler, "_options")):
        longest = 1
    stretch: list[Any] = []
    for pub in pubs:
        if stretch and (len(stretch) == longest or pub[-1] != stretch[-1][-1]):
            yield stretch
            stretch = []
        stretch.append(pub)
    yield stretch


def _run_reseeded(sampler: Any, pubs: list[Any], seeds: np.random.Generator) -> Any:
    """A wrapper keeps its own state: only the sampler inside it is swapped, and only for a run."""
    holder, name = None, ""
    core = sampler
    with _swapping:
        while (inner := _wrapped(core)) is not None:
            holder, name = core, inner
            core = getattr(core, inner)
        twin = _reseeded(core, int(seeds.integers(1, 2**31)))  # IBM takes 0 for no seed
        if holder is not None:
            setattr(holder, name, twin)
            try:
                return sampler.run(pubs)
            finally:
                setattr(holder, name, core)
    return twin.run(pubs)


def _reseeded(sampler: Any, seed: int) -> Any:
    # None of these samplers has a public way to make a copy with another seed.
    twin = copy.copy(sampler)
    if isinstance(twin, _primitives.StatevectorSampler):
        twin._seed = np.random.default_rng(seed)  # which goes on from pub to pub
    elif is_ibm(twin):
        options = copy.deepcopy(sampler.options)
        setattr(options.simulator, _SEED, seed)
        setattr(twin, "_options" if hasattr(twin, "_options") else "options", options)
    elif hasattr(twin, "_seed"):
        twin._seed = seed
    else:
        twin._options = copy.copy(sampler._options)
        setattr(twin._options, _SEED, seed)
    if seed_of(twin) == seed_of(sampler) != seed:
        raise InputError(
            "this sampler's seed cannot be varied, and would repeat its shots: give it no seed"
        )
    return twin


def innermost(sampler: Any) -> Any:
    with _swapping:
        while (inner := _wrapped(sampler)) is not None:
            sampler = getattr(sampler, inner)
    return sampler


def _wrapped(sampler: Any) -> str | None:
    """The attribute in which a wrapper holds the sampler that does its work."""
    for name, value in getattr(sampler, "__dict__", {}).items():
        if isinstance(value, _primitives.BaseSamplerV2) and value is not sampler:
            return name
    return None


def is_ibm(sampler: Any) -> bool:
    return any(kind.__module__.startswith("qiskit_ibm_runtime") for kind in type(sampler).__mro__)


def _package(thing: Any) -> str:
    return type(thing).__module__.partition(".")[0]


def _bits(found: Any) -> Array:
    if not hasattr(found, "num_bits"):
        raise InputError(f"the sampler must return bits, not a {type(found).__name__}")
    bits = np.unpackbits(found.array[..., ::-1], axis=-1, count=found.num_bits, bitorder="little")
    return bits.reshape(-1, found.num_bits)
