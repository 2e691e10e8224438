"""Qiskit's operators, states and circuits, and an estimator over any of its samplers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from ..adapters.circuit_states import CircuitState, Effort
from ..adapters.projectors import Operator, Term
from ..adapters.qiskit import to_hamiltonian, to_state
from ..adapters.qiskit_circuits import circuit_state
from ..adapters.qiskit_devices import has_other_noise, reports_noise, to_device
from ..adapters.sources import as_hamiltonian
from ..errors import InputError, require
from ..execution.jobs import Runner, Setting
from ..execution.noiseless.recipe import CURES
from ..execution.packing import check_jobs, pieces
from ..execution.results import Estimate
from ..formats.files import PathLike
from ..planning.finishing.allocation import Budget
from ..plans import Plan, as_plan, contents_of
from . import _qiskit_circuits as circuits
from . import _qiskit_guards as guards
from ._estimator import Cures, Jobs, Place, PlanningEstimator, Request, Sweep
from ._ledger import Preview
from ._probes import Site, given_device
from ._qiskit_circuits import Program
from ._qiskit_executor import ExecutorRunner, is_executor
from ._qiskit_jobs import CallJob
from ._qiskit_pubs import coerced_pub
from ._qiskit_samplers import SamplerRunner, innermost, seed_of, takes_uneven_shots, twirls_readout
from ._qiskit_variants import QiskitNative
from ._variants import Native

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
    """`places` are those of its values, in flat order."""

    pub: Any
    budget: Budget
    places: list[Place]
    is_noiseless: bool


class Estimator(PlanningEstimator, _BaseEstimator):
    """A `BaseEstimatorV2` that measures by plans, on any `BaseSamplerV2` or IBM's `Executor`.

    The state is modelled from the circuit, and observables on one state are planned jointly.
    Basis changes are compiled for `backend`, a BackendV2 or a Target, which defaults to the
    sampler's own. If it reports errors, they are probed and undone, unless `mitigate` is False.
    `twirls` runs each entangling basis change as that many Pauli-twirled copies. With `pilot_run`
    (the default; `calibrate` is its older name), a pilot fits the shots to the state, so that a
    precision is met on any state. `jobs` is the most jobs of equal shots that the main run is
    packed into; None sends uneven shots, and "auto" does so only to local simulators. `settings`
    are those of `shotcert.plan`; its `precision` or `shots` applies to pubs that have no precision
    of their own.

    `noiseless` gives the value that the circuit would have without noise: True chooses the cures,
    or name some of "symmetry", "twin" and "extrapolation". `reference_angles` are the twin's values
    of the parameters. `max_shots` caps the total of all calls. `record` is a folder that keeps
    them, and `retrieve` gives a job by its id where the backend's service cannot.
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
        noiseless: Cures = False,
        reference_angles: Any = None,
        record: PathLike | None = None,
        max_shots: int | None = None,
        retrieve: Callable[[str], Any] | None = None,
        **settings: Any,
    ) -> None:
        if not (isinstance(sampler, _primitives.BaseSamplerV2) or is_executor(sampler)):
            raise InputError(
                f"the sampler must be a BaseSamplerV2 or an Executor, not {type(sampler).__name__}"
                ": for one of IBM's backends, give Executor(backend)"
            )
        self._draws = None
        if is_executor(sampler):  # which twirls by itself
            check_jobs(twirls, "twirls")
            self._draws, twirls = twirls, None
        if not isinstance(mitigate, bool):
            raise InputError(f"mitigate must be True or False, not {mitigate!r}")
        super().__init__(
            settings,
            pilot_run=pilot_run,
            calibrate=calibrate,
            twirls=twirls,
            jobs=jobs,
            takes_uneven_shots=takes_uneven_shots(sampler),
            noiseless=noiseless,
            reference_angles=reference_angles,
            record=record,
            max_shots=max_shots,
        )
        self._sampler, self._mitigate, self._retrieve = sampler, mitigate, retrieve
        self._backend, target = circuits.backend_of(backend, sampler)
        self._compiler = circuits.Compiler(target)
        self._seed: Any = None
        self._seeds: np.random.Generator | None = None

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> Any:
        """A job whose results hold `evs`, `stds` and `shots`, each in its pub's shape.

        Noiseless values also have `bias_estimates`. In a session or a batch, this returns only
        once everything has been sent.
        """
        planned = self._all_planned(pubs, precision)
        experiment = self._experiment([p.places for p in planned], self._runner(self._entropy()))
        sampler, backend = innermost(self._sampler), getattr(self._backend, "name", None)
        self._begin(experiment, lambda: [_described(own.pub) for own in planned], sampler, backend)
        present = partial(_results, planned)
        if getattr(self._sampler, "mode", None) is not None:
            experiment.send(present)
        return CallJob(partial(experiment.result, present), experiment.cancel)

    def preview(self, pubs: Iterable[Any], *, precision: float | None = None) -> Preview:
        """The `jobs`, `circuits`, `shots` and `seconds` that `run` would take. Nothing is sent."""
        other = self._rehearsal()
        places = [own.places for own in other._all_planned(pubs, precision)]
        return other._experiment(places, other._runner(None)).preview()

    def _all_planned(self, pubs: Iterable[Any], precision: float | None) -> list[_Pub]:
        self._budget(precision)
        coerced = [coerced_pub(pub, precision) for pub in pubs]
        return [self._planned(pub, observables) for pub, observables in coerced]

    def _runner(self, entropy: int | None) -> Runner:
        arguments = self._sampler, self._backend, entropy, self._retrieve, self._record is not None
        if not is_executor(self._sampler):
            return SamplerRunner(*arguments)
        runner = ExecutorRunner(*arguments)
        runner.draws = self._draws
        return runner

    def _entropy(self) -> int | None:
        """Drawn for each call, so that calls which overlap in time still repeat from a seed."""
        seed = seed_of(self._sampler)
        if seed != self._seed:  # IBM's options may be set after the estimator is made
            self._seed = seed
            self._seeds = None if seed is None else np.random.default_rng(seed)
        return None if self._seeds is None else int(self._seeds.spawn(1)[0].integers(2**63))

    def _new_site(self, qubits: tuple[int, ...]) -> Site:
        self._compiler.check_width(qubits)
        device, program = given_device(self._settings, qubits), None
        if device is None and self._mitigate and self._compiler.target is not None:
            device = to_device(self._backend).restricted(qubits)
            program = partial(self._compiler.probing, qubits)
        if device is None or (program and not reports_noise(device)):
            return Site()
        is_twirled = is_executor(self._sampler) or twirls_readout(self._sampler)
        # A noiseless value has the misfit in its estimate of the bias.
        adds_misfit = bool(program) and not self._cures and has_other_noise(self._compiler.target)
        device = device.twirled() if is_twirled else device
        return Site(device, program, device.misfit if adds_misfit else None)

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

        def after(state: Any, may_twirl: bool = False) -> Callable[[Setting], Program]:
            @cache
            def program(setting: Setting) -> Program:
                ending = self._compiler.ending(setting, places, site.device is None)
                whole = circuits.joined(state, ending)
                return Program(whole) if may_twirl else Program(whole, None, state, ending)

            return program

        unbound = after(runnable)

        def request(chosen: Iterable[int], values: Any) -> Request:
            def model(effort: Effort) -> CircuitState:
                return circuit_state(circuit.assign_parameters(values), places, effort)

            def native(angles: Any) -> Native:
                return QiskitNative(_bound(runnable, angles), places, self._compiler.target, after)

            def natives() -> tuple[Native, Native]:
                own, angles = native(values), self._reference_angles
                return own, own if angles is None else native(angles)

            def program(setting: Setting) -> Program:
                return unbound(setting)._replace(values=values)

            own = [operators[at] for at in chosen]
            return Request(own, budget, sweep(model), program, site, natives, noise)

        bindings = pub.parameter_values.ravel()
        which, binding = np.broadcast_arrays(
            np.arange(len(operators)).reshape(pub.observables.shape),
            np.arange(bindings.size).reshape(pub.parameter_values.shape),
        )
        members: dict[int, list[int]] = {}
        for place, at in enumerate(binding.ravel().tolist()):
            members.setdefault(at, []).append(place)
        found: dict[int, Place] = {}
        for at, own in members.items():
            group = self._group(request(which.flat[own], bindings[at].as_array(circuit.parameters)))
            found |= {place: (group, number) for number, place in enumerate(own)}
        return _Pub(pub, budget, [found[place] for place in range(pub.size)], bool(self._cures))


