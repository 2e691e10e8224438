"""The rates and the coupling map that a Qiskit backend reports."""

import logging
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..model.arrays import Floats
from ..model.device import DEAD_GATE, Device, Edge, edge, either_direction

log = logging.getLogger("shotcert")
_Gate = require("qiskit.circuit", "qiskit").Gate
_Target = require("qiskit.transpiler", "qiskit").Target

_ONE_GATE_EACH = ("cx", "cz", "ecr")  # a CX or CZ becomes one of these, between one-qubit gates


def to_device(backend: Any) -> Device:
    """From a BackendV2 or a Target. A rate that it leaves out counts as its worst of that kind."""
    target = getattr(backend, "target", backend)
    if not isinstance(target, _Target):
        raise InputError(f"a device must be a BackendV2 or a Target, not {type(backend).__name__}")
    read_properties = getattr(backend, "properties", None)
    reported = read_properties() if callable(read_properties) else None
    gates, dead = _gate_errors(target, reported), _dead_qubits(target, reported)
    if not target.num_qubits or "measure" not in target or None in target["measure"]:
        return Device(0.0, gates)
    flips = _flips(target, reported)
    flips[list(dead)] = 1.0
    if isinstance(gates, dict):
        gates = {pair: 1.0 if dead.intersection(pair) else error for pair, error in gates.items()}
    return Device(flips, gates)


def reports_noise(device: Device) -> bool:
    """An ideal simulator has a target too, with no errors in it."""
    return bool(device.flips.any()) or any(device.gate_error(*e) for e in device.working_edges())


def has_other_noise(target: Any) -> bool:
    """Whether it reports relaxation or errors of one-qubit gates, which a Device leaves out."""
    relaxes = any(getattr(qubit, "t2", None) for qubit in target.qubit_properties or ())
    facts = (own for name in _on_qubits(target, 1) for own in target[name].values())
    return relaxes or any(getattr(own, "error", None) for own in facts)


def _errors(target: Any, name: str) -> dict[Any, float]:
    """Of one instruction, by its qubits."""
    given = {on: getattr(facts, "error", None) for on, facts in target[name].items()}
    known = {on: min(1.0, float(e)) for on, e in given.items() if e is not None and e == e}
    worst = max((error for error in known.values() if error < DEAD_GATE), default=0.0)
    if worst and (missing := [on for on in given if on not in known]):
        log.warning(
            "the backend reports no error for %s on %s: it is taken as %.2g, the worst that works",
            name,
            ", ".join(map(str, missing[:3])) + (" and others" if missing[3:] else ""),
            worst,
        )
    return {on: known.get(on, worst) for on in given}


def _gate_errors(target: Any, reported: Any) -> float | dict[Edge, float]:
    names = [name for name in _ONE_GATE_EACH if name in target]
    # Any other entangling gate is taken twice, as that many can make a CX.
    others = [] if names else [name for name in _on_qubits(target, 2) if name != "swap"]
    faulty = {(g.gate, tuple(g.qubits)) for g in reported.faulty_gates()} if reported else ()
    errors: dict[Edge, float] = {}
    for name in names or others:
        own = {
            pair: 1.0 if (name, pair) in faulty else min(1.0, error * (1 if names else 2))
            for pair, error in _errors(target, name).items()
        }
        if None in own:
            return own[None]
        for pair, error in own.items():
            both = either_direction(error, own.get(pair[::-1], error))
            errors[edge(*pair)] = min(both, errors.get(edge(*pair), 1.0))
    return errors


def _on_qubits(target: Any, count: int) -> list[str]:
    """The names of the gates that act on this many qubits."""
    operations = ((name, target.operation_from_name(name)) for name in target.operation_names)
    return [name for name, op in operations if isinstance(op, _Gate) and op.num_qubits == count]


def _dead_qubits(target: Any, reported: Any) -> set[int]:
    """Those that are marked as out of order, and those that no gate can turn."""
    dead = set(reported.faulty_qubits()) if reported else set()
    for name in _on_qubits(target, 1):
        for on, facts in target[name].items():
            if on is not None and (getattr(facts, "error", None) or 0.0) >= DEAD_GATE:
                dead.update(on)
    return dead


def _flips(target: Any, reported: Any) -> Floats:
    """A target has one rate for each qubit. IBM's backends also give the two directions."""
    flips = np.ones((target.num_qubits, 2))  # a qubit that cannot be measured is dead
    for (qubit,), error in _errors(target, "measure").items():
        flips[qubit] = error
        known = reported.qubit_property(qubit) if reported else {}
        if {"prob_meas1_prep0", "prob_meas0_prep1"} <= known.keys():
            flips[qubit] = known["prob_meas1_prep0"][0], known["prob_meas0_prep1"][0]
    return flips
