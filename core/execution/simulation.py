"""Sample a plan's circuits on an ideal simulator."""

import logging
import time
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from ..adapters.sources import as_state
from ..errors import InputError
from ..formats.counts_record import Counts
from ..formats.files import PathLike
from ..formats.state_records import state_of
from ..interfaces.config import Config
from ..model.arrays import Array, Floats, pack, row_keys, table_strings, unpack, unpack_strings
from ..model.circuit import Circuit, Gate
from ..model.limits import require_memory
from ..model.state import State
from ..plans import Plan, as_plan, contents_of

log = logging.getLogger("shotcert")
_VECTOR_QUBITS = (
    16  # up to here a basis state is also simulated as a vector, at any number of shots
)
_BATCH = 1 << 18
_HALF = 0.5**0.5
_MATRICES = {
    "H": [[_HALF, _HALF], [_HALF, -_HALF]],
    "S": [[1, 0], [0, 1j]],
    "S_DAG": [[1, 0], [0, -1j]],
    "X": [[0, 1], [1, 0]],
    "Y": [[0, -1j], [1j, 0]],
    "Z": [[1, 0], [0, -1]],
}


def simulated_state(plan: Plan, state: Any = None, depolarize: float | None = None) -> State:
    """The plan's state, with its depolarisation only if the user chose that."""
    qubits, model, notes = (
        plan.hamiltonian.qubits,
        contents_of(plan).problem.model,
        contents_of(plan).notes,
    )
    Config().updated({"depolarize": depolarize})
    if state is not None:
        found = as_state(state, qubits)
    elif isinstance(model, State) or notes.state is not None:
        found = model if isinstance(model, State) else state_of(notes.state, qubits)  # type: ignore[arg-type]
        found = found if notes.noisy else replace(found, depolarize=0.0)
    else:
        raise InputError("the plan's covariance model names no state: give one with --state")
    return found if depolarize is None else replace(found, depolarize=depolarize)


def simulate(
    plan: Plan | PathLike,
    *,
    seed: int | None = None,
    state: Any = None,
    depolarize: float | None = None,
) -> Counts:
    """Counts for every circuit, on the plan's own state unless `state` is given."""
    plan = as_plan(plan)
    Config().updated({"seed": seed})
    sampled, random = simulated_state(plan, state, depolarize), np.random.default_rng(seed)
    circuits = [measurement.circuit or Circuit() for measurement in plan.measurements]
    stabilizer = len(sampled.determinants) == 1 and all(circuit.is_clifford for circuit in circuits)
    vectors = None if stabilizer and sampled.qubits > _VECTOR_QUBITS else sampled.vectors()
    counts, reported = {}, time.monotonic()
    for measurement, circuit in zip(plan.measurements, circuits, strict=True):
        if vectors is None:
            counts[measurement.name] = _sample_stabilizer(
                sampled, circuit, measurement.shots, random
            )
        else:
            tallies = random.multinomial(
                measurement.shots, probabilities(vectors, circuit, sampled.depolarize)
            )
            seen = np.flatnonzero(tallies)
            bits = table_strings(seen[:, None] >> np.arange(sampled.qubits)[::-1] & 1, "01")
            counts[measurement.name] = dict(zip(bits, tallies[seen].tolist(), strict=True))
        if time.monotonic() > reported + 5:
            reported = time.monotonic()
            log.info("simulated %d of %d circuits", len(counts), len(circuits))
    return Counts(counts, plan.fingerprint)


def probabilities(vectors: Array, circuit: Circuit, depolarize: float) -> Floats:
    """Of each outcome, qubit 0 the most significant bit."""
    qubits = vectors.shape[1].bit_length() - 1
    tensor = vectors.reshape(-1, *[2] * qubits).copy()
    for gate in circuit.gates():
        *controls, target = (qubit + 1 for qubit in gate.qubits)
        place: list[Any] = [slice(None)] * tensor.ndim
        for control in controls:
            place[control] = 1
        low, high = (tensor[(*place[:target], bit, *place[target + 1 :])] for bit in (0, 1))
        (a, b), (c, d) = _matrix(gate)
        low[...], high[...] = a * low + b * high, c * low + d * high
    chances = (np.abs(tensor.reshape(len(vectors), -1)) ** 2).sum(axis=0)
    return (1 - depolarize) * chances / chances.sum() + depolarize / len(chances)


def _matrix(gate: Gate) -> Any:
    if gate.angle is None:
        return _MATRICES[gate.name.removeprefix("C")]
    cos, sin = np.cos(gate.angle / 2), np.sin(gate.angle / 2)
    return (
        [[cos, -sin], [sin, cos]]
        if gate.name == "RY"
        else [[cos - 1j * sin, 0], [0, cos + 1j * sin]]
    )


def _sample_stabilizer(
    state: State, circuit: Circuit, shots: int, random: np.random.Generator
) -> dict[str, int]:
    import stim

    qubits = state.qubits
    require_memory(
        min(shots, 2**qubits) * (qubits + 150), f"the counts of {shots:,} shots", "use fewer"
    )
    flips = "".join(f"X {qubit}\n" for qubit in np.flatnonzero(unpack(state.determinants, qubits)))
    program = stim.Circuit(f"{flips}{circuit.text}\nM {' '.join(map(str, range(qubits)))}")
    sampler, counts = program.compile_sampler(seed=int(random.integers(2**62))), Counter[str]()
    for start in range(0, shots, _BATCH):
        bits = sampler.sample(min(_BATCH, shots - start))
        noisy = random.random(len(bits)) < state.depolarize
        bits[noisy] = random.random((int(noisy.sum()), qubits)) < 0.5
        words = pack(bits)
        _, firsts, tallies = np.unique(row_keys(words), return_index=True, return_counts=True)
        counts.update(
            dict(zip(unpack_strings(words[firsts], qubits), tallies.tolist(), strict=True))
        )
    return dict(counts)
