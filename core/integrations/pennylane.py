"""PennyLane's operators and circuits, and a transform that measures expectation values by plans."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from ..adapters.labels import named_factors
from ..adapters.pennylane import to_hamiltonian, wire_order
from ..adapters.sources import as_hamiltonian
from ..errors import InputError, require
from ..execution.jobs import Job, Outcome, Runner
from ..execution.packing import pieces
from ..execution.scoring import Estimate, Readout, Scorer, Tally
from ..formats.files import PathLike
from ..model.arrays import Array
from ..model.circuit import Circuit, Gate
from ..plans import Plan, as_plan
from ._estimator import PlanningEstimator
from ._sampling import Task, with_pilot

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


def to_circuits(plan: Plan | PathLike, *, wires: Any = None, jobs: int | None = None) -> list[Any]:
    """For each of `shotcert.pieces`, a tape of its basis change and shots that samples all wires.

    `wires` names the plan's positions: a sequence, or the operator that was planned. It defaults to
    0, 1, ...
    """
    plan, tapes = as_plan(plan), []
    order = wire_order(wires, plan.hamiltonian.qubits)
    with _qml.QueuingManager.stop_recording():
        for piece in pieces(plan, jobs=jobs):
            gates = (plan.measurements[piece.circuit].circuit or Circuit()).gates()
            tapes.append(_tape((_operations(gates, order), order), piece.shots, sampled=True))
    return tapes


class Estimator(PlanningEstimator):
    """Measures each `expval` of a QNode by a plan: decorate the QNode with `transform`.

    `wires` orders a `state` or a `reference`, as in `to_hamiltonian`. With `pilot_run` (the
    default; `calibrate` is its older name), a pilot fits the shots to the state. `settings` are
    those of `shotcert.plan`; without `precision` or `shots` among them, the QNode's shots are the
    total for each expectation value. Other measurements pass through, with the QNode's shots.
    """

    def __init__(
        self,
        *,
        wires: Sequence[Any] | None = None,
        pilot_run: bool | None = None,
        calibrate: bool | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(settings, pilot_run=pilot_run, calibrate=calibrate)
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
        planned = [found for found in tape.measurements if _is_planned(found)]
        others = [found for found in tape.measurements if not _is_planned(found)]
        if planned and tape.shots.has_partitioned_shots:
            raise InputError("a plan divides the shots itself: give one total, not a shot vector")
        if not planned:
            self._estimates = []
            return [tape], itemgetter(0)
        singles = _qml.transforms.broadcast_expand(tape)[0] if tape.batch_size else [tape]
        tasks = [self._task(one, found.obs) for one in singles for found in planned]
        chosen = self._experiment(tasks, Runner(partial(_run_pilot, device))).demands()
        postselects = _postselects(tape.operations)
        # Only samples show how many shots were kept, and only probabilities have a gradient.
        counting = postselects and not any(map(_is_traced, tape.get_parameters(False)))
        tapes = [
            _tape(program, shots, sampled=counting or len(program[1]) > _PROBS_WIRES)
            for task, (demand, _) in zip(tasks, chosen, strict=True)
            for program, shots in zip(task.programs, demand.shots.tolist(), strict=True)
        ]

        def combine(results: Sequence[Any]) -> Any:
            self._estimates = []
            stream = zip(tapes, results, strict=False)  # the other measurements come last
            values = []
            for task, (_, spent) in zip(tasks, chosen, strict=True):
                scorer = task.prepared.scorer
                scored = [_scored(each, *next(stream), postselects) for each in scorer.readouts]
                values.append(self._energy(scorer, scored, spent))
            if tape.batch_size:
                values = [_qml.math.stack(values[at :: len(planned)]) for at in range(len(planned))]
            passed = results[-1] if len(others) > 1 else results[len(tapes) :]
            return _in_order(tape, values, passed)

        return [*tapes, tape.copy(measurements=others)] if others else tapes, combine

    def _task(self, tape: Any, observable: Any) -> Task:
        order = self._wires or wire_order(observable)
        budget = self._budget(shots=tape.shots.total_shots)
        prepared = self._prepared(to_hamiltonian(observable, wires=order), budget)
        programs = [
            ([*tape.operations, *_operations(s.gates, order)], [order[at] for at in s.qubits])
            for s in prepared.settings
        ]
        return Task(prepared, budget, programs)

    def _energy(self, scorer: Scorer, scored: list[tuple[Any, Tally | None]], spent: int) -> Any:
        """The value for the QNode to return, which stays differentiable. Records its estimate."""
        if len(tallies := [found for _, found in scored if found is not None]) == len(scored):
            self._spend(sum(found.shots for found in tallies))
            self._estimates.append(with_pilot(scorer.estimate(tallies), spent))
        return sum((mean for mean, _ in scored), np.float64(scorer.plan.hamiltonian.constant))


def _scored(
    readout: Readout, tape: Any, result: Any, postselects: bool
) -> tuple[Any, Tally | None]:
    """One circuit's mean score, and its tally if the shots behind it are known."""
    if isinstance(tape.measurements[0], _qml.measurements.SampleMP):
        tally = Tally.of_shots(_table(tape, result))
        return readout.moments(tally).mean[0], tally
    scores = readout.all_scores()[:, 0]
    mean = _qml.math.dot(result, _qml.math.cast_like(scores, result))
    if postselects or _qml.math.is_abstract(result):
        return mean, None
    frequencies = np.asarray(_qml.math.unwrap([result])[0], float)
    seen = np.flatnonzero(frequencies)
    bits = (seen[:, None] >> np.arange(len(readout.qubits))[::-1] & 1).astype(np.uint8)
    return mean, Tally(bits, frequencies[seen] * (tape.shots.total_shots / frequencies.sum()))


