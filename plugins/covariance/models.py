"""The built-in covariance models. All but `pilot` name a state, which the verifier works from."""

from dataclasses import replace

import numpy as np

from shotcert import InputError, State
from shotcert.toolkit import Covariance, CovarianceRequest, PilotCovariance, StateCovariance, Words

from .reference import choose_reference
from .sectors import Couplings, distinct

# Depolarisation stands for what a model misses; without it the design trusts every correlation.
CORRELATED_DEPOLARIZE = 1e-4
PRODUCT_DEPOLARIZE = 0.02
# What `auto` affords: determinants, and determinants times terms.
_AUTO_DETERMINANTS = 70_000
_AUTO_WORK = 8e6


def _on(state: State, request: CovarianceRequest, default: float, name: str) -> StateCovariance:
    p = default if request.depolarize is None else request.depolarize
    return StateCovariance(replace(state, depolarize=p), f"{name}, p = {p:g}")


def _refuse_extras(request: CovarianceRequest) -> None:
    if request.state is not None:
        raise InputError("it does not use a given state: choose --covariance exact")


def _basis_state(qubits: int, reference: Words) -> State:
    return State(qubits, reference, np.ones((1, 1)))


class Exact:
    """A given state, or else the ground state in the reference's sector."""

    def __init__(self, *, max_determinants: int = 2**21) -> None:
        self.max_determinants = max_determinants

    def prepare(self, request: CovarianceRequest) -> Covariance:
        if (state := request.state) is not None:
            return _on(
                state, request, state.depolarize or CORRELATED_DEPOLARIZE, "exact: the given state"
            )
        reference, named = choose_reference(request)
        couplings = Couplings(request.hamiltonian)
        if (sector := couplings.sector(reference, self.max_determinants)) is None:
            raise InputError(
                f"the state is too large for memory: its sector has over {self.max_determinants:,} "
                "basis states. Use --covariance cisd or hf"
            )
        return _ground(couplings, sector, request, f"exact: the ground state from {named}")


def _ground(
    couplings: Couplings, states: Words, request: CovarianceRequest, name: str
) -> Covariance:
    return _on(couplings.lowest_state(states), request, CORRELATED_DEPOLARIZE, name)


def _excitations(couplings: Couplings, reference: Words) -> Words:
    """In any encoding, the states one term's flips away from the reference span the CISD space."""
    return couplings.connected(
        distinct(np.vstack([reference, reference ^ couplings.masks])), reference
    )


class Cisd:
    """The lowest state among the reference and its single and double excitations."""

    def prepare(self, request: CovarianceRequest) -> Covariance:
        _refuse_extras(request)
        reference, named = choose_reference(request)
        couplings = Couplings(request.hamiltonian)
        return _ground(
            couplings, _excitations(couplings, reference), request, f"cisd: from {named}"
        )


class HartreeFock:
    """The reference basis state itself."""

    def prepare(self, request: CovarianceRequest) -> Covariance:
        _refuse_extras(request)
        reference, named = choose_reference(request)
        state = _basis_state(request.hamiltonian.qubits, reference)
        return _on(state, request, PRODUCT_DEPOLARIZE, f"hf: {named}")


class Mixed:
    """No state is known: the maximally mixed one, on which every Γ is the identity."""

    def prepare(self, request: CovarianceRequest) -> Covariance:
        _refuse_extras(request)
        state = State.from_determinants({"0" * request.hamiltonian.qubits: 1})
        return StateCovariance(replace(state, depolarize=1.0), "mixed: no state known")


class Pilot:
    """Sandwiches from the counts of a pilot run."""

    def prepare(self, request: CovarianceRequest) -> Covariance:
        if request.pilot is None:
            raise InputError("it needs --pilot PILOT_PLAN and --counts COUNTS")
        return PilotCovariance(request.pilot)


class Auto:
    """Pilot data or a state if one is given; else the best of exact, cisd, hf that is cheap."""

    def prepare(self, request: CovarianceRequest) -> Covariance:
        if request.pilot is not None or request.state is not None:
            return (Exact() if request.pilot is None else Pilot()).prepare(request)
        hamiltonian = request.hamiltonian
        reference, named = choose_reference(request)
        couplings = Couplings(hamiltonian)
        affordable = min(_AUTO_DETERMINANTS, _AUTO_WORK / max(1, len(hamiltonian)))
        if (sector := couplings.sector(reference, affordable)) is not None:
            return _ground(couplings, sector, request, f"exact: the ground state from {named}")
        # In a molecule about a third of the distinct flips excite the reference.
        if len(couplings.masks) <= 4 * affordable:
            return _ground(
                couplings, _excitations(couplings, reference), request, f"cisd: from {named}"
            )
        state = _basis_state(hamiltonian.qubits, reference)
        return _on(state, request, PRODUCT_DEPOLARIZE, f"hf: {named}")
