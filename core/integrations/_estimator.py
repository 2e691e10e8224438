"""What the three estimators share: their settings, and the plans for what they are asked."""

import logging
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ..adapters.circuit_states import CircuitState, Effort
from ..errors import InputError
from ..execution.jobs import Runner
from ..execution.packing import check_jobs
from ..execution.results import Estimate
from ..interfaces.config import Config
from ..model.hamiltonian import Hamiltonian
from ..model.observables import Observables
from ..planning.allocation import Budget
from ..plans import Plan, as_plan
from ._demands import Setting
from ._probes import DEVICE_SETTINGS, Site
from ._sampling import Experiment, Procedure, Task
from ._tracking import Track

log = logging.getLogger("shotcert")

DEFAULT_PRECISION = 1 / 64  # as in Qiskit; chemical accuracy unasked could cost millions of shots
_KEPT_PLANS = 256
_JOBS_A_CALL = 3  # a pilot included; more would save copies, and next to no variance
_STATE_HINTS = {"covariance", "state", "circuit", "state_of", "reference", "pilot"}
_BY_NAME = {"objective", "precisions", "weights"}

Jobs = int | Literal["auto"] | None
Model = Callable[[Effort], CircuitState]


@dataclass(frozen=True, eq=False)
class Request:
    """Operators on one state. `model` simulates it, and `program` runs a setting on it.

    `budget.shots` is for each operator, unless `total` is. `noise` is the depolarising weight to
    expect until shots have shown it.
    """

    operators: Sequence[Hamiltonian]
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
    """The tasks that measure, in order, those of a request's operators that are not constant."""

    operators: Sequence[Hamiltonian]
    tasks: Sequence[Task]

    def in_order(
        self, results: Iterator[Sequence[Any]], constant: Callable[[float], Any]
    ) -> list[Any]:
        """Takes the next result for each task, and gives an entry for each operator."""
        measured = iter([entry for _ in self.tasks for entry in next(results)])
        return [
            next(measured) if operator.coefficients.any() else constant(operator.constant)
            for operator in self.operators
        ]


def by_group(
    groups: Sequence[Group], results: Sequence[Sequence[Estimate]]
) -> list[list[Estimate]]:
    stream = iter(results)
    return [group.in_order(stream, lambda value: Estimate(value, 0.0, 0)) for group in groups]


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
        self._probing: AbstractContextManager[Any] = nullcontext()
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
        operators = [operator for operator in request.operators if operator.coefficients.any()]
        if not operators:
            return Group(request.operators, [])
        hints, model = self._settings.keys() & _STATE_HINTS, None
        keys = tuple(map(_key, operators))
        if not hints:
            terms = len({label for operator in operators for label in operator.terms()})
            bond_dimension = self._settings.get("bond_dimension")
            model = request.model(Effort(bond_dimension=bond_dimension, terms=terms))
        total = request.total or (request.budget.shots and request.budget.shots * len(operators))
        # A reference alone asks for each operator's own ground state.
        if len(operators) > 1 and hints != {"reference"} and keys not in self._apart:
            joint = Observables.of({str(at): operator for at, operator in enumerate(operators)})
            try:
                task = self._task(request, joint, (keys, total is None), model, total)
                return Group(request.operators, [task])
            except InputError as refusal:
                log.info("each observable is planned alone, since %s", refusal)
                self._apart.add(keys)
        tasks = [
            self._task(request, operator, key, model, total and (total + at) // len(operators))
            for at, (operator, key) in enumerate(zip(operators, keys, strict=True))
        ]
        return Group(request.operators, tasks)

    def _task(
        self,
        request: Request,
        target: Hamiltonian | Observables,
        name: Hashable,
        model: CircuitState | None,
        shots: int | None,
    ) -> Task:
        # With no device, a plan serves the same operator on any qubits.
        key = (name, request.site if request.site.device else None)
        track = self._current.get(key) or self._new_track(target, key, request)
        track.expect_noise(request.noise)
        task = Task(track, model, replace(request.budget, shots=shots), request.program)
        self._current.pop(key, None)
        self._current[key] = track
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
