"""A file of named observables: {"name": {"LABEL": coefficient}}."""

import re
from typing import Any

from ..errors import InputError
from ..model.hamiltonian import Hamiltonian
from ..model.observables import Observables
from .documents import is_document, parse_document
from .files import PathLike, read_start
from .layouts import Options, json_terms
from .text import UNDECODED, located, quoted, read_text, without_comments

# An object whose first value is an object that is empty or opens with a Pauli label and a value.
_OPENING = re.compile(r"""\{\s*(["']).*?\1\s*:\s*\{\s*(?:\}|["'][IXYZ][IXYZ0-9 ]*["']\s*:)""")
_WRAPPERS = ("hamiltonian", "paulis", "terms")  # of one operator, unless others stand beside it


def read_observables(path: PathLike, *, reverse_qubits: bool = False) -> Observables | None:
    """None if the file has another layout."""
    start = read_start(path).replace(b"\0", b"").decode(errors="ignore")
    if not (_OPENING.search(start) or _OPENING.search(without_comments(start))):
        return None
    text = read_text(path)
    if not is_document(without_comments(text)):
        return None
    with located(path):
        document = parse_document(text)
        if not _names_operators(document):
            return None
        options, operators = Options(reverse_qubits), {}
        for name, terms in document.items():
            with located(f"observable {quoted(name)}"):
                if UNDECODED in name:
                    raise InputError("its name cannot be read")
                operators[name] = json_terms.read(terms, options) if terms else None
        width = max((found.qubits for found in operators.values() if found is not None), default=0)
        if not width:
            raise InputError("no observable has a term")
        zero = Hamiltonian.from_terms({"I" * width: 0})
        named = {name: zero if found is None else found for name, found in operators.items()}
        if any(_is_numbered(label) for terms in document.values() for label in terms):
            for name, terms in document.items():
                # A label that spells out every qubit and is too short is a mistake.
                if all(_is_numbered(label) or label.strip() in ("", "I") for label in terms):
                    named[name] = named[name].widened(width)
        return Observables.of(named)


def _is_numbered(label: str) -> bool:
    return re.search("[0-9]", label) is not None


def _names_operators(document: Any) -> bool:
    if not isinstance(document, dict) or not all(isinstance(v, dict) for v in document.values()):
        return False
    others = [terms for name, terms in document.items() if name.strip().lower() not in _WRAPPERS]
    if len(others) == len(document):
        return True
    return bool(others) and all(re.fullmatch("[IXYZ0-9 ]*", key) for t in others for key in t)
