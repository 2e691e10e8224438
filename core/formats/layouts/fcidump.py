"""FCIDUMP: real integrals in chemists' order, with orbitals counted from 1."""

import re
from collections import defaultdict

import numpy as np

from ...errors import InputError
from ...model.arrays import Floats
from ...model.hamiltonian import Hamiltonian
from ..fermions.integrals import Integrals, check_finite, check_orbitals, split_electrons
from ..fermions.occupations import with_found_reference
from ..fermions.rounding import looks_typed, rounding_among_integrals, rounding_notes
from ..fermions.spin_integrals import SpinIntegrals
from ..rows import split_rows
from ..text import line_at
from .fcidump_entries import Entry, Index, Layout, arrange, parse_entries
from .options import Options

_START = re.compile(r"^[ \t]*+[&$]FCI\b", re.IGNORECASE | re.MULTILINE)
_END = re.compile(r"[&$]END|/|\$[ \t]*$", re.IGNORECASE | re.MULTILINE)
# Diffuse, nearly dependent bases magnify rounding in the two-electron transformation: (pq|rs) and
# (rs|pq) differ by 1e-6 for H₆ in 6-31++g. Complex orbitals or physicists' order give about 1e-2.
_TWO_BODY_AGREEMENT = 1e-5
# The other numbers need only allow for a file that prints eight decimals.
_AGREEMENT = 1e-8


def recognises(head: str) -> bool:
    return _START.search(head) is not None


def read(text: str, options: Options) -> Hamiltonian:
    options.allow("a FCIDUMP", "encoding", "spin_order", "frozen_orbitals")
    return (
        _parse(text)
        .frozen(options.frozen_orbitals)
        .to_hamiltonian(options.encoding, options.spin_order)
    )


def parse_fcidump(text: str) -> Integrals:
    """The integrals of a restricted file, with the occupied orbitals moved to the front."""
    integrals = _parse(text)
    if not integrals.restricted:
        raise InputError("this needs restricted (RHF or ROHF) orbitals, and the FCIDUMP is UHF")
    return Integrals.from_restricted(integrals)


def _parse(text: str) -> SpinIntegrals:
    header, body = _split(text)
    check_orbitals(declared := _setting(header, "NORB"))
    says_uhf = re.search(r"UHF\s*=\s*\.?[T1]", header) is not None
    layout, orbitals, entries = arrange(parse_entries(body), declared, says_uhf)
    notes = [f"read as a FCIDUMP{layout.value}"]

    count = _setting(header, "NELEC")
    spin = _setting(header, "MS2", count % 2)
    if layout is Layout.OFFSET and count % 2 and spin == 0:  # as in Qiskit Nature's own OH file
        spin = 1
        notes.append(f"MS2=0 cannot hold for {count} electrons, so MS2=1 was taken")
    up, down = split_electrons(count, spin, orbitals)

    values, gap = _merge(entries)
    if () not in values:
        notes.append("it gives no core energy (0 0 0 0): check that the file is whole")
    if gap > _AGREEMENT:
        notes.append(f"integrals equal by symmetry differ by up to {gap:.1e}, and were averaged")
    constant = values.pop((), 0.0)
    removed = {index: values.pop(index) for index in _rounding(values, entries, gap)}
    notes += rounding_notes("from the integrals", _one_norm(removed, layout))

    one_body, same_spin, opposite_spin = _tensors(values, orbitals, layout)
    occupied = (tuple(range(up)), tuple(range(down)))
    integrals = SpinIntegrals(constant, one_body, same_spin, opposite_spin, occupied, tuple(notes))
    return with_found_reference(integrals)


def _split(text: str) -> tuple[str, str]:
    """The header in upper case, and the body on its own line numbers."""
    start = _START.search(text)
    if start is None or (end := _END.search(text, start.end())) is None:
        raise InputError("a FCIDUMP's header should run from &FCI to &END or /")
    for row in split_rows(text[: start.start()]):
        if re.match(r"[+-]?\.?[0-9]", row.text):
            raise row.error("the &FCI header before any integral")
    blank_lines = "\n" * (line_at(text, end.end()) - 1)
    return text[start.end() : end.start()].upper(), blank_lines + text[end.end() :]


