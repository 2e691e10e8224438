"""Qiskit's operators, states and circuits, and an estimator over any of its samplers."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from ..adapters.circuit_states import CircuitState, Effort
from ..adapters.projectors import Operator, Term
from ..adapters.qiskit import to_hamiltonian, to_state
from ..adapters.qiskit_circuits import circuit_state
from ..adapters.qiskit_devices import reports_noise, to_device
from ..adapters.sources import as_hamiltonian
from ..errors import InputError, require
from ..execution.jobs import Runner
from ..execution.packing import pieces
from ..execution.results import Estimate
from ..formats.files import PathLike
from ..planning.finishing.allocation import Budget
from ..plans import Plan, as_plan, contents_of
from . import _qiskit_circuits as circuits
from . import _qiskit_guards as guards
from ._demands import Setting
from ._estimator import Group, Jobs, PlanningEstimator, Request, Sweep, by_group
from ._probes import Site, given_device
from ._qiskit_jobs import started_job
from ._qiskit_pubs import coerced_pub
from ._qiskit_samplers import run_jobs, seed_of, takes_uneven_shots

__all__ = ["Estimator", "to_circuits", "to_hamiltonian", "to_operator", "to_state"]

_primitives = require("qiskit.primitives", "qiskit")
_info = require("qiskit.quantum_info", "qiskit")
_BaseEstimator: Any = _primitives.BaseEstimatorV2


def to_operator(hamiltonian: Any) -> Any:
    """A SparsePauliOp, from anything that `shotcert.plan` reads."""
    terms = as_hamiltonian(hamiltonian).terms()
    return _info.SparsePauliOp.from_list([(label[::-1], value) for label, value in terms.items()])


def to_circuits(
    plan: Plan | PathLike, *, jobs: int | None = None, twirls: int | None = None
) -> list[Any]:
    """For each of `shotcert.pieces`, its basis change, then qubit i measured into bit i.

    A circuit's metadata holds its `shots`, with `jobs` its `job`, and any `layout` that its qubits
    must be given on the device. A probe's have barriers.
    """
    plan, found = as_plan(plan), []
    width, is_probe = plan.qubits, contents_of(plan).notes.probe
    for piece in pieces(plan, jobs=jobs, twirls=twirls):
        circuit = circuits.basis_change(piece.basis_change(plan), range(width), width, is_probe)
        circuit.measure_all()
        circuit.name = piece.name
        circuit.metadata = {"shots": piece.shots}
        if jobs is not None:
            circuit.metadata["job"] = piece.job
        if plan.device is not None and plan.device.layout:
            circuit.metadata["layout"] = list(plan.device.layout)
        found.append(circuit)
    return found


@dataclass(frozen=True, eq=False)
class _Pub:
    """`members[g]` are the flat places in the pub of the values that group g measures."""

    pub: Any
    budget: Budget
    groups: list[Group]
    members: list[list[int]]


class Estimator(PlanningEstimator, _BaseEstimator):
    """A `BaseEstimatorV2` that measures by plans, on any `BaseSamplerV2`.

    The state is modelled from the circuit, and observables on one state are planned jointly.
    Basis changes are compiled for `backend`, a BackendV2 or a Target, which defaults to the
    sampler's own. If it reports errors, they are probed and undone, unless `mitigate` is False.
    `twirls` runs each entangling basis change as that many Pauli-twirled copies. With `pilot_run`
    (the default; `calibrate` is its older name), a pilot fits the shots to the state, so that a
    precision is met on any state. `jobs` is the most jobs of equal shots that the main run is
    packed into; None sends uneven shots, and "auto" does so only to local simulators. `settings`
    are those of `shotcert.plan`; its `precision` or `shots` applies to pubs that have no precision
    of their own.
    """

    def __init__(
        self,
        sampler: Any,
        *,
        backend: Any = None,
        mitigate: bool = True,
        twirls: int | None = None,
        pilot_run: bool | None = None,
        calibrate: bool | None = None,
        jobs: Jobs = "auto",
        **settings: Any,
    ) -> None:
        if not isinstance(sampler, _primitives.BaseSamplerV2):
            raise InputError(f"the sampler must be a BaseSamplerV2, not {type(sampler).__name__}")
        if not isinstance(mitigate, bool):
            raise InputError(f"mitigate must be True or False, not {mitigate!r}")
        super().__init__(
            settings,
            pilot_run=pilot_run,
            calibrate=calibrate,
            twirls=twirls,
            jobs=jobs,
            takes_uneven_shots=takes_uneven_shots(sampler),
        )
        self._sampler, self._mitigate = sampler, mitigate
        self._backend, target = circuits.backend_of(backend, sampler)
        self._compiler = circuits.Compiler(target)
        self._seed: Any = None
        self._seeds: np.random.Generator | None = None

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> Any:
        """A job whose results hold `evs`, `stds` and `shots`, each in its pub's shape."""
        self._budget(precision)
        coerced = [coerced_pub(pub, precision) for pub in pubs]
        planned = [self._planned(pub, observables) for pub, observables in coerced]
        groups = [group for pub in planned for group in pub.groups]
        runner = Runner(partial(run_jobs, self._sampler, self._next_seeds()))
        experiment = self._experiment(groups, runner)
        return started_job(partial(experiment.result, partial(_results, planned)))

    def _next_seeds(self) -> np.random.Generator | None:
        """Spawned for each call, so that calls which overlap in time still repeat from a seed."""
        seed = seed_of(self._sampler)
        if seed != self._seed:  # IBM's options may be set after the estimator is made
            self._seed = seed
            self._seeds = None if seed is None else np.random.default_rng(seed)
        return None if self._seeds is None else self._seeds.spawn(1)[0]

    def _new_site(self, qubits: tuple[int, ...]) -> Site:
        self._compiler.check_width(qubits)
        if (device := given_device(self._settings, qubits)) is not None:
            return Site(device)
        if not self._mitigate or self._compiler.target is None:
            return Site()
        if not reports_noise(device := to_device(self._backend).restricted(qubits)):
            return Site()
        return Site(device, partial(self._compiler.probing, qubits))

    def _planned(self, pub: Any, observables: list[list[Term]]) -> _Pub:
        circuit, budget = pub.circuit.copy(), self._budget(pub.precision)
        labels = {label for terms in observables for label, _ in terms}
        read = {at for label in labels for at, letter in enumerate(label) if letter != "I"}
        places = circuits.places_of(circuit, read)
        operators = [_on_places(terms, places) for terms in observables]
        guards.check_unmeasured(circuit, sorted(read))
        site, sweep = self._site(places), Sweep()
        guards.check_runnable(circuit, self._sampler, self._compiler.target, bool(site.program))
        runnable = guards.for_sampler(circuit, self._sampler)
        noise = circuits.expected_noise(circuit, self._compiler.target) if site.program else 0.0

        @cache
        def whole(setting: Setting) -> Any:
            ending = self._compiler.ending(setting, places, site.device is None)
            return circuits.joined(runnable, ending)

        def request(chosen: Iterable[int], values: Any) -> Request:
            def model(effort: Effort) -> CircuitState:
                return circuit_state(circuit.assign_parameters(values), places, effort)

            own = [operators[at] for at in chosen]
            return Request(own, budget, sweep(model), lambda s: (whole(s), values), site, noise)

        bindings = pub.parameter_values.ravel()
        which, binding = np.broadcast_arrays(
            np.arange(len(operators)).reshape(pub.observables.shape),
            np.arange(bindings.size).reshape(pub.parameter_values.shape),
        )
        members: dict[int, list[int]] = {}
        for place, at in enumerate(binding.ravel().tolist()):
            members.setdefault(at, []).append(place)
        groups = [
            self._group(request(which.flat[own], bindings[at].as_array(circuit.parameters)))
            for at, own in members.items()
        ]
        return _Pub(pub, budget, groups, list(members.values()))


