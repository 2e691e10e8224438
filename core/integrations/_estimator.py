"""What the three estimators share: their settings, and the plans for what they are asked."""

import logging
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from ..adapters.circuit_states import CircuitState, Effort
from ..adapters.projectors import Operator, basis_of
from ..errors import InputError, PluginError
from ..execution.jobs import Runner
from ..execution.packing import check_jobs
from ..execution.results import Estimate
from ..interfaces.config import Config
from ..model.hamiltonian import Hamiltonian
from ..model.observables import Observables
from ..planning.finishing.allocation import Budget
from ..plans import Plan, as_plan
from ._demands import Setting
from ._locks import Lock
from ._probes import DEVICE_SETTINGS, Site
from ._sampling import Experiment, Procedure, Task
from ._tracking import Track

log = logging.getLogger("shotcert")

DEFAULT_PRECISION = 1 / 64  # as in Qiskit; chemical accuracy unasked could cost millions of shots
_KEPT_PLANS = 256
_JOBS_A_CALL = 3  # a pilot included; more would save copies, and next to no variance
_STATE_HINTS = {"covariance", "state", "circuit", "state_of", "reference", "pilot"}
_ONE_BASIS = {"contexts": "qwc", "covariance": "mixed", "pricing": "none"}
_BY_NAME = {"objective", "precisions", "weights"}

Jobs = int | Literal["auto"] | None
Model = Callable[[Effort], CircuitState]


@dataclass(frozen=True, eq=False)
class Request:
    """Operators on one state. `model` simulates it, and `program` runs a setting on it.

    `budget.shots` is for each operator, unless `total` is. `noise` is the depolarising weight to
    expect until shots have shown it.
    """

    operators: Sequence[Operator]
    budget: Budget
    model: Model
    program: Callable[[Setting], Any]
    site: Site
    noise: float = 0.0
    total: int | None = None


class Sweep:
    """Wraps the models of one circuit at many parameters: once one fails, no other is tried."""

    def __init__(self) -> None:
        self._failure: CircuitState | None = None

    def __call__(self, model: Model) -> Model:
        def modelled(effort: Effort) -> CircuitState:
            found = self._failure or model(effort)
            if found.state is None:
                self._failure = found
            return found

        return modelled


@dataclass(frozen=True, eq=False)
class Group:
    """The tasks of one request. Those of task t measure parts of the operators `owners[t]`."""

    operators: Sequence[Operator]
    tasks: list[Task] = field(default_factory=list)
    owners: list[Sequence[int]] = field(default_factory=list)

    def add(self, task: Task, owners: Sequence[int]) -> None:
        self.tasks.append(task)
        self.owners.append(owners)

    def in_order(
        self, results: Iterator[Sequence[Any]], constant: Callable[[float], Any]
    ) -> list[list[Any]]:
        """Takes the next result for each task, and gives the parts of each operator."""
        paulis = [operator.paulis for operator in self.operators]
        parts = [[] if own.coefficients.any() else [constant(own.constant)] for own in paulis]
        for owners in self.owners:
            for owner, entry in zip(owners, next(results), strict=True):
                parts[owner].append(entry)
        return parts


def by_group(
    groups: Sequence[Group], results: Sequence[Sequence[Estimate]]
) -> list[list[Estimate]]:
    stream = iter(results)
    parts = [group.in_order(stream, lambda value: Estimate(value, 0.0, 0)) for group in groups]
    return [list(map(_total, own)) for own in parts]


def _total(parts: Sequence[Estimate]) -> Estimate:
    """The parts have shots of their own, but share one fit of the device."""
    if len(parts) == 1:
        return parts[0]
    fit = sum(part.calibration_error for part in parts)
    return replace(
        parts[0],
        energy=math.fsum(part.energy for part in parts),
        standard_error=math.hypot(fit, *(part.sampling_error for part in parts)),
        shots=sum(part.shots for part in parts),
        calibration_error=fit,
    )


