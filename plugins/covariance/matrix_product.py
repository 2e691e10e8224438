"""The `mps` model: a user's tensors, or the lowest state that DMRG finds."""

from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np

from shotcert import InputError
from shotcert.toolkit import Covariance, CovarianceRequest, MatrixProductState, install_hint

from .dmrg import Found, lowest_mps
from .ladders import MAX_FLIPS, conserved_charges, ladder_terms, most_flips, operator_width
from .models import CORRELATED_DEPOLARIZE, Exact, on_given, on_state, require_hamiltonian
from .reference import Reference, given_reference
from .sectors import Couplings

BOND_DIMENSION = 32  # covariances settle long before the energy does, and cost its cube
_CONVERGED = 1e-4  # the most weight that a bond may discard
_HOPELESS = 2e-3  # discarded at half the bond dimension, which doubling will not bring that low
_LEAST_QUBITS = 3  # for two-site DMRG to have anywhere to sweep
_AUTO_WORK = 4000  # qubits times the operator's width, for about a minute of DMRG


class MatrixProduct:
    """For lattices. A reference fixes the particle numbers that the Hamiltonian conserves."""

    @staticmethod
    def unusable() -> str | None:
        return None if find_spec("tenpy") else install_hint("tenpy", "mps")

    def prepare(self, request: CovarianceRequest) -> Covariance:
        if isinstance(request.state, MatrixProductState):
            return on_given(request.state, request)
        if request.state is not None:
            raise InputError(
                "the given state is known exactly, and needs no tensors: leave out --covariance"
            )
        require_hamiltonian(request)
        if request.hamiltonian.qubits < _LEAST_QUBITS or not request.hamiltonian.coefficients.any():
            return Exact().prepare(request)
        reference = given_reference(request, Couplings(request.hamiltonian))
        return _described(_search(request, reference), request, reference)


@dataclass(frozen=True)
class NoDmrg:
    reason: str


def converged_dmrg(request: CovarianceRequest, reference: Reference | None) -> Covariance | NoDmrg:
    """For `auto`. With a reference a rough state serves too, as the other models are rougher."""
    hamiltonian = request.hamiltonian
    if missing := MatrixProduct.unusable():
        return NoDmrg(f"DMRG is not at hand ({missing})")
    if not hamiltonian.coefficients.any():
        return NoDmrg("every coefficient is 0")
    if most_flips(hamiltonian) > MAX_FLIPS:
        return NoDmrg("the terms flip too many qubits for DMRG")
    width = operator_width(ladder_terms(hamiltonian), hamiltonian.qubits)
    if width * hamiltonian.qubits > _AUTO_WORK:
        return NoDmrg("DMRG would take long (--covariance mps runs it)")
    found = _search(request, reference, np.inf if reference else _HOPELESS)
    if found.settled and (reference or found.discarded <= _CONVERGED):
        return _described(found, request, reference)
    return NoDmrg("DMRG did not converge")


def _search(
    request: CovarianceRequest, reference: Reference | None, hopeless: float = np.inf
) -> Found:
    qubits = request.hamiltonian.qubits
    terms, bond = ladder_terms(request.hamiltonian), request.bond_dimension or BOND_DIMENSION
    if reference is None:
        return lowest_mps(terms, qubits, bond, None, [], hopeless)
    charges = conserved_charges(terms, qubits)
    return lowest_mps(terms, qubits, bond, reference.bits, charges, hopeless)


def _described(found: Found, request: CovarianceRequest, reference: Reference | None) -> Covariance:
    start = f"from {reference.name}" if reference else "over the whole space"
    bond = found.state.bond_dimension
    name = f"mps: the lowest state that DMRG found {start}, with bonds up to {bond}"
    remarks = list(reference.remarks if reference else ())
    if not found.settled or found.discarded > _CONVERGED:
        symptom = f"a bond discards {found.discarded:.1g}" if found.settled else "its energy moves"
        remarks.append(
            f"DMRG has not converged ({symptom}), so the predicted error is for a rough state. "
            "A larger --bond-dimension gives a better one."
        )
    # What truncation discards is what the model misses.
    default = max(CORRELATED_DEPOLARIZE, float(f"{found.discarded:.1g}"))
    return on_state(found.state, request, name, remarks, default)