def _results(pubs: list[_Pub], results: list[list[Estimate]]) -> Any:
    stream = iter(by_group([group for pub in pubs for group in pub.groups], results))
    found = [_result(pub, [next(stream) for _ in pub.groups]) for pub in pubs]
    return _primitives.PrimitiveResult(found, metadata={"version": 2})


def _result(planned: _Pub, by_groups: list[list[Estimate]]) -> Any:
    pub, budget = planned.pub, planned.budget
    by_place: dict[int, Estimate] = {}
    for members, estimates in zip(planned.members, by_groups, strict=True):
        by_place.update(zip(members, estimates, strict=True))

    def shaped(field: str) -> Any:
        return np.reshape([getattr(by_place[at], field) for at in range(pub.size)], pub.shape)

    data = _primitives.DataBin(
        evs=shaped("energy"), stds=shaped("standard_error"), shots=shaped("shots"), shape=pub.shape
    )
    tasks = [task for group in planned.groups for task in group.tasks]
    models = (contents_of(task.prepared.plan).notes.covariance for task in tasks)
    metadata = {
        "target_precision": budget.precision if budget.shots is None else None,
        "shots": int(data.shots.sum()),
        "probe_shots": sum(task.probe_shots for task in tasks),
        "state_models": list(dict.fromkeys(models)),
        "device": tasks[0].track.site.description if tasks else None,
        "calibration_errors": shaped("calibration_error"),
        "circuit_metadata": pub.circuit.metadata,
    }
    return _primitives.PubResult(data, metadata)


def _on_places(terms: list[Term], places: tuple[int, ...]) -> Operator:
    """An observable of a pub, whose position i is the circuit's qubit `places[i]`."""
    return Operator.of([("".join(label[at] for at in places), value) for label, value in terms])
