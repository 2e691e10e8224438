"""PennyLane's operators and circuits, and a transform that measures expectation values by plans."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..adapters.labels import named_factors
from ..adapters.pennylane import to_hamiltonian, wire_order
from ..adapters.sources import as_hamiltonian
from ..errors import InputError, require
from ..execution.estimation import Estimate
from ..formats.files import PathLike
from ..model.arrays import Array
from ..model.circuit import Circuit, Gate
from ..plans import Plan, as_plan
from ._estimator import PlanningEstimator
from ._sampling import Moments, Prepared, Setting, Task, schedule

__all__ = ["Estimator", "to_circuits", "to_hamiltonian", "to_operator"]

_qml = require("pennylane", "pennylane")
_NAMES = {"H": "Hadamard", "CX": "CNOT"}
_PROBS_WIRES = 20  # probabilities can be differentiated, but there are 2^n of them


def to_operator(hamiltonian: Any, *, wires: Sequence[Any] | None = None) -> Any:
    """A sum of Paulis, from anything that `shotcert.plan` reads. `wires` defaults to 0, 1, ..."""
    found = as_hamiltonian(hamiltonian)
    order = wire_order(wires, found.qubits)
    words = {_qml.pauli.PauliWord(word): value for word, value in named_factors(found, order)}
    return _qml.pauli.PauliSentence(words).operation(wire_order=order)


def to_circuits(plan: Plan | PathLike, *, wires: Any = None) -> list[Any]:
    """For each of `plan.measurements`, a tape of its basis change and shots that samples all wires.

    `wires` names the plan's positions: a sequence, or the operator that was planned. It defaults to
    0, 1, ...
    """
    plan, tapes = as_plan(plan), []
    order = wire_order(wires, plan.hamiltonian.qubits)
    with _qml.QueuingManager.stop_recording():
        for found in plan.measurements:
            steps = _operations((found.circuit or Circuit()).gates(), order)
            tapes.append(_qml.tape.QuantumScript(steps, [_qml.sample(wires=order)], found.shots))
    return tapes


class Estimator(PlanningEstimator):
    """Measures each `expval` of a QNode by a plan: decorate the QNode with `transform`.

    `wires` orders a `state` or a `reference`, as in `to_hamiltonian`. With `calibrate`, a pilot run
    fits the shots to the state. `settings` are those of `shotcert.plan`; without `precision` or
    `shots` among them, the QNode's shots are the total for each expectation value.
    """

    def __init__(
        self, *, wires: Sequence[Any] | None = None, calibrate: bool = True, **settings: Any
    ) -> None:
        super().__init__(calibrate, settings)
        self._wires = None if wires is None else wire_order(wires)
        self._estimates: list[Estimate] = []

    @property
    def estimates(self) -> tuple[Estimate, ...]:
        """Of the last call, with errors and shots: by broadcast value, then by measurement."""
        return tuple(self._estimates)

    def transform(self, target: Any) -> Any:
        """The PennyLane transform, for a QNode or a tape."""
        device = getattr(target, "device", None)

        def planned(tape: Any) -> tuple[list[Any], Callable[..., Any]]:
            with _qml.QueuingManager.stop_recording():
                return self._split(tape, device)

        return _qml.transform(planned)(target)

    def _split(self, tape: Any, device: Any) -> tuple[list[Any], Callable[..., Any]]:
        _check_tape(tape)
        singles = _qml.transforms.broadcast_expand(tape)[0] if tape.batch_size else [tape]
        tasks = [self._task(one, found.obs) for one in singles for found in tape.measurements]
        chosen = schedule(tasks, partial(_pilot, device), self._calibrate)
        tapes = [
            _tape(program, int(count), sampled=len(program[1]) > _PROBS_WIRES)
            for task, (shots, _) in zip(tasks, chosen, strict=True)
            for program, count in zip(task.programs, shots, strict=True)
        ]

        def combine(results: Sequence[Any]) -> Any:
            self._estimates, stream = [], iter(results)
            values = [
                self._energy(task.prepared, [(next(stream), int(n)) for n in shots], spent)
                for task, (shots, spent) in zip(tasks, chosen, strict=True)
            ]
            if tape.batch_size:
                count = len(tape.measurements)
                values = [_qml.math.stack(values[at::count]) for at in range(count)]
            return values[0] if len(values) == 1 else tuple(values)

        return tapes, combine

    def _task(self, tape: Any, observable: Any) -> Task:
        order = self._wires or wire_order(observable)
        budget = self._budget(shots=tape.shots.total_shots)
        prepared = self._prepared(to_hamiltonian(observable, wires=order), budget)
        programs = [
            ([*tape.operations, *_operations(s.gates, order)], [order[at] for at in s.qubits])
            for s in prepared.settings
        ]
        return Task(prepared, budget, programs)

    def _energy(self, prepared: Prepared, results: list[tuple[Any, int]], spent: int) -> Any:
        """The value for the QNode to return, which stays differentiable. Records its estimate."""
        scored = [_scored(s, *result) for s, result in zip(prepared.settings, results, strict=True)]
        if len(moments := [found for _, found in scored if found is not None]) == len(scored):
            self._estimates.append(estimate := prepared.estimate(moments, spent))
            self._total_shots += estimate.shots
        return sum((mean for mean, _ in scored), np.float64(prepared.plan.hamiltonian.constant))


def _scored(setting: Setting, result: Any, shots: int) -> tuple[Any, Moments | None]:
    """One circuit's mean score, and its moments unless a compiler is only tracing it."""
    if len(setting.qubits) > _PROBS_WIRES:
        moments = setting.moments(_qml.math.toarray(result))
        return moments.mean, moments
    scores = setting.all_scores()
    mean = _qml.math.dot(result, _qml.math.cast_like(scores, result))
    if _qml.math.is_abstract(result):
        return mean, None
    return mean, Moments.of(scores, np.asarray(_qml.math.unwrap([result])[0]), shots)


def _tape(program: tuple[list[Any], list[Any]], shots: int, *, sampled: bool) -> Any:
    operations, wires = program
    measure = _qml.sample if sampled else _qml.probs
    return _qml.tape.QuantumScript(operations, [measure(wires=wires)], shots)


def _pilot(device: Any, batch: list[tuple[Any, int]]) -> Sequence[Array]:
    tapes = [_tape(program, shots, sampled=True) for program, shots in batch]
    if device is None or any(map(_qml.math.is_abstract, tapes[0].get_parameters(False))):
        raise InputError(
            "the pilot run for a precision needs a QNode that is not compiled: "
            "give shots, or calibrate=False"
        )
    plain, _ = _qml.transforms.convert_to_numpy_parameters(tapes)
    return _qml.execute(plain, device, diff_method=None, cache=False)


def _check_tape(tape: Any) -> None:
    if tape.shots.has_partitioned_shots:
        raise InputError("a plan divides the shots itself: give one total, not a shot vector")
    for found in tape.measurements:
        if not isinstance(found, _qml.measurements.ExpectationMP) or found.obs is None:
            raise InputError(f"only the expval of an operator can be planned, not {found}")


def _operations(gates: Iterable[Gate], order: Sequence[Any]) -> list[Any]:
    return [_operation(gate, [order[at] for at in gate.qubits]) for gate in gates]


def _operation(gate: Gate, wires: list[Any]) -> Any:
    if gate.name == "S_DAG":
        return _qml.adjoint(_qml.S(wires))
    angles = [] if gate.angle is None else [gate.angle]
    return getattr(_qml, _NAMES.get(gate.name, gate.name))(*angles, wires=wires)
