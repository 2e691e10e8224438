"""The covariance models on lists of basis states, and `pilot`."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from shotcert import InputError, State
from shotcert.toolkit import (
    Covariance,
    CovarianceRequest,
    KnownState,
    MatrixProductState,
    PilotCovariance,
    StateCovariance,
    Words,
)

from .diagonal import Diagonal, as_bits
from .perturbation import SecondOrder, second_order
from .reference import BETTER_STATE, Ground, Reference, choose_reference, whole_ground
from .sectors import Couplings, distinct

# Depolarisation stands for what a model misses; without it the design trusts every correlation.
# The first is the largest that costs under 5% on the ideal state: see benchmarks/margins.py.
CORRELATED_DEPOLARIZE = 1e-3
PRODUCT_DEPOLARIZE = 0.02
_SELECTED = 2000  # excitations at most, since each adds to the time of every covariance
_GUIDED_TERMS = 8000  # past these, the covariance of all of them is too large to search on

log = logging.getLogger("shotcert")


def on_state(
    state: KnownState,
    request: CovarianceRequest,
    name: str,
    remarks: Sequence[str] = (),
    default: float = CORRELATED_DEPOLARIZE,
) -> StateCovariance:
    """With the user's depolarisation, else the state's own, else the default."""
    p = (state.depolarize or default) if request.depolarize is None else request.depolarize
    covariance = StateCovariance(replace(state, depolarize=p), f"{name}, p = {p:g}")
    covariance.remarks = tuple(remarks)
    return covariance


def on_given(state: KnownState, request: CovarianceRequest) -> Covariance:
    if isinstance(state, MatrixProductState):
        name = f"mps: the given state, with bonds up to {state.bond_dimension}"
        return on_state(state, request, name)
    if state.is_dephased:
        return on_dephased(state, request, "as given")
    return on_state(state, request, "exact: the given state")


def on_ground(ground: Ground, request: CovarianceRequest) -> Covariance:
    return on_state(ground.state, request, f"exact: {ground.name}", ground.remarks)


def on_sector(
    couplings: Couplings, sector: Words, reference: Reference, request: CovarianceRequest
) -> Covariance:
    name = f"exact: the lowest state connected to {reference.name}"
    return on_state(couplings.lowest_state(sector), request, name, reference.remarks)


def on_excitations(
    couplings: Couplings, reference: Reference, request: CovarianceRequest
) -> Covariance:
    """In any encoding, the states one term's flips away from the reference span the CISD space."""
    words = reference.words
    states = couplings.connected(distinct(np.vstack([words, words ^ couplings.masks])), words)
    name = f"cisd: from {reference.name}"
    return on_state(couplings.lowest_state(states), request, name, reference.remarks)


def on_reference(reference: Reference, request: CovarianceRequest) -> Covariance:
    state = State.from_determinants({reference.bits: 1})
    return on_state(state, request, f"hf: {reference.name}", reference.remarks, PRODUCT_DEPOLARIZE)


def on_dephased(
    state: State, request: CovarianceRequest, name: str, remarks: Sequence[str] = ()
) -> Covariance:
    mixture = state.dephased()
    mixture = replace(mixture, depolarize=max(mixture.depolarize, CORRELATED_DEPOLARIZE))
    name = f"dephased: {len(mixture.determinants):,} determinants {name}"
    return _guided(on_state(mixture, request, name, remarks), request)


def on_selected(
    couplings: Couplings, reference: Reference, around: SecondOrder, request: CovarianceRequest
) -> Covariance:
    """Searched without the phases, and solved with them."""
    state = selected_state(couplings, reference, around)
    name = f"dephased: {len(state.determinants):,} determinants around {reference.name}"
    covariance = on_state(state, request, f"{name}, solved with their phases", reference.remarks)
    covariance.guide_by_weights()
    covariance.fallback = on_reference(reference, request)
    return covariance


def selected_state(couplings: Couplings, reference: Reference, around: SecondOrder) -> State:
    """The lowest on the excitations that weigh most in perturbation theory. The rest is noise."""
    order = np.argsort(-around.weights, kind="stable")
    missed = np.append(np.cumsum(around.weights[order[::-1]])[::-1], 0.0) / (1 + around.weight)
    count = min(_SELECTED, int((missed > CORRELATED_DEPOLARIZE).sum()))
    states = distinct(np.vstack([reference.words, around.reached[order[:count]]]))
    depolarize = max(float(missed[count]), CORRELATED_DEPOLARIZE)
    return replace(couplings.lowest_state(states), depolarize=depolarize)


