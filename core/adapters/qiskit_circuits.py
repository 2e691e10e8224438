"""The state that a Qiskit circuit or an OpenQASM file prepares."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..formats.files import PathLike, read_bytes
from ..formats.text import decode, located
from ..model.arrays import Array
from .circuit_states import CircuitState, Effort, model_circuit
from .circuit_steps import Kind, NoState, Simulator, Step

_qiskit = require("qiskit", "qiskit")
_info = require("qiskit.quantum_info", "qiskit")
_VERSION_2 = re.compile(r"^\s*OPENQASM\s+2\b", re.MULTILINE)
_MATRIX_QUBITS = 10  # the widest operation with no definition that is turned into a matrix
_KINDS = {"measure": Kind.MEASUREMENT, "reset": Kind.RESET, "kraus": Kind.NOISE}
_KRAUS = {
    Kind.MEASUREMENT: [np.diag([1.0, 0]), np.diag([0, 1.0])],
    Kind.RESET: [np.diag([1.0, 0]), np.array([[0, 1.0], [0, 0]])],
}


def circuit_state(
    circuit: Any, qubits: Sequence[int], effort: Effort | None = None
) -> CircuitState:
    """On these qubits of a bound QuantumCircuit, by index. It never raises for the circuit."""
    return model_circuit(_all_steps(circuit), qubits, _SIMULATOR, effort or Effort())


def observed_qubits(circuit: Any, count: int) -> list[int]:
    """As in Qiskit's estimators, an operator as wide as the circuit is on its physical qubits."""
    if circuit.num_parameters:
        names = ", ".join(parameter.name for parameter in circuit.parameters[:3])
        raise InputError(f"the circuit has unbound parameters, such as {names}: give them values")
    if circuit.num_qubits == count:
        return list(range(count))
    if circuit.layout is not None:
        places = circuit.layout.final_index_layout(filter_ancillas=True)
        if len(places) == count:
            return list(places)
    raise InputError(f"the circuit has {circuit.num_qubits} qubits and the Hamiltonian has {count}")


def read_circuit(path: PathLike) -> Any:
    """From OpenQASM 2 or 3, which may include only the standard gates."""
    data = read_bytes(path)
    with located(path):
        text = decode(data)
        try:
            if not _VERSION_2.search(text):
                return require("qiskit.qasm3", "qiskit").loads(text)
            qasm2 = require("qiskit.qasm2", "qiskit")
            known = qasm2.LEGACY_CUSTOM_INSTRUCTIONS
            return qasm2.loads(text, include_path=(), custom_instructions=known)
        except ImportError:
            raise InputError("OpenQASM 3 needs `pip install qiskit-qasm3-import`") from None
        except Exception as error:  # the parsers share no base for their errors
            detail = str(error).strip("\"'") or "its syntax is wrong"
            raise InputError(f"this is not a circuit in OpenQASM 2 or 3: {detail}") from None


def _all_steps(circuit: Any) -> Iterator[Step]:
    if circuit.num_parameters:
        raise NoState("it has unbound parameters")
    yield from _steps(circuit, range(circuit.num_qubits))


def _steps(circuit: Any, places: Sequence[int]) -> Iterator[Step]:
    numbers = dict(zip(circuit.qubits, places, strict=True))
    for instruction in circuit.data:
        operation, name = instruction.operation, instruction.name
        qubits = tuple(numbers[qubit] for qubit in instruction.qubits)
        if not qubits or name == "delay" or instruction.is_directive():
            continue
        if getattr(operation, "_condition", None) is not None and name != "box":
            raise NoState("it has gates that depend on measurements")
        if instruction.is_standard_gate() or name == "unitary":
            yield Step(Kind.GATE, operation, qubits)
        elif name in _KINDS:
            yield Step(_KINDS[name], operation, qubits)
        elif name == "state_preparation" and len(operation.params) == 2 ** len(qubits):
            yield Step(Kind.PREPARATION, np.array(operation.params, complex), qubits[::-1])
        elif instruction.is_control_flow():
            for body in _bodies(operation):
                yield from _steps(body, qubits)
        elif (definition := getattr(operation, "definition", None)) is not None:
            yield from _steps(definition, qubits)
        elif len(qubits) <= _MATRIX_QUBITS:
            yield Step(Kind.GATE, _info.Operator(operation), qubits)
        else:
            raise NoState(f"its operation {name} has no definition")


def _bodies(operation: Any) -> Iterator[Any]:
    if operation.name == "box":
        yield operation.body
    elif operation.name == "for_loop":
        values, variable, body = operation.params
        for value in values:
            yield (
                body
                if variable is None
                else body.assign_parameters({variable: value}, strict=False)
            )
    else:
        raise NoState("it has gates that depend on measurements")


def _kraus(step: Step) -> list[Array]:
    """In Qiskit's order, with the first qubit the least significant."""
    if step.kind is Kind.GATE:
        return [_info.Operator(step.operation).data]
    return _KRAUS.get(step.kind) or list(step.operation.params)


def _evolve(start: Array, steps: Iterable[Step]) -> Array:
    state = _info.Statevector(start) if start.ndim == 1 else _info.DensityMatrix(start)
    last = state.num_qubits - 1
    for step in steps:
        action = step.operation if step.kind is Kind.GATE else _info.Kraus(_kraus(step))
        state = state.evolve(action, [last - qubit for qubit in step.qubits])
    return state.data


def _matrices(step: Step) -> list[Array]:
    return [_info.Operator(matrix).reverse_qargs().data for matrix in _kraus(step)]


_SIMULATOR = Simulator(_evolve, _matrices)
