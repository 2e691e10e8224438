"""Schedules whose circuits say what is read: a plan, or an exported folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from ..baselines.schedules import Schedule
from ..certificate.extensions.expansion import expand_parities
from ..errors import InputError
from ..formats.groups import parse_shots
from ..formats.text import located, quoted, read_text
from ..model.arrays import Floats, Ints, pack
from ..model.circuit import Circuit
from ..model.context import Context
from ..model.hamiltonian import Hamiltonian
from ..model.paulis import Paulis
from ..planning.setup.dictionary import padded
from ..plans import Plan, contents_of
from .bias import check_constant, checked
from .circuit_files import parse_circuit

_ROTATED = "Its own settings include Pauli ones for the terms that only rotated circuits read."


class _Readout(NamedTuple):
    place: str
    shots: float
    circuit: Circuit
    parities: Paulis
    weights: Floats


class _Parity(msgspec.Struct):
    bits: list[int]
    weight: float


class _Entry(msgspec.Struct):
    file: str
    shots: float
    readout: list[_Parity]


class _Exported(msgspec.Struct):
    constant: float
    circuits: list[_Entry]


def plan_schedule(plan: Plan, hamiltonian: Hamiltonian) -> Schedule:
    if plan.device is not None or contents_of(plan).problem.shifts is not None:
        raise InputError("a plan for a device or a sector cannot be graded")
    qubits = plan.hamiltonian.qubits
    if qubits != hamiltonian.qubits:
        raise InputError(f"the plan has {qubits} qubits, and the Hamiltonian {hamiltonian.qubits}")
    readouts = []
    for run in plan.measurements:
        assert run.circuit is not None and run.parities is not None
        place = f"circuit {run.name}"
        readouts.append(_Readout(place, run.shots, run.circuit, run.parities, run.weights))
    return _schedule(readouts, plan.hamiltonian.constant, hamiltonian)


def exported_schedule(document: Any, folder: Path, hamiltonian: Hamiltonian) -> Schedule:
    """From a parsed schedule.json, and the circuit files beside it."""
    if isinstance(document, dict) and document.keys() & {"bit_values", "observables"}:
        raise InputError("a schedule for a device or for several observables cannot be graded")
    try:
        exported = msgspec.convert(document, _Exported, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"this is not a valid schedule: {error}") from None
    readouts = [_read_entry(entry, folder, hamiltonian.qubits) for entry in exported.circuits]
    return _schedule(readouts, exported.constant, hamiltonian)


def _read_entry(entry: _Entry, folder: Path, qubits: int) -> _Readout:
    if Path(entry.file).name != entry.file or not entry.file.isprintable():
        raise InputError(f"{quoted(entry.file)} must name a file beside the schedule")
    scored = entry.readout or [_Parity([0], 0.0)]  # its shots are spent even if it scores nothing
    text = read_text(folder / entry.file)
    bits = np.zeros((len(scored), qubits), np.uint8)
    with located(entry.file):
        circuit = parse_circuit(text, qubits)
        for row, parity in zip(bits, scored, strict=True):
            if not parity.bits or len(set(parity.bits) & set(range(qubits))) < len(parity.bits):
                raise InputError(
                    f"the bits {quoted(parity.bits)} must differ, from 0 to {qubits - 1}"
                )
            row[parity.bits] = 1
    parities = Paulis(qubits, pack(np.zeros_like(bits)), pack(bits))
    weights = np.array([parity.weight for parity in scored])
    return _Readout(entry.file, parse_shots(entry.shots, entry.file), circuit, parities, weights)


def _schedule(readouts: Sequence[_Readout], constant: float, hamiltonian: Hamiltonian) -> Schedule:
    expanded = [expand_parities(readout.circuit, readout.parities) for readout in readouts]
    paulis = hamiltonian.paulis
    for strings, _ in expanded:
        paulis = paulis.extended(strings[paulis.find(strings) < 0])
    used = [paulis.find(strings) for strings, _ in expanded]
    settings, fragments = [], []
    for readout, terms, (_, embedding) in zip(readouts, used, expanded, strict=True):
        setting, fragment = _setting(readout, paulis, terms, embedding)
        settings.append(setting)
        fragments.append(fragment)
    shares = np.array([readout.shots for readout in readouts], float)
    rotated = not all(readout.circuit.is_clifford for readout in readouts)
    remarks = (_ROTATED,) if rotated else ()
    schedule = Schedule(paulis, settings, fragments, shares, remarks=remarks)
    target = padded(hamiltonian.coefficients, len(paulis))
    schedule = checked(schedule, target, used, [readout.place for readout in readouts])
    check_constant(constant, hamiltonian)
    return schedule


def _setting(
    readout: _Readout, paulis: Paulis, terms: Ints, embedding: Floats
) -> tuple[Context, Floats]:
    """With its fragment. A Clifford setting also lists the strings that it reads and ignores."""
    circuit = readout.circuit
    if not circuit.is_clifford:
        rotated = Context(terms, "rotated", 1.0, circuit, readout.parities, embedding)
        return rotated, readout.weights.copy()
    spare = np.setdiff1d(np.flatnonzero(circuit.reads(paulis)), terms)
    setting = Context(np.append(terms, spare), "clifford", circuit=circuit)
    return setting, padded(embedding @ readout.weights, setting.width)
