"""A Qiskit circuit as cures edit it."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..errors import require
from ..execution.jobs import Setting
from ..execution.noiseless.gates import WIDEST, Unitary
from ._variants import Native

_circuit = require("qiskit.circuit", "qiskit")
_library = require("qiskit.circuit.library", "qiskit")
_CHANNELS = ("kraus", "quantum_channel")


class QiskitNative(Native):
    """`program` says how to run a setting after a circuit, and whether all of it may be twirled."""

    def __init__(
        self,
        circuit: Any,
        places: Sequence[int],
        target: Any,
        program: Callable[[Any, bool], Callable[[Setting], Any]],
    ) -> None:
        self._circuit, self.places, self._target, self._program = circuit, places, target, program
        self._numbers = {qubit: at for at, qubit in enumerate(circuit.qubits)}
        self.operations, used = list(self._flat(circuit, circuit.qubits)), set[Any]()
        for step in self.operations:
            is_idle = step.is_directive() or step.name == "delay"
            is_fresh = step.name == "reset" and used.isdisjoint(step.qubits)
            self.has_channels |= step.name in _CHANNELS
            if not (is_idle or is_fresh or step.name in _CHANNELS):
                used.update(step.qubits)
                if not _is_gate(step):
                    self.obstacle = f"the circuit has a {step.name}, which is no gate"

    def _flat(self, circuit: Any, qubits: Sequence[Any]) -> Iterator[Any]:
        places = dict(zip(circuit.qubits, qubits, strict=True))
        for step in circuit.data:
            own, inner = [places[qubit] for qubit in step.qubits], None
            is_native = self._target is not None and step.name in self._target
            if not ((_is_gate(step) and (is_native or step.is_standard_gate())) or step.clbits):
                inner = getattr(
                    step.operation, "body" if step.name == "box" else "definition", None
                )
            if inner is None or step.name in _CHANNELS:
                yield step if circuit is self._circuit else step.replace(qubits=own)
            else:
                yield from self._flat(inner, own)

    def unitary(self, operation: Any) -> Unitary | None:
        if not _is_gate(operation) or not operation.qubits:
            return None
        qubits, name = tuple(self._numbers[qubit] for qubit in operation.qubits), operation.name
        facts = self._target[name].get(qubits) if self._target and name in self._target else None
        return Unitary(operation.matrix, qubits[::-1], getattr(facts, "error", None))

    def rounded(self, operation: Any, step: float) -> Any:
        if not operation.params or not operation.is_standard_gate():
            return operation
        return operation.replace(params=[step * round(angle / step) for angle in operation.params])

    def inverse(self, operation: Any) -> Any:
        return operation.replace(operation=operation.operation.inverse())

    def pauli(self, operation: Any, place: int, code: int) -> list[Any]:
        """In the gates that every one of IBM's devices has."""
        gates = [_library.XGate()] * (code & 1) + [_library.RZGate(np.pi)] * (code >> 1)
        return [_circuit.CircuitInstruction(g, [operation.qubits[::-1][place]]) for g in gates]

    def fence(self, operation: Any) -> list[Any]:
        barrier = _circuit.Barrier(len(operation.qubits))
        return [_circuit.CircuitInstruction(barrier, operation.qubits)]

    def program(self, replacements: Sequence[Sequence[Any]]) -> Callable[[Setting], Any]:
        edited = self._circuit.copy_empty_like()
        for step in (step for own in replacements for step in own):
            edited.append(step, copy=False)
        # Paulis cannot be passed through other gates, and a twin must be run as the circuit is.
        names = {step.name for step in self.operations if len(step.qubits) > 1} - {"barrier"}
        is_plain = (
            self.obstacle is None and not self.has_channels and "delay" not in edited.count_ops()
        )
        return self._program(edited, is_plain and names <= {"cx", "cz", "ecr"})


def _is_gate(step: Any) -> bool:
    is_gate = step.is_standard_gate() or isinstance(step.operation, _circuit.Gate)
    return bool(is_gate and len(step.qubits) <= WIDEST and step.matrix is not None)
