"""A pilot plan and its counts, as the data that a covariance model takes."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ...errors import InputError, unknown_name
from ...execution.estimation import matching_counts
from ...formats.radius import read_radius
from ...interfaces.config import Config, changed_settings, overridden
from ...interfaces.protocols import ContextRequest, rules_of
from ...interfaces.registry import blaming, name_of
from ...interfaces.settings import DEFAULT_DELTA
from ...model.certificate import FittedRadius, Lowers, PilotData, Radius
from ...model.circuit import Circuit
from ...model.device import Device
from ...model.hamiltonian import Hamiltonian
from ...plans import Plan, as_plan, contents_of, device_under, envelope_of
from ..finishing.assembly import circuit_for

_FIXED_BY_PILOT = (
    "contexts",
    "start",
    "cap",
    "cost",
    "state",
    "depolarize",
    "pricing",
    "warm_start",
)


def with_piloted_device(config: Config) -> Config:
    """The pilot's own device, unless another fit of it is given. Its plan is read only once."""
    if config.pilot is None:
        return config
    plan = as_plan(config.pilot)
    if contents_of(plan).problem.paulis is None or config.gate_error or config.readout_error:
        return overridden(config, pilot=plan)
    device = plan.device if config.device is None else device_under(plan, config.device)
    return overridden(config, pilot=plan, device=device)


def pilot_data(
    hamiltonian: Hamiltonian, config: Config, device: Device | None
) -> tuple[Hamiltonian, PilotData, Plan]:
    """Also the Hamiltonian with its terms in the pilot's order."""
    if config.pilot is None or config.counts is None:
        raise InputError("pilot data needs both --pilot PILOT_PLAN and --counts COUNTS")
    plan = as_plan(config.pilot)
    problem, piloted = contents_of(plan).problem, envelope_of(plan)
    if not contents_of(plan).notes.pilot:
        raise InputError("this is not a pilot plan: make one with `shotcert pilot`")
    if (
        hamiltonian.qubits != piloted.qubits
        or (rows := piloted.paulis.find(hamiltonian.paulis)).min(initial=0) < 0
    ):
        raise InputError("the Hamiltonian has terms that the pilot plan does not")
    coefficients = np.zeros(len(piloted))
    coefficients[rows] = hamiltonian.coefficients
    counts = matching_counts(plan, config.counts)
    contexts = [replace(problem.contexts[m.context], circuit=m.circuit) for m in plan.measurements]
    outcomes = [counts.circuits[measurement.name] for measurement in plan.measurements]
    assert problem.paulis is not None
    delta, radius = config.delta or DEFAULT_DELTA, _radius(config.radius)
    if device is not None and radius != "relative":
        raise InputError("on a device, a pilot needs the relative radius")
    lowers: Lowers | None = "relative" if config.radius is None else None
    data = PilotData(
        problem.paulis, contexts, outcomes, len(contexts), delta, radius, lowers, device
    )
    return replace(hamiltonian, paulis=piloted.paulis, coefficients=coefficients), data, plan


def unused_by_pilot(hamiltonian: Hamiltonian, pilot: PilotData, config: Config) -> list[str]:
    """The pilot has fixed the contexts and their costs: refuse a limit that they break."""
    changed = changed_settings(config)
    circuits = [context.circuit for context in pilot.contexts if context.circuit]
    gates = max((circuit.two_qubit_gates for circuit in circuits), default=0)
    if config.max_two_qubit_gates is not None and gates > config.max_two_qubit_gates:
        raise InputError(
            f"a piloted circuit has {gates} two-qubit gates and {config.max_two_qubit_gates} are "
            "allowed: set the limit when planning the pilot"
        )
    if "contexts" in changed:
        _check_kinds(hamiltonian, circuits, config)
    if unused := [key for key in _FIXED_BY_PILOT if key in changed]:
        return [f"The pilot fixed the contexts and the state. Unused: {', '.join(unused)}."]
    return []


def _check_kinds(hamiltonian: Hamiltonian, circuits: Sequence[Circuit], config: Config) -> None:
    """An entangling circuit must keep a rule of the allowed kinds, or be one that they offer."""
    rules, offered = [], set()
    for choice in config.contexts:
        source = config.plugin("contexts", choice)
        with blaming("contexts", choice):
            rules += (own := rules_of(source, hamiltonian.qubits))
            request = ContextRequest(hamiltonian, config.cap, config.seed)
            for context in () if own else source.contexts(request):
                offered |= {context.circuit or circuit_for(hamiltonian.paulis, context)}
    outside = [
        circuit.two_qubit_gates
        for circuit in circuits
        if circuit.two_qubit_gates
        and circuit not in offered
        and not any(rule.allows(circuit) for rule in rules)
    ]
    if outside:
        raise InputError(
            f"a piloted circuit has {max(outside)} two-qubit gates, which the contexts "
            f"{','.join(map(name_of, config.contexts))} do not allow: choose them when planning "
            "the pilot"
        )


@runtime_checkable
class _HoldsRadius(Protocol):
    """What `calibrate` returns, which lives in a layer above this one."""

    @property
    def radius(self) -> FittedRadius: ...


def _radius(choice: Any) -> Radius:
    if choice is None or choice in ("relative", "paper"):
        return choice or "relative"
    if isinstance(choice, _HoldsRadius):
        return choice.radius
    if isinstance(choice, FittedRadius):
        return choice
    if isinstance(choice, str | os.PathLike) and os.path.isfile(choice):
        return read_radius(choice)
    raise unknown_name(
        "radius", str(choice), ["relative", "paper", "a file from `shotcert calibrate`"]
    )
