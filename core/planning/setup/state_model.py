"""Ask the covariance model about the state, and check the shape of its answer."""

import math
from collections.abc import Mapping
from dataclasses import replace

from ...adapters.circuit_states import Effort
from ...adapters.sources import (
    PLANNING_SECONDS,
    as_hamiltonian,
    as_state,
    circuit_state,
    is_circuit,
)
from ...certificate.schedule import circuit_name
from ...errors import InputError
from ...execution.estimation import matching_counts
from ...formats.counts import Counts, as_counts
from ...formats.plan_schema import Notes
from ...formats.state_records import state_record
from ...interfaces.config import Config
from ...interfaces.covariance import Covariance, StateCovariance
from ...interfaces.protocols import CovarianceRequest
from ...interfaces.registry import blaming
from ...model.device import Device
from ...model.hamiltonian import Hamiltonian
from ...model.mps import KnownState
from ...model.state import State
from ...plans import as_plan, contents_of
from .pilot_input import pilot_data


def prepare_covariance(
    hamiltonian: Hamiltonian,
    config: Config,
    notes: Notes,
    is_hamiltonian: bool = True,
    device: Device | None = None,
) -> tuple[Hamiltonian, Covariance]:
    """Also the Hamiltonian with its reference, and with its terms in a pilot's order.

    The envelope of several observables is no Hamiltonian, and says nothing of the state.
    """
    model, pilot = config.plugin("covariance", config.covariance), None
    if config.reference is not None:
        hamiltonian = replace(hamiltonian, reference=config.reference)
    if config.pilot is not None:
        hamiltonian, pilot, pilot_plan = pilot_data(hamiltonian, config, device)
        piloted = contents_of(pilot_plan)
        known = piloted.problem.model
        notes.state = state_record(known) if isinstance(known, KnownState) else piloted.notes.state
        notes.noisy = piloted.notes.noisy
    elif config.delta is not None or config.radius is not None:
        raise InputError("delta and radius apply only to pilot data (--pilot and --counts)")
    state, route = _given_state(hamiltonian, config)
    is_unknown = route is not None and state is not None and state.depolarize == 1
    depolarize = None if is_unknown else config.depolarize
    source = _source_of_state(hamiltonian, config, is_hamiltonian)
    request = CovarianceRequest(
        source,
        config.reference or source.reference or hamiltonian.reference,
        state,
        depolarize,
        pilot,
        config.bond_dimension,
        has_hamiltonian=is_hamiltonian or config.state_of is not None,
    )
    with blaming("covariance", config.covariance):
        covariance = _checked(model.prepare(request), request)
    if route is not None and isinstance(covariance, StateCovariance):
        p = covariance.state.depolarize
        covariance.description = route if is_unknown else f"{route}, p = {p:g}"
    notes.covariance = str(covariance.description)
    if pilot is None:
        maximally_mixed = (
            isinstance(covariance.state, KnownState) and covariance.state.depolarize == 1
        )
        chosen = config.depolarize is not None or (state is not None and state.depolarize > 0)
        notes.noisy = chosen or maximally_mixed
    return hamiltonian, covariance


def _source_of_state(target: Hamiltonian, config: Config, is_hamiltonian: bool) -> Hamiltonian:
    """The operator whose low states the model is to look at."""
    if config.state_of is None:
        no_terms = {"I" * target.qubits: 0.0}
        return (
            target
            if is_hamiltonian
            else Hamiltonian.from_terms(no_terms, reference=target.reference)
        )
    # Beside a given state, a sector still takes its symmetries from --state-of.
    if (config.state is not None or config.circuit is not None) and not config.sector:
        raise InputError("--state-of and --state or --circuit each name the state: give only one")
    source = as_hamiltonian(config.state_of, config.spin_order)
    if source.qubits != target.qubits:
        raise InputError(
            f"--state-of has {source.qubits} qubits, and the observables {target.qubits}"
        )
    return source if config.reference is None else replace(source, reference=config.reference)


def _given_state(hamiltonian: Hamiltonian, config: Config) -> tuple[KnownState | None, str | None]:
    """Also, for a circuit, the words for how its state was found."""
    qubits = hamiltonian.qubits
    if config.counts is not None and config.pilot is None:
        if config.circuit is not None or config.state is not None:
            raise InputError(
                "--counts without --pilot names the state, as --state and --circuit do"
            )
        return sampled_state(*read_counts(config, qubits).circuits.values()), None
    if config.circuit is not None and config.state is not None:
        raise InputError("--circuit and --state each name the state: give only one")
    if config.circuit is None and not is_circuit(config.state):
        return None if config.state is None else as_state(
            config.state, qubits, config.spin_order
        ), None
    circuit = config.state if config.circuit is None else config.circuit
    seconds = min(PLANNING_SECONDS, (config.time_limit or math.inf) / 2)
    found = circuit_state(circuit, qubits, Effort(seconds, config.bond_dimension, len(hamiltonian)))
    # With no state at all, the model would look for a ground state, which this circuit's is not.
    unknown = replace(State.from_determinants({"0" * qubits: 1}), depolarize=1.0)
    return found.state or unknown, found.route


def read_counts(config: Config, qubits: int, bit_order: str | None = None) -> Counts:
    """A pilot's, or else those of one run in the Z basis."""
    if config.counts is None:
        raise InputError("bit_order applies only to counts")
    if config.pilot is not None:
        return matching_counts(as_plan(config.pilot), config.counts, bit_order)
    return as_counts(config.counts, names=[circuit_name(0)], qubits=qubits, bit_order=bit_order)


def sampled_state(counts: Mapping[str, int]) -> State:
    """Outcomes never seen weigh about as much as those seen once (Good and Turing)."""
    state = State.from_counts(counts)
    unseen = sum(count == 1 for count in counts.values()) / sum(counts.values())
    return replace(state, depolarize=max(state.depolarize, unseen))


def _checked(covariance: object, request: CovarianceRequest) -> Covariance:
    if not isinstance(covariance, Covariance):
        raise InputError(f"prepare must return a Covariance, not a {type(covariance).__name__}")
    if request.pilot is not None and covariance.pilot is None:
        raise InputError("it does not use pilot data: choose --covariance pilot")
    state = covariance.state
    if isinstance(state, KnownState) and state.qubits != request.hamiltonian.qubits:
        raise InputError("its state has the wrong number of qubits")
    return covariance
