"""What the three estimators share: their settings, one plan for each observable, warm starts."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

from ..errors import InputError
from ..execution.jobs import Runner
from ..execution.packing import check_jobs
from ..interfaces.config import Config
from ..model.hamiltonian import Hamiltonian
from ..planning.allocation import Budget
from ..planning.planner import plan
from ..plans import Plan
from ._sampling import Experiment, Prepared, Task

DEFAULT_PRECISION = 1 / 64  # as in Qiskit; chemical accuracy unasked could cost millions of shots
_KEPT_PLANS = 256
_JOBS_A_CALL = 3  # a pilot included; more would save copies, and next to no variance
_STATE_HINTS = ("covariance", "state", "reference", "pilot")

Jobs = int | Literal["auto"] | None


class PlanningEstimator:
    def __init__(
        self,
        settings: dict[str, Any],
        *,
        pilot_run: bool | None,
        calibrate: bool | None,
        jobs: Jobs = None,
        takes_uneven_shots: bool = True,
    ) -> None:
        self._pilot_run = _pilot_run(pilot_run, calibrate)
        if jobs != "auto":
            check_jobs(jobs)
        self._jobs = None if jobs == "auto" and takes_uneven_shots else jobs
        self._total_shots = 0
        self._settings: dict[str, Any] = {}
        self._current: dict[Hashable, Prepared] = {}  # the least recently used comes first
        self._outdated: dict[Hashable, Prepared] = {}
        self.replan(**settings)

    @property
    def plans(self) -> tuple[Plan, ...]:
        """The plans in use, one for each observable. The most recently used is last."""
        return tuple(prepared.plan for prepared in self._current.values())

    @property
    def total_shots(self) -> int:
        """The shots of every estimate so far, pilot runs included."""
        return self._total_shots

    def replan(self, **settings: Any) -> None:
        """Change settings of `shotcert.plan`, such as `state`; None restores a default.

        Each observable is planned again at its next use, starting warm from its last plan.
        """
        Config().updated(settings)
        replaced = ["warm_start"] if self._current or self._outdated else []
        if settings.get("precision") is not None or settings.get("shots") is not None:
            replaced += ["precision", "shots"]
        merged = {**self._settings, **dict.fromkeys(replaced), **settings}
        self._settings = {key: value for key, value in merged.items() if value is not None}
        self._outdated, self._current = self._current or self._outdated, {}

    def _budget(self, precision: float | None = None, shots: int | None = None) -> Budget:
        """The call's own precision, else the estimator's budget, else the SDK's `shots`."""
        own = {key: self._settings.get(key) for key in ("precision", "shots")}
        config = Config(shots=shots).updated(own).updated({"precision": precision})
        return Budget(config.shots, config.precision or DEFAULT_PRECISION)

    def _prepared(self, hamiltonian: Hamiltonian, budget: Budget) -> Prepared:
        key = (hamiltonian.qubits, frozenset(hamiltonian.terms().items()))
        found = self._current.pop(key, None) or self._plan(hamiltonian, budget, key)
        self._current[key] = found
        if len(self._current) > _KEPT_PLANS:
            del self._current[next(iter(self._current))]
        return found

    def _plan(self, hamiltonian: Hamiltonian, budget: Budget, key: Hashable) -> Prepared:
        settings = {**self._settings, "shots": budget.shots}
        settings["precision"] = budget.precision if budget.shots is None else None
        if not settings.keys() & _STATE_HINTS:
            settings["covariance"] = "mixed"
        # A warm start that the user gave is for the first observable; later ones find their own.
        if self._current or "warm_start" not in settings:
            earlier = self._outdated.get(key) or self._nearest(hamiltonian)
            settings["warm_start"] = earlier.plan if earlier else None
        return Prepared(plan(hamiltonian, **settings))

    def _nearest(self, hamiltonian: Hamiltonian) -> Prepared | None:
        """The latest plan that has most of these terms."""
        for prepared in reversed([*self._outdated.values(), *self._current.values()]):
            known = prepared.plan.hamiltonian
            if known.qubits == hamiltonian.qubits:
                shared = (known.paulis.find(hamiltonian.paulis) >= 0).sum()
                if 2 * shared > len(hamiltonian):
                    return prepared
        return None

    def _experiment(self, tasks: Sequence[Task], runner: Runner) -> Experiment:
        jobs = self._jobs
        if jobs == "auto":
            piloted = self._pilot_run and any(task.budget.shots is None for task in tasks)
            jobs = _JOBS_A_CALL - 1 if piloted else _JOBS_A_CALL
        return Experiment(tasks, runner, self._spend, pilot_run=self._pilot_run, jobs=jobs)

    def _spend(self, shots: int) -> None:
        self._total_shots += shots


def _pilot_run(pilot_run: bool | None, calibrate: bool | None) -> bool:
    """`calibrate` is the older spelling of `pilot_run`."""
    for name, value in (("pilot_run", pilot_run), ("calibrate", calibrate)):
        if not isinstance(value, bool | None):
            raise InputError(f"{name} must be True or False, not {value!r}")
    if {pilot_run, calibrate} == {True, False}:
        raise InputError("pilot_run and calibrate are one setting: give only pilot_run")
    return False not in (pilot_run, calibrate)
