"""The default model: the best state that can be established cheaply, and otherwise none."""

from shotcert import Hamiltonian
from shotcert.toolkit import Covariance, CovarianceRequest

from .models import Exact, Pilot, on_excitations, on_ground, on_no_state, on_reference, on_sector
from .reference import (
    BETTER_STATE,
    Reference,
    given_reference,
    search_reference,
    tested_reference,
    whole_ground,
)
from .sectors import Couplings

# What takes a few seconds: determinants, and determinants times terms.
_DETERMINANTS = 70_000
_WORK = 8e6
_FLIPS_PER_EXCITATION = 4  # in a molecule about a third of the flips excite the reference
_LATTICE_TERMS = 16  # for each qubit; a molecule too large to solve whole has over 40


class Auto:
    """Pilot data or a state if one is given; else the best model that rests on no guess."""

    def prepare(self, request: CovarianceRequest) -> Covariance:
        if request.pilot is not None:
            return Pilot().prepare(request)
        if request.state is not None:
            return Exact().prepare(request)
        hamiltonian = request.hamiltonian
        couplings = Couplings(hamiltonian)
        if (reference := given_reference(request, couplings)) is not None:
            return _from_reference(request, couplings, reference)
        if (ground := whole_ground(hamiltonian, couplings)) is not None:
            return on_ground(ground, request)
        if _is_lattice(hamiltonian):
            return _unknown(request, "the operator is too large to solve")
        bits, doubt = search_reference(hamiltonian, couplings)
        if doubt is not None:
            return _unknown(request, doubt)
        return _from_reference(request, couplings, tested_reference(bits))


def _is_lattice(hamiltonian: Hamiltonian) -> bool:
    return len(hamiltonian) <= _LATTICE_TERMS * hamiltonian.qubits


def _unknown(request: CovarianceRequest, reason: str) -> Covariance:
    remark = f"No state is assumed, since {reason}. For fewer shots, {BETTER_STATE}."
    return on_no_state(request, [remark])


def _from_reference(
    request: CovarianceRequest, couplings: Couplings, reference: Reference
) -> Covariance:
    affordable = min(_DETERMINANTS, _WORK / max(1, len(request.hamiltonian)))
    if (sector := couplings.sector(reference.words, affordable)) is not None:
        return on_sector(couplings, sector, reference, request)
    if len(couplings.masks) <= _FLIPS_PER_EXCITATION * affordable:
        return on_excitations(couplings, reference, request)
    return on_reference(reference, request)
