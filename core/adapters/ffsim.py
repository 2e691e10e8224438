"""ffsim's molecules as Hamiltonians."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, counted
from ..formats.fermions.integrals import Integrals
from ..model.hamiltonian import Hamiltonian


def to_hamiltonian(operator: Any, *, spin_order: str | None = None) -> Hamiltonian:
    """From a MolecularHamiltonian, or a MolecularData, which brings its Hartree-Fock reference.

    By default all the spin-up orbitals come first, as in ffsim's own circuits.
    """
    electrons = getattr(operator, "nelec", None)
    molecule = operator if electrons is None else operator.hamiltonian
    if type(molecule).__name__ != "MolecularHamiltonian":
        raise InputError(
            "expected an ffsim MolecularHamiltonian or MolecularData, "
            f"found {type(operator).__name__}"
        )
    tensors = [np.asarray(molecule.one_body_tensor), np.asarray(molecule.two_body_tensor)]
    is_real = not any(tensor.imag.any() for tensor in tensors)
    one_body, two_body = (tensor.real if is_real else tensor for tensor in tensors)
    notes = (f"from an ffsim {type(operator).__name__}",)
    up, down = electrons or (0, 0)
    integrals = Integrals(molecule.constant, one_body, two_body, (up, down), notes)
    integrals = integrals.without_rounding() if is_real else integrals
    found = integrals.to_hamiltonian("jw", spin_order or "blocked")
    if electrons is not None:
        return found
    others = tuple(note for note in found.notes if note != counted(0, "electron"))
    return replace(found, reference=None, notes=others)
