"""What the three estimators share: their settings, and the plans for what they are asked."""

import copy
import inspect
import logging
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, Literal, Self

import numpy as np

from ..adapters.circuit_states import CircuitState, Effort
from ..adapters.projectors import Operator, basis_of
from ..errors import InputError, PluginError, unknown_name
from ..execution.jobs import Runner, Setting
from ..execution.measured import Value
from ..execution.noiseless.recipe import CURES, TWIN, named_cures
from ..execution.packing import check_jobs
from ..execution.recording import Record, digest, ran_on
from ..formats.files import PathLike
from ..formats.layouts.options import Options as ReadingOptions
from ..interfaces.config import Config
from ..model.hamiltonian import Hamiltonian
from ..model.observables import Observables
from ..planning.finishing.allocation import Budget
from ..plans import Plan, as_plan
from ._cured_tasks import CuredTask
from ._cures import Curable, as_observables, noise_warnings, planned_for
from ._ledger import Account, Ledger
from ._locks import Lock
from ._probes import DEVICE_SETTINGS, Site
from ._sampling import Experiment, Procedure
from ._tasks import Task
from ._tracking import Track
from ._variants import Native

log = logging.getLogger("shotcert")

DEFAULT_PRECISION = 1 / 64  # as in Qiskit; chemical accuracy unasked could cost millions of shots
_KEPT_PLANS = 256
_JOBS_A_CALL = 3  # a pilot included; more would save copies, and next to no variance
_STATE_HINTS = {"covariance", "state", "circuit", "state_of", "reference", "pilot"}
_ONE_BASIS = {"contexts": "qwc", "covariance": "mixed", "pricing": "none"}
# A sector's plan is wrong on a noisy state, and every term is needed to read the twin.
_UNCURABLE = {"sector", "drop_below", "pilot"}
_BY_NAME = {"objective", "precisions", "weights"}

Cures = bool | str | Iterable[str]
Jobs = int | Literal["auto"] | None
Key = tuple[Hashable, Any]  # of a track: what it measures, and its site if that has a device
Model = Callable[[Effort], CircuitState]


@dataclass(frozen=True, eq=False)
class Request:
    """Operators on one state. `model` simulates it, and `program` runs a setting on it.

    `budget.shots` is for each operator, unless `total` is. `noise` is the depolarising weight to
    expect until shots have shown it. `natives` gives the circuit as cures edit it, and the same at
    the user's reference angles.
    """

    operators: Sequence[Operator]
    budget: Budget
    model: Model
    program: Callable[[Setting], Any]
    site: Site
    natives: Callable[[], tuple[Native, Native]]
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

    def values(self, first: int) -> list[Value]:
        """Of each operator, if this group's tasks are numbered from `first`."""
        parts: list[list[tuple[int, int]]] = [[] for _ in self.operators]
        for task, owners in enumerate(self.owners, first):
            for column, owner in enumerate(owners):
                parts[owner].append((task, column))
        sums = (operator.paulis for operator in self.operators)
        constants = (0.0 if own.coefficients.any() else own.constant for own in sums)
        return list(map(Value, constants, parts))