def _guided(covariance: StateCovariance, request: CovarianceRequest) -> Covariance:
    if len(request.hamiltonian) > _GUIDED_TERMS:
        covariance.guide_by_weights()
    return covariance


def perturbed(
    couplings: Couplings, reference: Reference, request: CovarianceRequest
) -> SecondOrder:
    return second_order(couplings, Diagonal(request.hamiltonian), as_bits(reference.bits))


def _judged(request: CovarianceRequest, couplings: Couplings) -> tuple[Reference, SecondOrder]:
    """For a model that the user named, which stays near the reference however bad that is."""
    reference = choose_reference(request, couplings)
    around = perturbed(couplings, reference, request)
    if around.flaw is None or "A GUESS" in reference.name:
        return reference, around
    remark = (
        f"One determinant describes the state badly, since {around.flaw}. The shots and the saving "
        f"are only a guess: {BETTER_STATE}, or --counts from a run in the Z basis."
    )
    log.warning("%s", remark)
    return replace(reference, remarks=(*reference.remarks, remark)), around


def on_no_state(request: CovarianceRequest, remarks: Sequence[str] = ()) -> Covariance:
    state = State.from_determinants({"0" * request.hamiltonian.qubits: 1})
    covariance = StateCovariance(replace(state, depolarize=1.0), "mixed: no state known")
    covariance.remarks = tuple(remarks)
    return covariance


def _refuse_extras(request: CovarianceRequest) -> None:
    if request.state is not None:
        raise InputError("it does not use a given state: choose --covariance exact")


def require_hamiltonian(request: CovarianceRequest) -> None:
    if not request.has_hamiltonian:
        raise InputError("it needs the Hamiltonian whose state this is: give --state-of")


class Exact:
    """A given state, the lowest one connected to the reference, or the whole space's lowest."""

    def __init__(self, *, max_determinants: int = 2**21) -> None:
        self.max_determinants = max_determinants

    def prepare(self, request: CovarianceRequest) -> Covariance:
        if request.state is not None:
            return on_given(request.state, request)
        require_hamiltonian(request)
        hamiltonian = request.hamiltonian
        couplings = Couplings(hamiltonian)
        has_reference = request.reference or hamiltonian.reference
        if not has_reference and (ground := whole_ground(hamiltonian, couplings)):
            return on_ground(ground, request)
        reference = choose_reference(request, couplings)
        if (sector := couplings.sector(reference.words, self.max_determinants)) is None:
            raise InputError(
                f"the state is too large for memory: its sector has over {self.max_determinants:,} "
                "basis states. Use --covariance cisd or hf, or mps for a lattice"
            )
        return on_sector(couplings, sector, reference, request)


class Cisd:
    """The lowest state among the reference and its single and double excitations."""

    def prepare(self, request: CovarianceRequest) -> Covariance:
        _refuse_extras(request)
        require_hamiltonian(request)
        couplings = Couplings(request.hamiltonian)
        return on_excitations(couplings, _judged(request, couplings)[0], request)


class Dephased:
    """A given state, or the reference's main excitations, as a mixture of determinants."""

    def prepare(self, request: CovarianceRequest) -> Covariance:
        if isinstance(request.state, MatrixProductState):
            raise InputError("it needs determinants, and a matrix product state lists none")
        if request.state is not None:
            return on_dephased(request.state, request, "of the given state")
        require_hamiltonian(request)
        couplings = Couplings(request.hamiltonian)
        reference, around = _judged(request, couplings)
        state = selected_state(couplings, reference, around)
        return on_dephased(state, request, f"around {reference.name}", reference.remarks)


class HartreeFock:
    """The reference basis state itself."""

    def prepare(self, request: CovarianceRequest) -> Covariance:
        _refuse_extras(request)
        if not request.has_hamiltonian and request.reference is not None:
            state = State.from_determinants({request.reference: 1})
            name = f"hf: reference {request.reference}"
            return on_state(state, request, name, default=PRODUCT_DEPOLARIZE)
        require_hamiltonian(request)
        return on_reference(_judged(request, Couplings(request.hamiltonian))[0], request)


class Mixed:
    """No state is known: the maximally mixed one, on which every Γ is the identity."""

    def prepare(self, request: CovarianceRequest) -> Covariance:
        _refuse_extras(request)
        return on_no_state(request)


class Pilot:
    """Sandwiches from the counts of a pilot run."""

    def prepare(self, request: CovarianceRequest) -> Covariance:
        if request.pilot is None:
            raise InputError("it needs --pilot PILOT_PLAN and --counts COUNTS")
        return PilotCovariance(request.pilot)
