"""The state that a Cirq circuit prepares."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..model.arrays import Array
from .circuit_states import CircuitState, Effort, model_circuit
from .circuit_steps import Kind, NoState, Simulator, Step

_cirq = require("cirq", "cirq")
_WIDE = 4  # qubits past which a gate is taken apart, if it can be


def circuit_state(
    circuit: Any, qubits: Sequence[Any], effort: Effort | None = None
) -> CircuitState:
    """On these qubits of a circuit with resolved parameters. It never raises for the circuit."""
    return model_circuit(_all_steps(circuit), qubits, _SIMULATOR, effort or Effort())


def observed_qubits(circuit: Any, count: int) -> list[Any]:
    """The circuit's own, sorted, or the first line qubits if it leaves some of those idle."""
    if names := sorted(_cirq.parameter_names(circuit)):
        raise InputError(f"the circuit has unbound parameters, such as {names[0]}: resolve them")
    own, line = sorted(circuit.all_qubits()), _cirq.LineQubit.range(count)
    if set(own) <= set(line):
        return list(line)
    if len(own) != count:
        raise InputError(f"the circuit has {len(own)} qubits and the Hamiltonian has {count}")
    return own


def _all_steps(circuit: Any) -> Iterator[Step]:
    if _cirq.is_parameterized(circuit):
        raise NoState("it has unbound parameters")
    if any(qubit.dimension != 2 for qubit in circuit.all_qubits()):
        raise NoState("it acts on qudits")
    if any(map(_cirq.control_keys, _flat(circuit.all_operations()))):
        circuit = _cirq.defer_measurements(circuit)
    for operation in _flat(circuit.all_operations()):
        gate, qubits = operation.gate, operation.qubits
        if isinstance(gate, _cirq.MeasurementGate):
            yield from (Step(Kind.MEASUREMENT, _cirq.measure(q), (q,)) for q in qubits)
        elif isinstance(gate, _cirq.ResetChannel):
            yield Step(Kind.RESET, operation, qubits)
        elif isinstance(gate, _cirq.StatePreparationChannel):
            yield Step(Kind.PREPARATION, gate.state, qubits)
        elif not isinstance(gate, _cirq.IdentityGate | _cirq.WaitGate):
            yield Step(Kind.GATE if _cirq.has_unitary(operation) else Kind.NOISE, operation, qubits)


def _flat(operations: Iterable[Any]) -> Iterator[Any]:
    for operation in operations:
        is_nested = isinstance(operation.untagged, _cirq.CircuitOperation)
        if is_nested:
            yield from _flat(operation.untagged.mapped_circuit().all_operations())
        elif len(operation.qubits) > _WIDE and (parts := _cirq.decompose_once(operation, None)):
            yield from _flat(parts)
        else:
            yield operation


def _evolve(start: Array, steps: Iterable[Step]) -> Array:
    qubits = len(start).bit_length() - 1
    state = start.reshape((2,) * (qubits * start.ndim)).copy()
    spare = [np.empty_like(state) for _ in range(1 if start.ndim == 1 else 3)]
    for step in steps:
        if start.ndim == 1:
            arguments = _cirq.ApplyUnitaryArgs(state, spare[0], step.qubits)
            result = _cirq.apply_unitary(step.operation, arguments)
        else:
            mirrored = [qubits + qubit for qubit in step.qubits]
            arguments = _cirq.ApplyChannelArgs(state, *spare, step.qubits, mirrored)
            result = _cirq.apply_channel(step.operation, arguments)
        if result is not state:
            state[...] = result
    return state.reshape(start.shape)


_SIMULATOR = Simulator(_evolve, lambda step: _cirq.kraus(step.operation))