Place = tuple[Group, int]  # of an operator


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
        noiseless: Cures = False,
        reference_angles: Any = None,
        record: PathLike | None = None,
        max_shots: int | None = None,
    ) -> None:
        self._pilot_run = _pilot_run(pilot_run, calibrate)
        if jobs != "auto":
            check_jobs(jobs)
        check_jobs(twirls, "twirls")
        self._twirls = twirls
        self._jobs = None if jobs == "auto" and takes_uneven_shots else jobs
        self._chooses_cures = noiseless is True
        self._cures = CURES if noiseless is True else named_cures(noiseless or ())
        if reference_angles is not None and TWIN not in self._cures:
            raise InputError("reference_angles are those of the twin: give noiseless too")
        self._reference_angles = reference_angles
        self._said: set[str] = set()
        self._ledger = Ledger(max_shots)
        self._settings: dict[str, Any] = {}
        self._sites: dict[Hashable, Site] = {}
        self._probing = Lock()
        self._current: dict[Key, Track] = {}  # the least recently used comes first
        self._outdated: dict[Key, Track] = {}
        self._apart: set[Hashable] = set()
        self.replan(**settings)
        self._record = None if record is None else Record(record)

    @property
    def plans(self) -> tuple[Plan, ...]:
        """The latest plan for each observable, or set of them. The most recently used is last."""
        return tuple(track.latest for track in self._current.values() if track.latest)

    @property
    def total_shots(self) -> int:
        """The shots sent so far, pilot runs and probes included, and those found in a record."""
        return self._ledger.sent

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
        if unknown := sorted(settings.keys() - {*vars(Config()), *vars(ReadingOptions())}):
            options = {*inspect.signature(type(self)).parameters} - {"sampler", "settings"}
            raise unknown_name("setting", unknown[0], {*vars(Config()), *options} - {unknown[0]})
        Config().updated(merged)
        if self._cures and (named := sorted(key for key in _UNCURABLE if merged.get(key))):
            raise InputError(f"noiseless does not combine with {named[0]}")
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
        if bases and self._cures:
            raise InputError("noiseless does not combine with projectors on many qubits")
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
            task = Task(track, None, budget, request.program, self._twirls)
            group.add(self._kept(key, task), list(terms))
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
        curable = cache(lambda: Curable(*request.natives(), request.site.device))
        task = partial(self._task, request, model, curable)
        # A reference alone asks for each operator's own ground state.
        if len(operators) > 1 and hints != {"reference"} and keys not in self._apart:
            joint = Observables.of({str(at): operator for at, operator in enumerate(operators)})
            try:
                group.add(task(joint, (keys, total is None), total), owners)
                return
            except InputError as refusal:
                _excuse(refusal)
                self._apart.add(keys)
        for at, (operator, key) in enumerate(zip(operators, keys, strict=True)):
            shots = total and (total + at) // len(operators)
            group.add(task(operator, key, shots), [owners[at]])

    def _task(
        self,
        request: Request,
        model: CircuitState | None,
        curable: Callable[[], Curable],
        target: Hamiltonian | Observables,
        name: Hashable,
        shots: int | None,
    ) -> Task:
        make: Callable[..., Task] = Task
        if self._cures:
            recipe, cures = curable().recipe(as_observables(target), self._cures)
            make = partial(
                CuredTask,
                curable=curable(),
                recipe=recipe,
                cures=cures,
                chooses=self._chooses_cures,
            )
            target, name = planned_for(recipe, target), (name, bool(recipe.checks), recipe.parities)
        is_new = (key := _with_site(name, request)) not in self._current
        track = self._current.get(key) or self._new_track(target, key, request)
        track.expect_noise(request.noise)
        budget = replace(request.budget, shots=shots)
        task = self._kept(key, make(track, model, budget, request.program, self._twirls))
        if is_new and not self._cures and not self._said and (request.noise or request.site.device):
            with suppress(InputError):  # a compiled QNode has no angles to go by
                self._say(noise_warnings(curable(), task.prepared.plan, target, task.error))
        return task

    def _say(self, remarks: Iterable[str]) -> None:
        """Each only once, or an optimiser would repeat it at every step."""
        for remark in remarks:
            if remark not in self._said:
                self._said.add(remark)
                log.warning("%s", remark)

    def _kept(self, key: Key, task: Task) -> Task:
        self._current.pop(key, None)
        self._current[key] = task.track
        if len(self._current) > _KEPT_PLANS:
            del self._current[next(iter(self._current))]
        return task

    def _new_track(self, target: Hamiltonian | Observables, key: Key, request: Request) -> Track:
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

    def _experiment(
        self, results: Sequence[Sequence[Place]], runner: Runner, shares_twins: bool = True
    ) -> Experiment:
        """Each result is a list of values. Nothing is sent yet."""
        tasks: list[Task] = []
        values = {}
        for group in dict.fromkeys(group for places in results for group, _ in places):
            values[group] = group.values(len(tasks))
            tasks += group.tasks
        if (jobs := self._jobs) == "auto":
            piloted = self._pilot_run and any(task.budget.shots is None for task in tasks)
            jobs = _JOBS_A_CALL - 1 if piloted else _JOBS_A_CALL
        procedure = Procedure(runner, self._pilot_run, jobs, self._probing, self._say, shares_twins)
        listed = [[values[group][at] for group, at in places] for places in results]
        return Experiment(tasks, listed, procedure, Account(self._ledger))

    def _begin(
        self,
        experiment: Experiment,
        request: Callable[[], object],
        sampler: object,
        backend: object,
    ) -> None:
        """`request` describes the call's circuits and observables, by its `repr`."""
        experiment.reserve()
        if self._record is not None:
            budgets = [task.budget for task in experiment.tasks]
            # The repr of any other value may differ from process to process.
            plain = sorted(
                item for item in self._settings.items() if isinstance(item[1], str | float | int)
            )
            options = self._cures, repr(self._reference_angles), self._twirls, self._pilot_run
            asked = digest(request(), budgets, plain, options)
            experiment.account.folder = self._record.call(asked, ran_on(sampler, backend))

    def _rehearsal(self) -> Self:
        """A copy to plan with, which leaves this estimator as it is."""
        other = copy.copy(self)
        sites = {site: copy.copy(site) for site in self._sites.values()}
        other._sites = {key: sites[site] for key, site in self._sites.items()}
        other._apart, other._said, other._current = set(self._apart), {*self._said, ""}, {}
        for (name, site), track in self._current.items():
            other._current[name, sites.get(site)] = moved = copy.copy(track)
            moved.site = sites.get(track.site, track.site)
        other._outdated = {(n, sites.get(s)): track for (n, s), track in self._outdated.items()}
        return other


def _with_site(name: Hashable, request: Request) -> Key:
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