class PlanningEstimator:
    def __init__(
        self,
        settings: dict[str, Any],
        *,
        pilot_run: bool | None,
        calibrate: bool | None,
        twirls: int | None,
        jobs: Jobs = None,
        takes_uneven_shots: bool = True,
    ) -> None:
        self._pilot_run = _pilot_run(pilot_run, calibrate)
        if jobs != "auto":
            check_jobs(jobs)
        check_jobs(twirls, "twirls")
        self._twirls = twirls
        self._jobs = None if jobs == "auto" and takes_uneven_shots else jobs
        self._total_shots = 0
        self._settings: dict[str, Any] = {}
        self._sites: dict[Hashable, Site] = {}
        self._probing = Lock()
        self._current: dict[Hashable, Track] = {}  # the least recently used comes first
        self._outdated: dict[Hashable, Track] = {}
        self._apart: set[Hashable] = set()
        self.replan(**settings)

    @property
    def plans(self) -> tuple[Plan, ...]:
        """The latest plan for each observable, or set of them. The most recently used is last."""
        return tuple(track.latest for track in self._current.values() if track.latest)

    @property
    def total_shots(self) -> int:
        """The shots of every estimate so far, pilot runs and probes included."""
        return self._total_shots

    @property
    def default_precision(self) -> float | None:
        """What a call that names none aims at. None if the estimator has `shots` instead."""
        budget = self._budget()
        return budget.precision if budget.shots is None else None

    def replan(self, **settings: Any) -> None:
        """Change settings of `shotcert.plan`, such as `state`; None restores a default.

        Each observable is planned again at its next use, starting warm from its last plan.
        """
        if named := sorted(key for key in _BY_NAME if settings.get(key) is not None):
            raise InputError(f"{named[0]} is for named observables, which an estimator has not")
        if isinstance(settings.get("layout"), str):
            raise InputError("an estimator cannot move your circuit: list its qubits as the layout")
        replaced = ["warm_start"] if self._current or self._outdated else []
        if settings.get("precision") is not None or settings.get("shots") is not None:
            replaced += ["precision", "shots"]
        merged = {**self._settings, **dict.fromkeys(replaced), **settings}
        Config().updated(merged)
        self._settings = {key: value for key, value in merged.items() if value is not None}
        self._outdated, self._current = self._current or self._outdated, {}
        self._apart.clear()
        if settings.keys() & DEVICE_SETTINGS:
            self._sites.clear()

    def _budget(self, precision: float | None = None, shots: int | None = None) -> Budget:
        """The call's own precision, else the estimator's budget, else the SDK's `shots`."""
        own = {key: self._settings.get(key) for key in ("precision", "shots")}
        config = Config(shots=shots).updated(own).updated({"precision": precision})
        return Budget(config.shots, config.precision or DEFAULT_PRECISION)

    def _site(self, qubits: Sequence[Hashable]) -> Site:
        """The device under these qubits of the SDK."""
        if (key := tuple(qubits)) not in self._sites:
            self._sites[key] = self._new_site(key)
        return self._sites[key]

    def _new_site(self, qubits: tuple[Any, ...]) -> Site:
        raise NotImplementedError

    def _group(self, request: Request) -> Group:
        """The Pauli strings are planned. Each basis of the wide products takes one more circuit."""
        group, bases = Group(request.operators), _by_basis(request.operators)
        planned = [at for at, own in enumerate(request.operators) if own.paulis.coefficients.any()]
        values = sum(not operator.is_constant for operator in request.operators)
        total = request.total or (request.budget.shots and request.budget.shots * values)
        parts = len(bases) + bool(planned)
        budgets = [
            Budget(total and (total + at) // parts, request.budget.precision / parts**0.5)
            for at in range(parts)
        ]
        if planned:
            self._plan_paulis(group, replace(request, budget=budgets.pop()), planned)
        for (basis, terms), budget in zip(bases.items(), budgets, strict=True):
            products = tuple(map(tuple, terms.values()))
            string, key = Hamiltonian.from_terms({basis: 1.0}), _with_site(products, request)
            track = self._current.get(key) or Track(
                string, _ONE_BASIS, request.site, None, products
            )
            group.add(self._kept(key, Task(track, None, budget, request.program)), list(terms))
        return group

    def _plan_paulis(self, group: Group, request: Request, owners: list[int]) -> None:
        """Here the request's shots are for all the operators together."""
        operators, total = [request.operators[at].paulis for at in owners], request.budget.shots
        hints, model = self._settings.keys() & _STATE_HINTS, None
        keys = tuple(map(_key, operators))
        if not hints:
            terms = len({label for operator in operators for label in operator.terms()})
            bond_dimension = self._settings.get("bond_dimension")
            model = request.model(Effort(bond_dimension=bond_dimension, terms=terms))
        # A reference alone asks for each operator's own ground state.
        if len(operators) > 1 and hints != {"reference"} and keys not in self._apart:
            joint = Observables.of({str(at): operator for at, operator in enumerate(operators)})
            try:
                group.add(self._task(request, joint, (keys, total is None), model, total), owners)
                return
            except InputError as refusal:
                _excuse(refusal)
                self._apart.add(keys)
        for at, (operator, key) in enumerate(zip(operators, keys, strict=True)):
            shots = total and (total + at) // len(operators)
            group.add(self._task(request, operator, key, model, shots), [owners[at]])

    def _task(
        self,
        request: Request,
        target: Hamiltonian | Observables,
        name: Hashable,
        model: CircuitState | None,
        shots: int | None,
    ) -> Task:
        key = _with_site(name, request)
        track = self._current.get(key) or self._new_track(target, key, request)
        track.expect_noise(request.noise)
        budget = replace(request.budget, shots=shots)
        return self._kept(key, Task(track, model, budget, request.program))

    def _kept(self, key: Hashable, task: Task) -> Task:
        self._current.pop(key, None)
        self._current[key] = task.track
        if len(self._current) > _KEPT_PLANS:
            del self._current[next(iter(self._current))]
        return task

    def _new_track(
        self, target: Hamiltonian | Observables, key: Hashable, request: Request
    ) -> Track:
        settings = {name: v for name, v in self._settings.items() if name not in DEVICE_SETTINGS}
        given = settings.pop("warm_start", None)
        if isinstance(target, Observables) and request.budget.shots is not None:
            # Each counts for its own size, or the smallest would get worse than it would alone.
            sizes = target.coefficients.power(2).sum(axis=0)
            weights = dict(zip(target.names, (np.min(sizes) / sizes).tolist(), strict=True))
            settings |= {"objective": "sum", "weights": weights}
        # A warm start that the user gave is for the first observable; later ones find their own.
        if given is not None and not self._current:
            return Track(target, settings, request.site, as_plan(given))
        earlier = self._outdated[key].latest if key in self._outdated else self._nearest(target)
        return Track(target, settings, request.site, earlier)

    def _nearest(self, target: Hamiltonian | Observables) -> Plan | None:
        """The latest plan that has most of these terms."""
        for track in reversed([*self._outdated.values(), *self._current.values()]):
            known = track.target.paulis
            if known.qubits != target.qubits:
                continue
            if 2 * (known.find(target.paulis) >= 0).sum() > len(target.paulis):
                return track.latest
        return None

    def _experiment(self, groups: Sequence[Group], runner: Runner) -> Experiment:
        tasks, jobs = [task for group in groups for task in group.tasks], self._jobs
        if jobs == "auto":
            piloted = self._pilot_run and any(task.budget.shots is None for task in tasks)
            jobs = _JOBS_A_CALL - 1 if piloted else _JOBS_A_CALL
        procedure = Procedure(
            runner, self._spend, self._pilot_run, jobs, self._twirls, self._probing
        )
        return Experiment(tasks, procedure)

    def _spend(self, shots: int) -> None:
        self._total_shots += shots


def _with_site(name: Hashable, request: Request) -> Hashable:
    """With no device, a plan serves the same operator on any qubits."""
    return name, request.site if request.site.device else None


def _by_basis(operators: Sequence[Operator]) -> dict[str, dict[int, list[tuple[str, float]]]]:
    """The wide products by the setting that reads them, and then by their operator."""
    bases: dict[str, dict[int, list[tuple[str, float]]]] = {}
    for owner, operator in enumerate(operators):
        for label, value in operator.products:
            own = basis_of(label)
            fits = (
                b
                for b in bases
                if all("I" in pair or len({*pair}) == 1 for pair in zip(b, own, strict=True))
            )
            basis = next(fits, own)
            terms = bases.pop(basis, {})
            terms.setdefault(owner, []).append((label, value))
            bases["".join(map(max, basis, own))] = terms  # I sorts before X, Y and Z
    return bases


def _excuse(refusal: InputError) -> None:
    """Observables that cannot be planned together are planned alone, but a crash is no refusal."""
    if isinstance(refusal, PluginError) and not isinstance(refusal.__cause__, InputError):
        raise refusal
    level = logging.WARNING if isinstance(refusal, PluginError) else logging.INFO
    log.log(level, "each observable is planned alone, since %s", refusal)


def _key(operator: Hamiltonian) -> Hashable:
    return operator.qubits, frozenset(operator.terms().items())


def _pilot_run(pilot_run: bool | None, calibrate: bool | None) -> bool:
    """`calibrate` is the older spelling of `pilot_run`."""
    for name, value in (("pilot_run", pilot_run), ("calibrate", calibrate)):
        if not isinstance(value, bool | None):
            raise InputError(f"{name} must be True or False, not {value!r}")
    if {pilot_run, calibrate} == {True, False}:
        raise InputError("pilot_run and calibrate are one setting: give only pilot_run")
    return False not in (pilot_run, calibrate)
