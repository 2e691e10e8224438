"""Operators printed as sums: OpenFermion's `0.5 [X0 Y1] + ...` and PennyLane's `0.5 * X(0)`."""

import re
from collections.abc import Iterator

from ...errors import InputError
from ...model.hamiltonian import Hamiltonian
from ..fermions.encodings import Ladders, encode_terms
from ..numbers import NUMBER, parse_number
from ..pairs import is_title, title_note
from ..text import line_at, located, quoted
from .options import Options
from .terms import LABEL, from_indexed, parse_index

_GATE = r"(?:Pauli[XYZ]|Identity|[IXYZ])\([^()]*+\)"
_PRODUCT = rf"{_GATE}(?:\s*+@\s*+{_GATE})*+"
_TERM = re.compile(
    rf"(?P<sign>[+-])?\s*+(?:(?P<number>{NUMBER})[ \t]*+\*?\s*+)?"
    rf"(?:\[(?P<inside>[^][]*+)\]|(?P<bare>{_PRODUCT})|\(\s*+(?P<wrapped>{_PRODUCT})\s*+\))"
    r"(?P<gap>\s*+)",
    re.IGNORECASE,
)
_BRACKET = r"\[\s*+(?:[IXYZ][0-9]++\s*+|[0-9]++\^?\s*+)*+\]"
_SIGNS_OF_A_SUM = re.compile(rf"{_BRACKET}|[0-9)j] ?\[[A-Z][0-9]|(?<!\w){_GATE}", re.IGNORECASE)
_LADDER = re.compile(r"([0-9]+)(\^?)")
_LADDERS = re.compile(r"(?:[0-9]++\^?\s*+)*+")

_Term = tuple[int, str, complex]


def recognises(head: str) -> bool:
    rows = (line for line in head.split("\n") if line.strip("( \t") and not is_title(line, LABEL))
    return _SIGNS_OF_A_SUM.search(next(rows, "") + next(rows, "")) is not None


def opens_with_term(head: str) -> bool:
    """Whether a leading bracket is a term without a coefficient, and so not JSON."""
    return re.match(r"\[\s*+(?:[IXYZ][0-9]|[0-9]++\^)", head) is not None


def read(text: str, options: Options) -> Hamiltonian:
    lines, notes, kind = text.split("\n"), [], ""
    for index, line in enumerate(lines):
        if heading := re.fullmatch(r"\s*(\w+)operator:\s*", line.lower()):
            kind = heading[1]
        elif line.strip():
            if _SIGNS_OF_A_SUM.search(line) or line.strip() == "(" or not is_title(line, LABEL):
                break
            notes.append(title_note(index + 1, line.strip()))
        lines[index] = ""
    if kind not in ("", "qubit", "fermion", "ising"):
        raise InputError(f"a {kind} operator is neither a QubitOperator nor a FermionOperator")
    terms = list(_scan("\n".join(lines)))
    if kind == "fermion" or any(inside[:1].isdigit() for _, inside, _ in terms):
        options.allow("a FermionOperator", "encoding", "spin_order")
        notes.insert(0, "read as an OpenFermion FermionOperator")
        return encode_terms(
            map(_ladders, terms),
            encoding=options.encoding,
            spin_order=options.spin_order,
            notes=notes,
        )
    layout = "PennyLane text" if re.search(_GATE, text, re.IGNORECASE) else "OpenFermion text"
    return from_indexed(terms, layout, options, notes)


def _scan(text: str) -> Iterator[_Term]:
    # PennyLane puts a long sum between parentheses on lines of their own.
    if wrapped := re.fullmatch(r"(\s*+)\(([ \t]*+\n.*)\)", text.rstrip(), re.DOTALL):
        text = wrapped[1] + wrapped[2]
    position = len(text) - len(text.lstrip())
    line, separated = line_at(text, position), True
    while position < len(text):
        term = _TERM.match(text, position)
        if term is None or not (separated or term["sign"]):
            raise _scan_error(text, position)
        start = line + text.count("\n", position, term.start("gap"))
        with located(f"line {start}"):
            value = _coefficient(term["sign"], term["number"] or "1")
            product = term["bare"] or term["wrapped"]
            yield start, _factors(product) if product else term["inside"].strip(), value
        line += term[0].count("\n")
        position, separated = term.end(), "\n" in term["gap"]


def _coefficient(sign: str | None, number: str) -> complex:
    # In `-1+2j [X0]` the minus belongs to the real part alone.
    if sign == "-" and number[0] in "0123456789.":
        return parse_number(sign + number)
    return -parse_number(number) if sign == "-" else parse_number(number)


def _scan_error(text: str, position: int) -> InputError:
    rest = text[position:].removeprefix("+").lstrip()
    if not rest:
        line = line_at(text, position)
        return InputError(f"line {line}: the sum ends with +, so the file may be cut short")
    found = rest.split("\n", 1)[0]
    hint = ". Write decimals with a point" if re.match(r"[(+-]*[0-9]+,[0-9]", found) else ""
    return InputError(
        f"line {line_at(text, len(text) - len(rest))}: expected a term such as 0.5 [X0 Y1] or "
        f"0.5 * (X(0) @ Y(1)), joined by +, found {quoted(found)}{hint}"
    )


def _factors(product: str) -> str:
    factors = []
    for name, wires in re.findall(r"(\w+)\(([^()]*)\)", product):
        letter = name.upper().removeprefix("PAULI")[0]
        numbers = wires.removeprefix("wires=").replace(",", " ").strip("[] ").split()
        if not all(map(str.isdecimal, numbers)) or (letter != "I" and len(numbers) != 1):
            raise InputError(
                f"the wire in {name}({wires}) should be one whole number. For other wire labels, "
                "pass the operator itself to the Python API"
            )
        factors += [letter + number for number in numbers]
    return " ".join(factors)


def _ladders(term: _Term) -> tuple[Ladders, complex]:
    line, inside, value = term
    with located(f"line {line}"):
        if not _LADDERS.fullmatch(inside):
            raise InputError(f"expected ladder operators such as 2^ 0, found {quoted(inside)}")
        return tuple((parse_index(mode), len(up)) for mode, up in _LADDER.findall(inside)), value
