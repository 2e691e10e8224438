"""The covariance models on lists of basis states, and `pilot`."""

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

from .reference import Ground, Reference, choose_reference, whole_ground
from .sectors import Couplings, distinct

# Depolarisation stands for what a model misses; without it the design trusts every correlation.
# The first is the largest that costs under 5% on the ideal state: see benchmarks/margins.py.
CORRELATED_DEPOLARIZE = 1e-3
PRODUCT_DEPOLARIZE = 0.02


def on_state(
    state: KnownState,
    request: CovarianceRequest,
    name: str,
    remarks: Sequence[str] = (),
    default: float = CORRELATED_DEPOLARIZE,
) -> Covariance:
    """With the user's depolarisation, else the state's own, else the default."""
    p = (state.depolarize or default) if request.depolarize is None else request.depolarize
    covariance = StateCovariance(replace(state, depolarize=p), f"{name}, p = {p:g}")
    covariance.remarks = tuple(remarks)
    return covariance


def on_given(state: KnownState, request: CovarianceRequest) -> Covariance:
    if isinstance(state, MatrixProductState):
        name = f"mps: the given state, with bonds up to {state.bond_dimension}"
        return on_state(state, request, name)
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
        return on_excitations(couplings, choose_reference(request, couplings), request)


class HartreeFock:
    """The reference basis state itself."""

    def prepare(self, request: CovarianceRequest) -> Covariance:
        _refuse_extras(request)
        if not request.has_hamiltonian and request.reference is not None:
            state = State.from_determinants({request.reference: 1})
            name = f"hf: reference {request.reference}"
            return on_state(state, request, name, default=PRODUCT_DEPOLARIZE)
        require_hamiltonian(request)
        return on_reference(choose_reference(request, Couplings(request.hamiltonian)), request)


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
