"""PennyLane operations as cures edit them. All but the twin stay differentiable."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..execution.jobs import Setting
from ..execution.noiseless.gates import WIDEST, Unitary
from ._pennylane_tapes import program_of
from ._variants import Native

_qml = require("pennylane", "pennylane")
_IDLE = ("Barrier", "GlobalPhase", "Identity", "Snapshot", "WireCut")


class PennyLaneNative(Native):
    def __init__(self, operations: Iterable[Any], order: Sequence[Any]) -> None:
        self.operations, self._order = list(_flat(operations)), order
        if any(_qml.math.is_abstract(value) for step in self.operations for value in step.data):
            raise InputError(
                "noiseless needs the circuit's angles, so a QNode that is not compiled"
            )
        wires = dict.fromkeys([*order, *(wire for step in self.operations for wire in step.wires)])
        self._numbers, self.places = {wire: at for at, wire in enumerate(wires)}, range(len(order))
        for step, gate in zip(self.operations, self.unitaries, strict=True):
            if isinstance(step, _qml.operation.Channel):
                self.has_channels = True
            elif gate is None and step.name not in _IDLE:
                self.obstacle = f"the circuit has a {step.name}, which is no gate on a few wires"

    def unitary(self, operation: Any) -> Unitary | None:
        if not _is_gate(operation):
            return None
        matrix = np.asarray(_with_values(operation, _values(operation)).matrix())
        return Unitary(matrix, tuple(self._numbers[wire] for wire in operation.wires))

    def rounded(self, operation: Any, step: float) -> Any:
        values = [v if v.ndim else step * np.round(v / step) for v in _values(operation)]
        return _with_values(operation, values)

    def inverse(self, operation: Any) -> Any:
        return _qml.adjoint(operation, lazy=False)

    def pauli(self, operation: Any, place: int, code: int) -> list[Any]:
        return [(_qml.X, _qml.Z, _qml.Y)[code - 1](operation.wires[place])]

    def fence(self, operation: Any) -> list[Any]:
        return [_qml.Barrier(operation.wires)]

    def program(self, replacements: Sequence[Sequence[Any]]) -> Callable[[Setting], Any]:
        edited = [step for own in replacements for step in own]
        return lambda setting: program_of(edited, setting, self._order)


def _is_gate(step: Any) -> bool:
    is_other = isinstance(step, _qml.operation.Channel | _qml.Projector) or step.name in _IDLE
    return bool(not is_other and step.has_matrix and len(step.wires) <= WIDEST)


def _flat(operations: Iterable[Any]) -> Iterator[Any]:
    for step in operations:
        if not _is_gate(step) and step.name not in _IDLE and step.has_decomposition:
            yield from _flat(step.decomposition())
        else:
            yield step


def _values(operation: Any) -> list[Any]:
    return [np.asarray(value) for value in _qml.math.unwrap(operation.data)]


def _with_values(operation: Any, values: Sequence[Any]) -> Any:
    return _qml.ops.functions.bind_new_parameters(operation, values) if values else operation