def _bound(circuit: Any, angles: Any) -> Any:
    try:
        bound = circuit.assign_parameters(angles)
    except Exception as error:
        raise InputError(f"the reference angles do not fit the circuit: {error}") from None
    if bound.num_parameters:
        raise InputError(f"the reference angles have no value for {bound.parameters[0].name}")
    return bound


def _described(pub: Any) -> object:
    values = pub.parameter_values.as_array(pub.circuit.parameters).tolist()
    return circuits.described(pub.circuit), pub.observables.tolist(), values


def _results(pubs: list[_Pub], results: list[list[Estimate]]) -> Any:
    found = [_result(pub, own) for pub, own in zip(pubs, results, strict=True)]
    return _primitives.PrimitiveResult(found, metadata={"version": 2})


def _result(planned: _Pub, estimates: list[Estimate]) -> Any:
    pub, budget = planned.pub, planned.budget

    def shaped(field: str) -> Any:
        values = (getattr(estimate, field) for estimate in estimates)
        return np.reshape([0.0 if value is None else value for value in values], pub.shape)

    fields = {"evs": "energy", "stds": "standard_error", "shots": "shots"}
    if planned.is_noiseless:
        fields["bias_estimates"] = "bias_estimate"
    data = _primitives.DataBin(**{n: shaped(f) for n, f in fields.items()}, shape=pub.shape)
    groups = dict.fromkeys(group for group, _ in planned.places)
    tasks = [task for group in groups for task in group.tasks]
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
    if planned.is_noiseless:
        cures = [cure for cure in CURES if any(cure in own.cures for own in estimates)]
        stages = [_after_each(estimate, cures) for estimate in estimates]
        metadata |= {
            "cures": cures,
            "stages": {n: np.reshape([s[n] for s in stages], pub.shape) for n in ("none", *cures)},
            "shared_errors": shaped("shared_error"),
            "remarks": list(dict.fromkeys(remark for own in estimates for remark in own.remarks)),
        }
    return _primitives.PubResult(data, metadata)


def _after_each(estimate: Estimate, cures: list[str]) -> dict[str, float]:
    """A cure that this value did not take leaves it as it was."""
    stages, value = {}, estimate.energy
    for name in ("none", *cures):
        stages[name] = value = (estimate.stages or {}).get(name, value)
    return stages


def _on_places(terms: list[Term], places: tuple[int, ...]) -> Operator:
    """An observable of a pub, whose position i is the circuit's qubit `places[i]`."""
    return Operator.of([("".join(label[at] for at in places), value) for label, value in terms])
