"""The rates and the coupling map of a Cirq device."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..model.device import DEAD_GATE, Device, Edge, edge

_cirq = require("cirq", "cirq")

# Cirq quotes the chance of any Pauli error. On two qubits the average infidelity is 4/5 of it.
_INFIDELITY_PER_PAULI_ERROR = 0.8


def to_device(properties: Any, qubits: Sequence[Any] | None = None) -> Device:
    """From `SuperconductingQubitsNoiseProperties`, such as those of Google's virtual devices.

    Position i is `qubits[i]`; by default they are the device's own, sorted.
    """
    if not isinstance(properties, _cirq.devices.SuperconductingQubitsNoiseProperties):
        raise InputError(
            f"a {type(properties).__name__} has no rates: give the device's "
            "SuperconductingQubitsNoiseProperties, or a device file"
        )
    order = sorted(properties.qubits) if qubits is None else list(qubits)
    if unknown := [qubit for qubit in order if qubit not in properties.readout_errors]:
        raise InputError(f"the device has no readout rates for {unknown[0]!r}")
    place = {qubit: at for at, qubit in enumerate(order)}
    gates: dict[Edge, float] = {}
    flips = np.array([properties.readout_errors[qubit] for qubit in order], float)
    for operation, error in properties.gate_pauli_errors.items():
        if len(operation.qubits) == 1 and operation.qubits[0] in place and error >= DEAD_GATE:
            flips[place[operation.qubits[0]]] = 1.0  # no gate can turn it
        if len(operation.qubits) == 2 and all(qubit in place for qubit in operation.qubits):
            pair = edge(*(place[qubit] for qubit in operation.qubits))
            repeats = 1 if issubclass(operation.gate_type, _cirq.CZPowGate) else 2  # to make a CZ
            infidelity = repeats * _INFIDELITY_PER_PAULI_ERROR * error
            gates[pair] = min(infidelity, gates.get(pair, 1.0))
    return Device(flips, gates)
