"""Integrals over Hartree-Fock orbitals, from a geometry and a basis, through PySCF."""

import os
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ...errors import InputError, require
from ...model.arrays import Floats
from ...model.libraries import linalg
from .integrals import Integrals, check_orbitals, split_electrons

Atom = tuple[str, tuple[float, float, float]]  # symbol or atomic number, position in ångström
# Integrals that vanish by symmetry come out of the transformation at about 1e-15.
_ROUNDING = 1e-12
_FARTHEST = 1e6  # ångström; a coordinate past it is a mistake, and costs the integrals their digits
_CLOSEST = 0.01  # ångström; nearer atoms are one atom listed twice
# In hartree. An orbital's error is about the square root of the energy's.
_SCF_TOLERANCE = 1e-11
# Bases whose potential goes by another name than their own.
_POTENTIALS = {"ccecp-?(aug-?)?cc": "ccecp", "bfd": "bfd", "def2": "def2-svp"}
_LEAST_CORE = 0.85  # of a bare nucleus's 1s energy; even STO-3G reaches over 0.95
_SCF_CYCLES = 200  # stretched bonds need more than PySCF's 50


def molecular_integrals(
    atoms: Sequence[Atom], basis: str, *, charge: int = 0, spin: int = 0
) -> Integrals:
    """Restricted Hartree-Fock, open-shell if `spin`, the number of unpaired electrons, is not 0."""
    molecule = _build(atoms, basis, charge, spin)
    check_orbitals(molecule.nao)
    # Threads add up in any order, and a plan is checked against the last digits of its operator.
    with require("pyscf.lib", "chemistry").with_omp_threads(1):
        field = _hartree_fock(molecule)
    orbitals = field.mo_coeff[:, np.argsort(-field.mo_occ, kind="stable")]
    one_body = orbitals.T @ field.get_hcore() @ orbitals
    ao2mo = require("pyscf.ao2mo", "chemistry")
    two_body = ao2mo.restore(
        1, ao2mo.full(molecule.intor("int2e", aosym="s8"), orbitals), len(one_body)
    )
    gap = float(np.abs(two_body - two_body.T).max())
    # Exactly symmetric, so that terms which should cancel do.
    one_body, two_body = (one_body + one_body.T) / 2, (two_body + two_body.T) / 2
    if core := sum(map(molecule.atom_nelec_core, range(molecule.natm))):
        basis += f" with a core potential for {core} electrons"
    note = (
        f"computed from a geometry in ångström with PySCF: basis {basis}, Hartree-Fock energy "
        f"{field.e_tot:.8f}, integrals below {_ROUNDING:g} taken as rounding"
    )
    electrons = split_electrons(molecule.nelectron, spin, len(one_body))
    integrals = Integrals(float(molecule.energy_nuc()), one_body, two_body, electrons, (note,))
    return integrals.without_rounding(gap=gap, floor=_ROUNDING)


def _build(atoms: Sequence[Atom], basis: str, charge: int, spin: int) -> Any:
    numbers = [_atomic_number(symbol) for symbol, _ in atoms]
    _check_positions(np.array([position for _, position in atoms], float))
    count = sum(numbers) - charge
    if count < 1 or not 0 <= spin <= count or (count - spin) % 2:
        raise InputError(
            f"with --charge {charge} there are {count} electrons, which does not fit --spin {spin} "
            "(the number of unpaired electrons)"
        )
    # PySCF would evaluate the contents of a file, or of text, given in place of a name.
    if not re.fullmatch(r"[\w+*(), -]+", basis) or os.path.isfile(basis):
        raise InputError(f"--basis {basis!r} should be a name such as sto-3g, and not a file")
    geometry = [(number, position) for number, (_, position) in zip(numbers, atoms, strict=True)]
    gto = require("pyscf.gto", "chemistry")
    try:
        with warnings.catch_warnings(action="ignore"):
            settings = {"basis": basis, "charge": charge, "spin": spin, "verbose": 0}
            settings["ecp"] = _core_potentials(basis, numbers)
            molecule = gto.M(atom=geometry, symmetry=len(atoms) > 1, **settings)
    except (RuntimeError, KeyError, ValueError, OSError, AssertionError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"PySCF cannot build this molecule in --basis {basis}: {cause}") from None
    _check_cores(molecule, basis)
    split_electrons(molecule.nelectron, spin, molecule.nao)
    return molecule


