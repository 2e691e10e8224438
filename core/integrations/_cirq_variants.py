"""A Cirq circuit as cures edit it. Its moments stay, since noise models go by them."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from ..errors import require
from ..execution.jobs import Setting
from ..execution.noiseless.gates import WIDEST, Unitary
from ._variants import Native

_cirq = require("cirq", "cirq")


class CirqNative(Native):
    def __init__(
        self, circuit: Any, order: Sequence[Any], ending: Callable[[Setting], Any]
    ) -> None:
        self._circuit = _cirq.unroll_circuit_op(circuit, deep=True, tags_to_check=None)
        self.operations, self._ending = list(self._circuit.all_operations()), ending
        qubits = dict.fromkeys([*order, *sorted(circuit.all_qubits())])
        self._numbers, self.places = {q: at for at, q in enumerate(qubits)}, range(len(order))
        for step, gate in zip(self.operations, self.unitaries, strict=True):
            if gate is not None or not step.qubits:
                continue
            is_noise = _cirq.has_kraus(step) and not _cirq.has_unitary(step)
            if is_noise and not (_cirq.is_measurement(step) or step.gate == _cirq.ResetChannel()):
                self.has_channels = True
            else:
                self.obstacle = f"the circuit has {step}, which is no gate on a few qubits"

    def unitary(self, operation: Any) -> Unitary | None:
        if not 0 < len(operation.qubits) <= WIDEST or {*_cirq.qid_shape(operation)} != {2}:
            return None
        if (matrix := _cirq.unitary(operation, None)) is None:
            return None
        return Unitary(matrix, tuple(self._numbers[qubit] for qubit in operation.qubits))

    def rounded(self, operation: Any, step: float) -> Any:
        def angle(value: float) -> float:
            return step * round(value / step)

        def turns(value: float) -> float:
            return angle(value * np.pi) / np.pi

        gate = operation.gate
        if isinstance(gate, _cirq.PhasedXZGate):
            gate = _cirq.PhasedXZGate(
                x_exponent=turns(gate.x_exponent),
                z_exponent=turns(gate.z_exponent),
                axis_phase_exponent=turns(gate.axis_phase_exponent),
            )
        elif isinstance(gate, _cirq.PhasedXPowGate | _cirq.PhasedISwapPowGate):
            exponents = turns(gate.exponent), turns(gate.phase_exponent)
            gate = type(gate)(exponent=exponents[0], phase_exponent=exponents[1])
        elif type(gate) is _cirq.FSimGate:
            gate = _cirq.FSimGate(angle(gate.theta), angle(gate.phi))
        elif isinstance(gate, _cirq.EigenGate) and turns(gate.exponent) != gate.exponent:
            gate = gate ** (turns(gate.exponent) / gate.exponent)
        else:
            return operation
        return gate.on(*operation.qubits).with_tags(*operation.tags)

    def inverse(self, operation: Any) -> Any:
        return _cirq.inverse(operation)

    def pauli(self, operation: Any, place: int, code: int) -> list[Any]:
        return [(_cirq.X, _cirq.Z, _cirq.Y)[code - 1](operation.qubits[place])]

    def fence(self, operation: Any) -> list[Any]:
        return []  # Cirq's samplers run a circuit as it stands

    def program(self, replacements: Sequence[Sequence[Any]]) -> Callable[[Setting], Any]:
        stream, moments = iter(replacements), list[Any]()
        for moment in self._circuit:
            moments += _cirq.Circuit(islice(stream, len(moment))).moments or [moment]
        edited = _cirq.Circuit.from_moments(*moments)
        return cache(lambda setting: (edited + self._ending(setting), _cirq.ParamResolver()))
