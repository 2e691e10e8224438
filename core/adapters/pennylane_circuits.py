"""The state that PennyLane operations prepare."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..model.arrays import Array
from .circuit_states import CircuitState, Effort, model_circuit
from .circuit_steps import Kind, NoState, Simulator, Step
from .pennylane import wire_order

_qml = require("pennylane", "pennylane")
_mixed = require("pennylane.devices.qubit_mixed", "pennylane")
_WIDE = 4  # wires past which a gate is taken apart, if it can be
_IDLE = ("Barrier", "GlobalPhase", "Identity", "Snapshot", "WireCut")


def circuit_state(circuit: Any, wires: Sequence[Any], effort: Effort | None = None) -> CircuitState:
    """On these wires of a tape or a list of operations. It never raises for the circuit."""
    with _qml.QueuingManager.stop_recording():
        return model_circuit(_all_steps(circuit, wires), wires, _SIMULATOR, effort or Effort())


def observed_qubits(circuit: Any, count: int) -> list[Any]:
    """0, 1, ... if the circuit uses no other wires; else its own, ordered as an operator's are."""
    own = list(_qml.wires.Wires.all_wires([step.wires for step in _operations(circuit)]))
    if set(own) <= set(range(count)):
        return list(range(count))
    if len(own) != count:
        raise InputError(f"the circuit has {len(own)} wires and the Hamiltonian has {count} qubits")
    return wire_order(_qml.Identity(own))


def _operations(circuit: Any) -> list[Any]:
    if isinstance(circuit, _qml.QNode):
        try:
            circuit = _qml.workflow.construct_tape(circuit)()
        except TypeError as error:
            raise InputError(
                f"the QNode needs arguments ({error}): pass qml.workflow.construct_tape(qnode)(...)"
            ) from None
    return list(getattr(circuit, "operations", circuit))


def _all_steps(circuit: Any, wires: Sequence[Any]) -> Iterator[Step]:
    operations = _operations(circuit)
    if any(map(_is_measurement, operations)):
        if any(getattr(operation, "postselect", None) is not None for operation in operations):
            raise NoState("it postselects")
        # Naming the observed wires keeps the ancillas off them.
        tape = _qml.tape.QuantumScript([*map(_qml.Identity, wires), *operations])
        operations = _qml.defer_measurements(tape)[0][0].operations
    (tape,), _ = _qml.transforms.convert_to_numpy_parameters(_qml.tape.QuantumScript(operations))
    if tape.batch_size is not None:
        raise NoState("its parameters are a batch")
    yield from _steps(tape.operations)


def _is_measurement(operation: Any) -> bool:
    return type(operation).__name__.startswith("MidMeasure")


def _steps(operations: Iterable[Any]) -> Iterator[Step]:
    for operation in operations:
        wires = tuple(operation.wires)
        if operation.name in _IDLE:
            continue
        if isinstance(operation, _qml.StatePrep):
            yield Step(Kind.PREPARATION, np.ravel(operation.state_vector()), wires)
        elif isinstance(operation, _qml.operation.Channel):
            yield Step(Kind.NOISE, operation, wires)
        elif isinstance(operation, _qml.Projector):
            raise NoState("it postselects")
        elif operation.has_decomposition and (len(wires) > _WIDE or not operation.has_matrix):
            yield from _steps(operation.decomposition())
        else:
            yield Step(Kind.GATE, operation, wires)


def _evolve(start: Array, steps: Iterable[Step]) -> Array:
    apply = _qml.devices.qubit.apply_operation if start.ndim == 1 else _mixed.apply_operation
    state = start.reshape((2,) * (start.size.bit_length() - 1))
    for step in steps:
        places = dict(zip(step.operation.wires, step.qubits, strict=True))
        state = apply(step.operation.map_wires(places), state)
    return np.reshape(state, start.shape)


def _matrices(step: Step) -> list[Array]:
    operation = step.operation
    return [operation.matrix()] if step.kind is Kind.GATE else operation.kraus_matrices()


_SIMULATOR = Simulator(_evolve, _matrices)
