"""iQCC's operators: `QUBITS TERMS real`, then labels over exyz with qubit 0 rightmost."""

import re
from dataclasses import replace

from ...errors import InputError
from ...model.hamiltonian import Hamiltonian
from ..pairs import read_pairs
from .options import Options
from .terms import LABEL, from_labels

_HEADER = re.compile(
    r"^[ \t]*+([0-9]{1,9})[ \t,;]++([0-9]{1,9})[ \t,;]++(?:real|complex)[ \t,;]*+$",
    re.IGNORECASE | re.MULTILINE,
)
_LETTERS = re.compile("[exyz]++", re.IGNORECASE)
_LABEL = replace(
    LABEL,
    expected="a label over exyz and its coefficient",
    matches=_LETTERS.fullmatch,
    resembles=lambda word: 2 * sum(map(word.lower().count, "exyz")) > len(word),
)


def recognises(head: str) -> bool:
    return _HEADER.search(head) is not None


def read(text: str, options: Options) -> Hamiltonian:
    header = _HEADER.search(text)
    assert header is not None
    pairs, notes = read_pairs(text[: header.start()] + text[header.end() :], _LABEL)
    qubits, count = int(header[1]), int(header[2])
    if (len(pairs[0][1]), len(pairs)) != (qubits, count):
        raise InputError(
            f"the header promises {count:,} terms on {qubits} qubits, and {len(pairs):,} on "
            f"{len(pairs[0][1])} follow"
        )
    terms = [(line, label.upper().replace("E", "I"), value) for line, label, value in pairs]
    return from_labels(terms, "an iQCC operator", options, notes, order="rightmost")