def _core_potentials(basis: str, numbers: Sequence[int]) -> dict[str, Any]:
    """By element, the potential that stands for the electrons which the basis leaves out."""
    load = require("pyscf.gto.basis", "chemistry").load_ecp
    elements = require("pyscf.data.elements", "chemistry").ELEMENTS
    name = re.sub(r"^(unc|aug|ma)-?", "", basis.lower())
    for pattern, family in _POTENTIALS.items():
        name = family if re.match(pattern, name) else name
    found = {}
    for symbol in {elements[number] for number in numbers}:
        with suppress(RuntimeError, KeyError, ValueError, OSError):  # most bases have none
            found[symbol] = load(name, symbol)
    return {symbol: potential for symbol, potential in found.items() if potential}


def _check_cores(molecule: Any, basis: str) -> None:
    """A basis that is made for a core potential has no function tight enough for a 1s electron."""
    if re.match(r"gth|.*molopt", basis.lower()):
        raise InputError(f"--basis {basis} is for periodic pseudopotentials: give a FCIDUMP")
    overlap, kinetic = molecule.intor("int1e_ovlp"), molecule.intor("int1e_kin")
    for atom, (_, _, first, last) in enumerate(molecule.aoslice_by_atom()):
        charge, own = molecule.atom_charge(atom), np.s_[first:last, first:last]
        if charge <= 2 or molecule.atom_nelec_core(atom):
            continue
        with molecule.with_rinv_at_nucleus(atom):
            one_electron = kinetic - charge * molecule.intor("int1e_rinv")
        lowest = linalg.eigvalsh(one_electron[own], overlap[own])[0] if last > first else 0.0
        if lowest > _LEAST_CORE * -(charge**2) / 2:
            raise InputError(
                f"--basis {basis} has no core orbitals for {molecule.atom_pure_symbol(atom)}, and "
                "its core potential is not known: give a FCIDUMP, or an all-electron basis"
            )


def _atomic_number(symbol: str) -> int:
    elements = require("pyscf.data.elements", "chemistry").ELEMENTS
    if symbol.isdecimal() and 0 < int(symbol) < len(elements):
        return int(symbol)
    if symbol not in elements[1:]:
        raise InputError(f"{symbol!r} is not a chemical element")
    return int(elements.index(symbol))


def _check_positions(positions: Floats) -> None:
    check_orbitals(len(positions))  # each atom brings at least one
    if not (np.abs(positions) < _FARTHEST).all():
        raise InputError(f"every coordinate must be finite and below {_FARTHEST:g} ångström")
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    for first, second in np.argwhere(np.triu(distances < _CLOSEST, 1)):
        raise InputError(f"atoms {first + 1} and {second + 1} are in the same place")


def _hartree_fock(molecule: Any) -> Any:
    field = require("pyscf.scf", "chemistry").RHF(molecule)
    field.conv_tol, field.max_cycle, field.chkfile = _SCF_TOLERANCE, _SCF_CYCLES, None
    try:
        field.run()
        if not field.converged:
            field = field.newton().run()
        if not field.converged and molecule.symmetry:
            # A half-filled degenerate shell, as in OH, has no solution with the full symmetry.
            return _hartree_fock(molecule.build(symmetry=False, dump_input=False))
    except (RuntimeError, ValueError) as error:
        raise InputError(f"Hartree-Fock failed on this geometry: {error}") from None
    if not field.converged:
        raise InputError("Hartree-Fock did not converge: check the geometry, --charge and --spin")
    return field
