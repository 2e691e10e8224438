"""The default model: the best state that can be established cheaply, and otherwise none."""

import logging
from dataclasses import replace

from shotcert.toolkit import Covariance, CovarianceRequest, is_lattice

from .matrix_product import NoDmrg, converged_dmrg
from .models import (
    Exact,
    HartreeFock,
    Pilot,
    on_excitations,
    on_ground,
    on_no_state,
    on_reference,
    on_sector,
    on_selected,
    perturbed,
)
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
_WORK = 8e6  # terms times determinants, which keeps the model cheaper than the solve
_FLIPS_PER_EXCITATION = 4  # in a molecule about a third of the flips excite the reference
_MOST_CORRELATED_TERMS = 400_000  # past these, even the narrowest contexts' covariances take 2 GB

log = logging.getLogger("shotcert")


class Auto:
    """Pilot data or a state if one is given; else the best model that rests on no guess."""

    def prepare(self, request: CovarianceRequest) -> Covariance:
        if request.pilot is not None:
            return Pilot().prepare(request)
        if request.state is not None:
            return Exact().prepare(request)
        if not request.has_hamiltonian and request.reference is not None:
            return HartreeFock().prepare(request)
        if not request.has_hamiltonian:
            remark = "No state is assumed. For fewer shots, give --state-of, --circuit or --state."
            return on_no_state(request, [remark])
        hamiltonian = request.hamiltonian
        couplings = Couplings(hamiltonian)
        if (reference := given_reference(request, couplings)) is not None:
            return _from_reference(request, couplings, reference)
        if (ground := whole_ground(hamiltonian, couplings)) is not None:
            return on_ground(ground, request)
        if is_lattice(hamiltonian):
            found = converged_dmrg(request, None)
            return _unknown(request, found.reason) if isinstance(found, NoDmrg) else found
        bits, doubt = search_reference(hamiltonian, couplings)
        if doubt is not None:
            return _unknown(request, doubt)
        return _from_reference(request, couplings, tested_reference(bits))


def _unknown(request: CovarianceRequest, reason: str) -> Covariance:
    remark = f"No state is assumed, since {reason}. For fewer shots, {BETTER_STATE}."
    return on_no_state(request, [remark])


def _from_reference(
    request: CovarianceRequest, couplings: Couplings, reference: Reference
) -> Covariance:
    affordable = min(_DETERMINANTS, _WORK / max(1, len(request.hamiltonian)))
    if (sector := couplings.sector(reference.words, affordable)) is not None:
        return on_sector(couplings, sector, reference, request)
    if is_lattice(request.hamiltonian):
        if not isinstance(found := converged_dmrg(request, reference), NoDmrg):
            return found
        remark = (
            f"The model stays near the reference, since {found.reason}. A lattice's lowest state "
            "seldom does, and may need far more shots: try --covariance mps or mixed."
        )
        reference = replace(reference, remarks=(*reference.remarks, remark))
    around = perturbed(couplings, reference, request)
    if around.flaw is not None and not is_lattice(request.hamiltonian):
        reason = (
            f"one determinant describes it badly: {reference.name} is no start, as {around.flaw}"
        )
        log.warning("no state is assumed, since %s", reason)
        remark = "The counts of one run in the Z basis would do as a model: give them as --counts."
        return on_no_state(request, [*_unknown(request, reason).remarks, remark])
    if len(couplings.masks) <= _FLIPS_PER_EXCITATION * affordable:
        return on_excitations(couplings, reference, request)
    if len(request.hamiltonian) <= _MOST_CORRELATED_TERMS:
        return on_selected(couplings, reference, around, request)
    remark = "So many terms leave room for one determinant only, which overstates the shots."
    return on_reference(replace(reference, remarks=(*reference.remarks, remark)), request)