def _table(tape: Any, result: Any) -> Array:
    """A row for each shot that came back. PennyLane gives NaN where none did."""
    samples = result[0] if len(tape.measurements) > 1 else result
    table = np.asarray(_qml.math.toarray(samples), float)
    return table[~np.isnan(table)].reshape(-1, len(tape.measurements[0].wires))


def _in_order(tape: Any, planned: Iterable[Any], passed: Iterable[Any]) -> Any:
    """The results in the order of the tape's measurements, shaped as PennyLane returns them."""
    streams = {True: iter(planned), False: iter(passed)}
    results = tuple(next(streams[_is_planned(found)]) for found in tape.measurements)
    return results[0] if len(results) == 1 else results


def _is_planned(measurement: Any) -> bool:
    return isinstance(measurement, _qml.measurements.ExpectationMP) and measurement.obs is not None


def _postselects(operations: Iterable[Any]) -> bool:
    """Deferring a measurement turns its postselection into a projector."""
    return any(
        getattr(step, "postselect", None) is not None or isinstance(step, _qml.Projector)
        for step in operations
    )


def _is_traced(parameter: Any) -> bool:
    """Whether it is being differentiated or compiled."""
    if _qml.math.get_interface(parameter) == "torch":
        return bool(parameter.requires_grad)
    return bool(_qml.math.is_abstract(parameter) or _qml.math.in_backprop(parameter))


def _tape(program: tuple[list[Any], Sequence[Any]], shots: int, *, sampled: bool) -> Any:
    operations, wires = program
    measurements = [_qml.sample(wires=wires) if sampled else _qml.probs(wires=wires)]
    if sampled and _postselects(operations):
        # With no shot left, tree traversal raises on a lone measurement and gives NaN for two.
        measurements.append(_qml.sample(wires=wires[:1]))
    return _qml.tape.QuantumScript(operations, measurements, shots)


def _run_pilot(device: Any, jobs: list[Job]) -> list[Outcome]:
    return [_sample(device, job) for job in jobs]


def _sample(device: Any, job: Job) -> list[Array]:
    tapes = [_tape(program, shots, sampled=True) for program, shots in job]
    if device is None or any(map(_qml.math.is_abstract, tapes[0].get_parameters(False))):
        raise InputError(
            "the pilot run for a precision needs a QNode that is not compiled: "
            "give shots, or pilot_run=False"
        )
    plain, _ = _qml.transforms.convert_to_numpy_parameters(tapes)
    results = _qml.execute(plain, device, diff_method=None, cache=False)
    return [_table(tape, found) for tape, found in zip(tapes, results, strict=True)]


def _operations(gates: Iterable[Gate], order: Sequence[Any]) -> list[Any]:
    return [_operation(gate, [order[at] for at in gate.qubits]) for gate in gates]


def _operation(gate: Gate, wires: list[Any]) -> Any:
    if gate.name == "S_DAG":
        return _qml.adjoint(_qml.S(wires))
    angles = [] if gate.angle is None else [gate.angle]
    return getattr(_qml, _NAMES.get(gate.name, gate.name))(*angles, wires=wires)
