"""Read back the OpenQASM and Stim files of an exported schedule."""

import re

from ..errors import InputError
from ..formats.numbers import parse_number
from ..formats.text import located, quoted
from ..model.circuit import Circuit, Gate

_COMMENT = re.compile(r"(?://|#).*")
_DECLARATION = re.compile(r"(?:OPENQASM|include|qreg|creg|qubit|bit|barrier|TICK)\b.*")
_MEASUREMENT = re.compile(r"M\s.*|(?:.*=\s*)?measure\s.*")
_GATE = re.compile(r"(\w+)\s*(?:\(([^()]*)\))?(.*)")
_INDEX = re.compile(r"(?<!\w)[0-9]{1,9}(?!\w)")
_WIDTHS = {"CX": 2, "CZ": 2} | dict.fromkeys(("H", "S", "S_DAG", "X", "Y", "Z", "RY", "RZ"), 1)


def parse_circuit(text: str, qubits: int) -> Circuit:
    """The basis change. Any measurement must come last, and put qubit i into bit i."""
    gates: list[Gate] = []
    measured: list[int] = []
    for number, line in enumerate(_COMMENT.sub("", text).split("\n"), 1):
        for statement in filter(None, map(str.strip, line.split(";"))):
            with located(f"line {number}"):
                if _MEASUREMENT.fullmatch(statement):
                    measured += _measured(statement, len(measured), qubits)
                elif not _DECLARATION.fullmatch(statement):
                    gates += _gates(statement, qubits, measured)
    return Circuit.from_gates(gates)


def _measured(statement: str, earlier: int, qubits: int) -> list[int]:
    indices = [int(index) for index in _INDEX.findall(statement)]
    if statement.startswith("M"):  # Stim fills the bits in the order of measuring
        wanted = list(range(earlier, earlier + len(indices)))
    else:  # OpenQASM names a qubit and its bit, or whole registers
        wanted = indices[:1] * 2
    if indices != wanted:
        raise InputError(f"{quoted(statement)} does not put qubit i into bit i")
    return indices or list(range(qubits))


def _gates(statement: str, qubits: int, measured: list[int]) -> list[Gate]:
    parts = _GATE.fullmatch(statement)
    name = parts[1].upper().replace("SDG", "S_DAG") if parts else ""
    has_angle = parts is not None and parts[2] is not None
    if parts is None or name not in _WIDTHS or has_angle != name.startswith("R"):
        raise InputError(f"{quoted(statement)} is not one of the gates {', '.join(_WIDTHS)}")
    angle = parse_number(parts[2].strip()).real if has_angle else None
    targets = [int(index) for index in _INDEX.findall(parts[3])]
    width = _WIDTHS[name]
    groups = [tuple(targets[at : at + width]) for at in range(0, len(targets), width)]
    if not groups or max(targets) >= qubits or any(len(set(group)) < width for group in groups):
        raise InputError(f"{quoted(statement)} does not fit the Hamiltonian's {qubits} qubits")
    if set(targets) & set(measured):
        raise InputError(f"{quoted(statement)} comes after a measurement")
    return [Gate(name, group, angle) for group in groups]
