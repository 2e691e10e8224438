"""Ask the covariance model about the state, and check the shape of its answer."""

from dataclasses import replace

from ..adapters.sources import as_state
from ..errors import InputError
from ..formats.plan_schema import Notes
from ..formats.state_records import state_record
from ..interfaces.config import Config
from ..interfaces.covariance import Covariance
from ..interfaces.protocols import CovarianceRequest
from ..interfaces.registry import blaming
from ..model.hamiltonian import Hamiltonian
from ..model.mps import KnownState
from ..plans import contents_of
from .pilot_input import pilot_data


def prepare_covariance(
    hamiltonian: Hamiltonian, config: Config, notes: Notes
) -> tuple[Hamiltonian, Covariance]:
    """Also the Hamiltonian with its reference, and with its terms in a pilot's order."""
    model, pilot = config.plugin("covariance", config.covariance), None
    if config.reference is not None:
        hamiltonian = replace(hamiltonian, reference=config.reference)
    if config.pilot is not None or config.counts is not None:
        hamiltonian, pilot, pilot_plan = pilot_data(hamiltonian, config)
        piloted = contents_of(pilot_plan)
        known = piloted.problem.model
        notes.state = state_record(known) if isinstance(known, KnownState) else piloted.notes.state
        notes.noisy = piloted.notes.noisy
    elif config.delta is not None or config.radius is not None:
        raise InputError("delta and radius apply only to pilot data (--pilot and --counts)")
    state = None if config.state is None else as_state(config.state, hamiltonian.qubits)
    request = CovarianceRequest(
        hamiltonian, hamiltonian.reference, state, config.depolarize, pilot, config.bond_dimension
    )
    with blaming("covariance", config.covariance):
        covariance = _checked(model.prepare(request), request)
    notes.covariance = str(covariance.description)
    if pilot is None:
        maximally_mixed = (
            isinstance(covariance.state, KnownState) and covariance.state.depolarize == 1
        )
        chosen = config.depolarize is not None or (state is not None and state.depolarize > 0)
        notes.noisy = chosen or maximally_mixed
    return hamiltonian, covariance


def _checked(covariance: object, request: CovarianceRequest) -> Covariance:
    if not isinstance(covariance, Covariance):
        raise InputError(f"prepare must return a Covariance, not a {type(covariance).__name__}")
    if request.pilot is not None and covariance.pilot is None:
        raise InputError("it does not use pilot data: choose --covariance pilot")
    state = covariance.state
    if isinstance(state, KnownState) and state.qubits != request.hamiltonian.qubits:
        raise InputError("its state has the wrong number of qubits")
    return covariance
