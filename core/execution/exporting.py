"""Circuits as OpenQASM or Stim files, beside a schedule that says how to score them."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, unknown_name
from ..formats.files import PathLike, write_file
from ..model.arrays import unpack
from ..model.circuit import Circuit
from ..plans import Measurement, Plan, as_plan
from .packing import Piece, pieces, shots_by_circuit
from .reweighting import with_shots

_SUFFIXES = {"qasm2": "qasm", "qasm3": "qasm", "stim": "stim"}


def circuit_text(circuit: Circuit, qubits: int, format: str) -> str:
    """The basis change, then qubit i measured into bit i."""
    if format == "stim":
        if not circuit.is_clifford:
            raise InputError("Stim cannot hold this plan's rotations: use --format qasm2 or qasm3")
        return "\n".join([*circuit.text.splitlines(), "M " + " ".join(map(str, range(qubits))), ""])
    if format == "qasm2":
        head = [
            "OPENQASM 2.0;",
            'include "qelib1.inc";',
            f"qreg q[{qubits}];",
            f"creg c[{qubits}];",
        ]
        tail = [f"measure q[{qubit}] -> c[{qubit}];" for qubit in range(qubits)]
    else:
        head = [
            "OPENQASM 3.0;",
            'include "stdgates.inc";',
            f"qubit[{qubits}] q;",
            f"bit[{qubits}] c;",
        ]
        tail = [f"c[{qubit}] = measure q[{qubit}];" for qubit in range(qubits)]
    body = []
    for gate in circuit.gates():
        name = "sdg" if gate.name == "S_DAG" else gate.name.lower()
        angle = "" if gate.angle is None else f"({gate.angle:.17e})"
        body.append(f"{name}{angle} {','.join(f'q[{qubit}]' for qubit in gate.qubits)};")
    return "\n".join([*head, *body, *tail, ""])


def export(
    plan: Plan | PathLike, folder: PathLike, *, format: str = "qasm2", jobs: int | None = None
) -> Path:
    """Write a file a circuit (qasm2, qasm3 or stim) and `schedule.json`; return its path.

    With `jobs`, circuits are repeated so that they fit that many jobs, each of equal shots.
    """
    if format not in _SUFFIXES:
        raise unknown_name("format", format, _SUFFIXES)
    plan = as_plan(plan)
    listed = pieces(plan, jobs=jobs)
    measurements = with_shots(plan, shots_by_circuit(listed)).measurements
    files, entries = {}, []
    for piece in listed:
        measurement = measurements[piece.circuit]
        assert measurement.circuit is not None
        name = f"{piece.name}.{_SUFFIXES[format]}"
        files[name] = circuit_text(measurement.circuit, plan.hamiltonian.qubits, format)
        entry = {"file": name, "shots": piece.shots, "readout": _readout(measurement, piece)}
        entries.append(entry if jobs is None else {**entry, "job": piece.job})
    schedule = Path(folder) / "schedule.json"
    stale = _listed(schedule) - files.keys()
    # The schedule goes first and comes back last, so that it never describes a mix of two exports.
    if schedule.is_file():
        schedule.unlink()
    for name, text in files.items():
        write_file(schedule.with_name(name), text)
    for name in stale:
        schedule.with_name(name).unlink(missing_ok=True)
    document = {
        "constant": plan.hamiltonian.constant,
        "plan": plan.fingerprint,
        "circuits": entries,
    }
    write_file(schedule, json.dumps(document) + "\n")
    return schedule


def _readout(measurement: Measurement, piece: Piece) -> list[dict[str, Any]]:
    """Each copy carries its share of the weights, so that the copies' means simply add up."""
    assert measurement.parities is not None
    masks = unpack(measurement.parities.z, measurement.parities.qubits)
    weights = measurement.weights * (piece.shots / measurement.shots)
    pairs = zip(masks, weights.tolist(), strict=True)
    return [{"bits": np.flatnonzero(bits).tolist(), "weight": w} for bits, w in pairs if w]


def _listed(schedule: Path) -> set[str]:
    """The circuit files of an earlier export to this folder."""
    try:
        names = [entry["file"] for entry in json.loads(schedule.read_bytes())["circuits"]]
        return {name for name in names if re.fullmatch(r"c\d+(_\d+)?\.(qasm|stim)", name)}
    except (OSError, ValueError, LookupError, TypeError):
        return set()