def _setting(header: str, name: str, default: int | None = None) -> int:
    if found := re.search(rf"\b{name}\s*+=\s*+([+-]?[0-9]{{1,9}})(?![\w.])", header):
        return int(found[1])
    if default is None or name in header:
        raise InputError(f"the FCIDUMP header should give {name} as a whole number")
    return default


def _merge(entries: list[Entry]) -> tuple[dict[Index, float], float]:
    """The mean of each set of equal integrals, and the most that two-electron ones differ."""
    check_finite(np.array([entry.value for entry in entries]))
    copies: dict[Index, list[float]] = defaultdict(list)
    gap = 0.0
    for entry in entries:
        earlier = copies[_canonical(entry.index)]
        earlier.append(entry.value)
        difference, allowed = abs(entry.value - earlier[0]), _AGREEMENT * max(1, abs(entry.value))
        if len(entry.index) == 4:
            gap, allowed = max(gap, difference), max(allowed, _TWO_BODY_AGREEMENT)
        if difference > allowed:
            raise InputError(
                f"line {entry.line}: {entry.value} differs from {earlier[0]}, given earlier for an "
                "integral that is equal by symmetry. Only real orbitals in chemists' order are "
                "read, and an unrestricted file must say IUHF=1 or UHF=.TRUE."
            )
    return {index: sum(values) / len(values) for index, values in copies.items()}, gap


def _canonical(index: Index) -> Index:
    """The one index that stands for all that are equal by symmetry."""
    if len(index) < 4:
        return tuple(sorted(index))
    left, right = sorted([sorted(index[:2]), sorted(index[2:])])
    return (*left, *right)


def _equivalent(index: Index) -> set[Index]:
    if len(index) == 2:
        return {index, index[::-1]}
    pairs = [(a, b) for a in _equivalent(index[:2]) for b in _equivalent(index[2:])]
    return {a + b for a, b in pairs} | {b + a for a, b in pairs}


def _rounding(values: dict[Index, float], entries: list[Entry], gap: float) -> list[Index]:
    """The integrals that are small enough to be rounding, and that no person wrote."""
    indices, numbers = list(values), np.array(list(values.values()))
    small = rounding_among_integrals(indices, numbers, gap)
    typed = looks_typed(numbers)
    # Fixed decimals cut a program's rounding to a few digits too, as in 0.0000000000000002.
    cut_short = set()
    if not typed[~small].all():
        cut_short = {_canonical(entry.index) for entry in entries if not entry.has_exponent}
    return [indices[i] for i in np.flatnonzero(small) if not typed[i] or indices[i] in cut_short]


def _one_norm(values: dict[Index, float], layout: Layout) -> float:
    """A bound on the Pauli terms' 1-norm, which is at most 1 for a product of ladder operators."""
    # The two-electron sum has a factor ½. A restricted integral serves two spins, or four pairs.
    weights = {2: 2.0, 4: 2.0} if layout is Layout.RESTRICTED else {2: 1.0, 4: 0.5}
    return sum(weights[len(i)] * len(_equivalent(i)) * abs(value) for i, value in values.items())


def _tensors(
    values: dict[Index, float], orbitals: int, layout: Layout
) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats], Floats]:
    """The one-electron, same-spin and opposite-spin integrals."""
    blocks: dict[Index, dict[Index, float]] = defaultdict(dict)
    for index, value in values.items():
        spins = tuple(p // orbitals for p in index[::2])
        blocks[spins][tuple(p % orbitals for p in index)] = value

    def tensor(*spins: int) -> Floats:
        result = np.zeros((orbitals,) * (2 * len(spins)))
        if not blocks[spins]:
            return result
        columns, numbers = np.array(list(blocks[spins])).T, list(blocks[spins].values())
        for axes in _equivalent(tuple(range(result.ndim))):
            swaps_electrons = axes[0] > 1
            if not swaps_electrons or spins[0] == spins[1]:
                result[tuple(columns[list(axes)])] = numbers
        return result

    if layout is Layout.RESTRICTED:
        one_body, two_body = tensor(0), tensor(0, 0)
        return (one_body, one_body), (two_body, two_body), two_body
    return (tensor(0), tensor(1)), (tensor(0, 0), tensor(1, 1)), tensor(0, 1)
