"""The lines of a FCIDUMP, and the ways in which programs number the orbitals of each spin."""

import re
from dataclasses import dataclass, replace
from enum import Enum

from ...errors import InputError
from ..fermions.integrals import check_orbitals
from ..fermions.spin_integrals import DOWN, UP
from ..numbers import parse_column
from ..rows import Row, split_rows

Index = tuple[int, ...]  # four orbitals, two, or none for the core energy; counted from 0

# The spin of each index in Molpro's blocks. A line `0.0 0 0 0 0` ends each.
_BLOCKS = ((UP,) * 4, (DOWN,) * 4, (UP, UP, DOWN, DOWN), (UP,) * 2, (DOWN,) * 2)
_BLOCK_ORDER = (
    "the two-electron integrals up-up, down-down and up-down, then the one-electron integrals up "
    "and down, each block ended by 0.0 0 0 0 0"
)


class Layout(Enum):
    """The values complete the note "read as a FCIDUMP"."""

    RESTRICTED = ""
    BLOCKS = ", unrestricted, in a block for each spin as Molpro writes it"
    INTERLEAVED = ", unrestricted, with odd indices spin up and even ones down as Psi4 writes it"
    OFFSET = ", unrestricted, with indices past NORB spin down as Qiskit writes it"


@dataclass(frozen=True, slots=True)
class Entry:
    line: int
    index: Index
    value: float
    has_exponent: bool


def parse_entries(body: str) -> list[Entry]:
    rows = list(split_rows(body))
    indices = [_index(row) for row in rows]
    values = parse_column([(row.line, row.filled[0]) for row in rows])
    entries = []
    for row, index, value in zip(rows, indices, values, strict=True):
        if value.imag:
            raise row.error("a real integral")
        has_exponent = re.search(r"[0-9.][eEdD]", row.filled[0]) is not None
        entries.append(Entry(row.line, index, value.real, has_exponent))
    if not entries:
        raise InputError("the FCIDUMP holds no integrals")
    return entries


def arrange(entries: list[Entry], declared: int, says_uhf: bool) -> tuple[Layout, int, list[Entry]]:
    """The layout, the number n of orbitals a spin, and the entries with spin down from n on."""
    layout = _layout(entries, declared, says_uhf)
    # `p 0 0 0` is an orbital energy, which is no part of the operator.
    entries = [entry for entry in entries if len(entry.index) != 1]
    orbitals = declared
    if layout is Layout.BLOCKS:
        entries = _from_blocks(entries, orbitals)
    elif layout is Layout.INTERLEAVED:
        orbitals = declared // 2
        entries = [
            replace(entry, index=tuple(p // 2 + p % 2 * orbitals for p in entry.index))
            for entry in entries
        ]
    if layout is not Layout.RESTRICTED:
        check_orbitals(orbitals, tensors=3)
        entries = _conserving_spin(entries, orbitals)
    return layout, orbitals, entries


def _index(row: Row) -> Index:
    words = " ".join(row.filled[1:])
    if not re.fullmatch(r"[0-9]{1,9}(?: +[0-9]{1,9}){3}", words):
        raise row.error("an integral and four orbital indices")
    p, q, r, s = index = tuple(map(int, words.split()))
    if not all(index) and (r or s or (q and not p)):
        raise row.error("indices p q r s, p q 0 0, p 0 0 0 or 0 0 0 0")
    return tuple(orbital - 1 for orbital in index if orbital)


def _layout(entries: list[Entry], declared: int, says_uhf: bool) -> Layout:
    past = [entry for entry in entries if max(entry.index, default=0) >= declared]
    if past:
        _check_offset(past, declared)
        return Layout.OFFSET
    if not says_uhf:
        return Layout.RESTRICTED
    if sum(not entry.index for entry in entries) > 1:
        return Layout.BLOCKS
    if declared % 2:
        raise InputError(
            f"the header says UHF, so expected an even NORB that counts spin orbitals, or "
            f"{_BLOCK_ORDER}"
        )
    return Layout.INTERLEAVED


def _check_offset(past: list[Entry], declared: int) -> None:
    """Tell a second set of orbitals from a mistyped index, or a NORB that is too small."""
    beyond = [entry for entry in past if max(entry.index) >= 2 * declared]
    has_one_body = any(len(entry.index) == 2 for entry in past)
    has_opposite_spin = any(len(e.index) == 4 and min(e.index) < declared for e in past)
    mixing = [entry for entry in past if entry.value and _flips_spin(entry.index, declared)]
    if beyond or mixing or not (has_one_body and has_opposite_spin):
        entry = (beyond or mixing or past)[0]
        raise InputError(
            f"line {entry.line}: the index {max(entry.index) + 1} runs past NORB={declared}, and "
            "the indices past it are not the spin-down orbitals of a whole UHF file"
        )


def _from_blocks(entries: list[Entry], orbitals: int) -> list[Entry]:
    block, shifted = 0, []
    for entry in entries:
        spins = _BLOCKS[block] if block < len(_BLOCKS) else ()
        if spins and not entry.index and entry.value == 0:
            block += 1
        elif len(entry.index) == len(spins):
            index = tuple(p + spin * orbitals for p, spin in zip(entry.index, spins, strict=True))
            shifted.append(replace(entry, index=index))
        else:
            raise InputError(f"line {entry.line}: the header says UHF, so expected {_BLOCK_ORDER}")
    if block < len(_BLOCKS):
        raise InputError(f"the UHF file ends after {block} whole blocks: expected {_BLOCK_ORDER}")
    return shifted


def _conserving_spin(entries: list[Entry], orbitals: int) -> list[Entry]:
    kept = []
    for entry in entries:
        if not _flips_spin(entry.index, orbitals):
            kept.append(entry)
        elif entry.value:
            raise InputError(
                f"line {entry.line}: the header says UHF, but this integral joins an odd (spin up) "
                f"and an even (spin down) orbital. If NORB counts spatial orbitals, expected "
                f"{_BLOCK_ORDER}"
            )
    return kept


def _flips_spin(index: Index, orbitals: int) -> bool:
    spins = [orbital // orbitals for orbital in index]
    return len(index) > 1 and spins[::2] != spins[1::2]
