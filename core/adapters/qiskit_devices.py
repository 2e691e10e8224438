"""The rates and the coupling map that a Qiskit backend reports."""

from typing import Any

import numpy as np

from ..errors import InputError, require
from ..model.arrays import Floats
from ..model.device import Device, Edge, edge

_Target = require("qiskit.transpiler", "qiskit").Target

_ONE_GATE_EACH = ("cx", "cz", "ecr")  # a CX or CZ becomes one of these, between one-qubit gates


def to_device(backend: Any) -> Device:
    """From a BackendV2 or a Target. A rate that it does not report counts as 0."""
    target = getattr(backend, "target", backend)
    if not isinstance(target, _Target):
        raise InputError(f"a device must be a BackendV2 or a Target, not {type(backend).__name__}")
    gates = _gate_errors(target)
    if not target.num_qubits or "measure" not in target or None in target["measure"]:
        return Device(0.0, gates)
    return Device(_flips(backend, target), gates)


def reports_noise(device: Device) -> bool:
    """An ideal simulator has a target too, with no errors in it."""
    return bool(device.flips.any()) or any(device.gate_error(*e) for e in device.working_edges())


def _error(properties: Any) -> float:
    return min(1.0, float(getattr(properties, "error", None) or 0.0))


def _gate_errors(target: Any) -> float | dict[Edge, float]:
    names = [name for name in _ONE_GATE_EACH if name in target]
    # Any other entangling gate is taken twice, as that many can make a CX.
    others = [] if names else [name for name in target.operation_names if _entangles(target, name)]
    errors: dict[Edge, float] = {}
    for name in names or others:
        for pair, properties in target[name].items():
            error = min(1.0, _error(properties) * (1 if names else 2))
            if pair is None:
                return error
            errors[edge(*pair)] = min(error, errors.get(edge(*pair), 1.0))
    return errors


def _entangles(target: Any, name: str) -> bool:
    return name != "swap" and getattr(target.operation_from_name(name), "num_qubits", 0) == 2


def _flips(backend: Any, target: Any) -> Floats:
    """A target has one rate for each qubit. IBM's backends also give the two directions."""
    flips = np.ones((target.num_qubits, 2))  # a qubit that cannot be measured is dead
    for (qubit,), properties in target["measure"].items():
        flips[qubit] = _error(properties)
    read_properties = getattr(backend, "properties", None)
    if callable(read_properties) and (reported := read_properties()) is not None:
        for qubit in range(target.num_qubits):
            known = reported.qubit_property(qubit)
            if {"prob_meas1_prep0", "prob_meas0_prep1"} <= known.keys():
                flips[qubit] = known["prob_meas1_prep0"][0], known["prob_meas0_prep1"][0]
    return flips
