"""What the three estimators share: their settings, one plan for each observable, warm starts."""

from collections.abc import Hashable, Sequence
from typing import Any

from ..errors import InputError
from ..execution.estimation import Estimate
from ..interfaces.config import Config
from ..model.hamiltonian import Hamiltonian
from ..planning.allocation import Budget
from ..planning.planner import plan
from ..plans import Plan
from ._sampling import Prepared, Sampler, Task, measure

DEFAULT_PRECISION = 1 / 64  # as in Qiskit; chemical accuracy unasked could cost millions of shots
_KEPT_PLANS = 256
_STATE_HINTS = ("covariance", "state", "reference", "pilot")


class PlanningEstimator:
    def __init__(self, calibrate: bool, settings: dict[str, Any]) -> None:
        if not isinstance(calibrate, bool):
            raise InputError(f"calibrate must be True or False, not {calibrate!r}")
        self._calibrate, self._total_shots = calibrate, 0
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

    def _measure(self, tasks: Sequence[Task], sample: Sampler) -> list[Estimate]:
        estimates = measure(tasks, sample, self._calibrate)
        self._total_shots += sum(estimate.shots for estimate in estimates)
        return estimates
