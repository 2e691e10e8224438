"""XYZ geometries in ångström: a count, a comment, and `SYMBOL x y z` for each atom."""

import re

from ...errors import InputError
from ...model.hamiltonian import Hamiltonian
from ..fermions.molecules import Atom, molecular_integrals
from ..numbers import is_number, parse_column
from ..rows import Row, split_rows
from .options import Options
from .terms import DENSE

_SYMBOL = re.compile(r"[A-Za-z]{1,2}|[1-9][0-9]?")


def recognises(head: str) -> bool:
    rows = list(split_rows("\n".join(head.split("\n", 8)[:8])))
    if rows and _is_count(rows[0]):
        return any(map(_is_atom, rows[1:]))
    return bool(rows) and _is_atom(rows[0]) and not DENSE.fullmatch(rows[0].filled[0])


def read(text: str, options: Options) -> Hamiltonian:
    options.allow(
        "an XYZ geometry", "encoding", "spin_order", "basis", "charge", "spin", "frozen_orbitals"
    )
    atoms = parse_xyz(text)
    if not options.basis:
        raise InputError("an XYZ geometry needs --basis, such as sto-3g")
    integrals = molecular_integrals(atoms, options.basis, charge=options.charge, spin=options.spin)
    return integrals.frozen(options.frozen_orbitals).to_hamiltonian(
        options.encoding, options.spin_order
    )


def parse_xyz(text: str) -> list[Atom]:
    rows, count = list(split_rows(text)), None
    if rows and _is_count(rows[0]):
        count, rows = int(rows[0].filled[0]), rows[1:]
        if rows and not _is_atom(rows[0]):  # the comment; the count catches a mistyped atom
            rows = rows[1:]
    for row in rows:
        if not _is_atom(row):
            raise row.error("an element and three coordinates, of one geometry only")
    if count is not None and count != len(rows):
        raise InputError(f"the first line promises {count} atoms, and {len(rows)} follow")
    values = parse_column([(row.line, cell) for row in rows for cell in row.filled[1:]])
    x, y, z = ([value.real for value in values[axis::3]] for axis in range(3))
    return [(row.filled[0].capitalize(), (x[i], y[i], z[i])) for i, row in enumerate(rows)]


def _is_count(row: Row) -> bool:
    return re.fullmatch(r"[0-9]{1,6}", " ".join(row.filled)) is not None


def _is_atom(row: Row) -> bool:
    cells = row.filled
    return (
        len(cells) == 4
        and _SYMBOL.fullmatch(cells[0]) is not None
        and all(is_number(cell) and "j" not in cell.lower() for cell in cells[1:])
    )
