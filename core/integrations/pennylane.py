"""PennyLane's operators and circuits, and a transform that measures expectation values by plans."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from ..adapters.circuit_states import CircuitState, Effort
from ..adapters.labels import labelled, named_factors
from ..adapters.pennylane import joint_order, named_terms, to_hamiltonian, wire_order
from ..adapters.pennylane_circuits import circuit_state
from ..adapters.projectors import Operator
from ..adapters.sources import as_hamiltonian
from ..errors import InputError, require
from ..execution.jobs import Stage
from ..execution.packing import pieces
from ..execution.results import Estimate
from ..formats.files import PathLike
from ..plans import Plan, as_plan
from ._estimator import Cures, Group, PlanningEstimator, Request, Sweep
from ._ledger import Preview
from ._pennylane_metrics import with_metrics
from ._pennylane_tapes import (
    PilotRunner,
    is_traced,
    operations_of,
    postselects,
    program_of,
    scored,
    tape_of,
)
from ._pennylane_variants import PennyLaneNative
from ._probes import Site, given_device
from ._sampling import Experiment
from ._variants import Native

__all__ = ["Estimator", "to_circuits", "to_hamiltonian", "to_operator"]

_qml = require("pennylane", "pennylane")
_PROBS_WIRES = 20  # probabilities can be differentiated, but there are 2^n of them
# A gradient runs the same plan on shifted circuits, whose states overlap this one by a half.
_SHIFTED_DEPOLARIZE = 0.5


def to_operator(hamiltonian: Any, *, wires: Sequence[Any] | None = None) -> Any:
    """A sum of Paulis, from anything that `shotcert.plan` reads. `wires` defaults to 0, 1, ..."""
    found = as_hamiltonian(hamiltonian)
    order = wire_order(wires, found.qubits)
    words = {_qml.pauli.PauliWord(word): value for word, value in named_factors(found, order)}
    return _qml.pauli.PauliSentence(words).operation(wire_order=order)


def to_circuits(
    plan: Plan | PathLike, *, wires: Any = None, jobs: int | None = None, twirls: int | None = None
) -> list[Any]:
    """For each of `shotcert.pieces`, a tape of its basis change and shots that samples all wires.

    `wires` names the plan's positions: a sequence, or the operator that was planned. It defaults to
    0, 1, ...
    """
    plan, tapes = as_plan(plan), []
    order = wire_order(wires, plan.qubits)
    with _qml.QueuingManager.stop_recording():
        for piece in pieces(plan, jobs=jobs, twirls=twirls):
            operations = operations_of(piece.basis_change(plan).gates(), order)
            tapes.append(tape_of((operations, order), piece.shots, sampled=True))
    return tapes


@dataclass(frozen=True, eq=False)
class _Observable:
    """`operators` are the observable as it stands, then each word with a trained coefficient.

    `changes` has, for those words, a zero that carries the coefficient's derivative.
    """

    operators: list[Operator]
    changes: list[Any]

    @classmethod
    def of(cls, observable: Any, order: Sequence[Any]) -> "_Observable":
        if not any(map(is_traced, observable.data)):
            return cls([Operator.of(labelled(named_terms(observable), order))], [])
        if (sentence := observable.pauli_rep) is None or any(
            map(_qml.math.is_abstract, observable.data)
        ):
            raise InputError(
                "trained coefficients must be those of a sum of Paulis, in a QNode that is not "
                "compiled"
            )
        now = {word: np.asarray(_qml.math.unwrap([c])[0]).item() for word, c in sentence.items()}
        trained = [word for word, coefficient in sentence.items() if is_traced(coefficient)]
        operators = [_qml.pauli.PauliSentence(now), *trained]
        changes = [_qml.math.real(sentence[word] - now[word]) for word in trained]
        return cls([Operator(to_hamiltonian(each, wires=order)) for each in operators], changes)

    def value(self, means: Iterator[Any]) -> Any:
        """Takes the next mean for each of its operators."""
        value = next(means)
        return sum((change * next(means) for change in self.changes), value)


class Estimator(PlanningEstimator):
    """Measures all the `expval`s of a QNode by one plan: decorate the QNode with `transform`.

    The state is modelled from the circuit. `wires` orders a `state` or a `reference`, as in
    `to_hamiltonian`. `twirls` runs each entangling basis change as that many Pauli-twirled copies.
    With `pilot_run` (the default; `calibrate` is its older name), a pilot fits the shots to the
    state. `settings` are those of `shotcert.plan`, `device` among them; without `precision` or
    `shots`, each expectation value adds the QNode's shots to the total. Other measurements pass
    through, with the QNode's shots. `noiseless`, `record` and `max_shots` are as in the Qiskit
    estimator, and `reference_angles` are the twin's values of all the gates' parameters, in order.
    """

    def __init__(
        self,
        *,
        wires: Sequence[Any] | None = None,
        twirls: int | None = None,
        pilot_run: bool | None = None,
        calibrate: bool | None = None,
        noiseless: Cures = False,
        reference_angles: Any = None,
        record: PathLike | None = None,
        max_shots: int | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(
            settings,
            pilot_run=pilot_run,
            calibrate=calibrate,
            twirls=twirls,
            noiseless=noiseless,
            reference_angles=reference_angles,
            record=record,
            max_shots=max_shots,
        )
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

        transform = _qml.transform(planned)
        return with_metrics(transform(target), transform)

    def preview(self, qnode: Any, *arguments: Any, **keywords: Any) -> Preview:
        """What one call of a QNode, not yet transformed, or one tape would take. Nothing is run."""
        is_tape = isinstance(qnode, _qml.tape.QuantumScript)
        tape = qnode if is_tape else _qml.workflow.construct_tape(qnode)(*arguments, **keywords)
        with _qml.QueuingManager.stop_recording():
            return self._rehearsal()._planned(tape, None)[0].preview()

    def _planned(self, tape: Any, device: Any) -> tuple[Experiment, list[_Observable]]:
        """There is a result for each broadcast value, with the operators of all the observables."""
        planned = [found.obs for found in tape.measurements if _is_planned(found)]
        if planned and tape.shots.has_partitioned_shots:
            raise InputError("a plan divides the shots itself: give one total, not a shot vector")
        order, sweep = tuple(self._wires or joint_order(planned)), Sweep()
        observables = [_Observable.of(found, order) for found in planned]
        singles = _qml.transforms.broadcast_expand(tape)[0] if tape.batch_size else [tape]
        groups = [self._group_of(single, observables, order, sweep) for single in singles]
        places = [[(group, at) for at in range(len(group.operators))] for group in groups]
        has_counts = not postselects(tape.operations)
        return self._experiment(places, PilotRunner(device), has_counts), observables

    def _split(self, tape: Any, device: Any) -> tuple[list[Any], Callable[..., Any]]:
        others = [found for found in tape.measurements if not _is_planned(found)]
        self._estimates = []
        if len(others) == len(tape.measurements):
            return [tape], itemgetter(0)
        experiment, observables = self._planned(tape, device)
        self._begin(experiment, partial(_described, tape), device, None)
        try:
            main = _Main(experiment, experiment.main_stage(), tape)
        finally:
            experiment.account.reserve(0)

        def combine(results: Sequence[Any]) -> Any:
            means = iter(main.values(results))  # the other measurements come last
            self._keep_estimates(experiment if main.is_counted else None, observables)
            values = [own.value(means) for _ in experiment.results for own in observables]
            if tape.batch_size:
                count = len(observables)
                values = [_qml.math.stack(values[at::count]) for at in range(count)]
            passed = results[-1] if len(others) > 1 else results[len(main.tapes) :]
            return _in_order(tape, values, passed)

        return [*main.tapes, tape.copy(measurements=others)] if others else main.tapes, combine

    def _new_site(self, qubits: tuple[Any, ...]) -> Site:
        return Site(given_device(self._settings, qubits))

    def _group_of(
        self, tape: Any, observables: list[_Observable], order: tuple[Any, ...], sweep: Sweep
    ) -> Group:
        def model(effort: Effort) -> CircuitState:
            found = circuit_state(tape.operations, order, effort)
            if found.state is None or not _is_differentiated(tape):
                return found
            depolarize = max(found.state.depolarize, _SHIFTED_DEPOLARIZE)
            return replace(found, state=replace(found.state, depolarize=depolarize))

        def natives() -> tuple[Native, Native]:
            own = PennyLaneNative(tape.operations, order)
            if (angles := self._reference_angles) is None:
                return own, own
            if len(angles) != (count := sum(len(step.data) for step in tape.operations)):
                raise InputError(f"give {count} reference angles: one for each gate's parameter")
            reference = tape.bind_new_parameters(list(angles), range(count))
            return own, PennyLaneNative(reference.operations, order)

        program = partial(program_of, tape.operations, order=order)
        budget = self._budget(shots=tape.shots.total_shots)
        operators = [operator for found in observables for operator in found.operators]
        values = sum(any(not o.is_constant for o in found.operators) for found in observables)
        site = self._site(order) if order else Site()
        total = budget.shots and budget.shots * values
        return self._group(
            Request(operators, budget, sweep(model), program, site, natives, total=total)
        )

    def _keep_estimates(
        self, experiment: Experiment | None, observables: list[_Observable]
    ) -> None:
        self._estimates = []
        for estimates in map(iter, experiment.estimates() if experiment else ()):
            for observable in observables:
                own = [next(estimates) for _ in observable.operators]
                self._estimates.append(replace(own[0], shots=sum(found.shots for found in own)))


class _Main:
    """The tapes of the main stage, which PennyLane executes and may differentiate."""

    def __init__(self, experiment: Experiment, stage: Stage, original: Any) -> None:
        self._experiment, self._stage, self.is_counted = experiment, stage, True
        self._loses_shots = postselects(original.operations)
        self._readouts = [
            task.readouts(stage.asked(at)) for at, task in enumerate(experiment.tasks)
        ]
        # Counts from a record have no gradient.
        self._jobs = stage.jobs if _is_differentiated(original) else stage.waiting
        # Only samples show how many shots were kept, and only probabilities have a gradient.
        counting, self.tapes = self._loses_shots and not _is_differentiated(original), []
        for _, _, way, shots, _ in (entry for job in self._jobs for entry in job.entries):
            sampled = counting or len(way.setting.qubits) > _PROBS_WIRES
            self.tapes.append(tape_of(way.program, shots, sampled=sampled))

    def values(self, results: Sequence[Any]) -> list[Any]:
        """Of every operator of every result, in order. They stay differentiable."""
        experiment, means = self._experiment, self._means(results)
        measured = experiment.conclude() if self.is_counted else [None] * len(means)
        by_task = []
        for task, own, counted in zip(experiment.tasks, means, measured, strict=True):
            values, offsets = task.values(own, counted)
            by_task.append(values + _qml.math.convert_like(offsets, values))
        return [
            sum((by_task[task][column] for task, column in value.parts), np.float64(value.constant))
            if value.constant or len(value.parts) != 1
            else by_task[value.parts[0][0]][value.parts[0][1]]
            for result in experiment.results
            for value in result
        ]

    def _means(self, results: Sequence[Any]) -> list[list[Any]]:
        """For each task, the mean scores of each circuit."""
        means: list[list[Any]] = [[0.0] * len(own) for own in self._readouts]
        stream = zip(self.tapes, results, strict=False)
        for job in self._stage.jobs:
            tallies = []
            for at, (order, circuit, _, shots, _) in enumerate(job.entries):
                readout = self._readouts[order][circuit]
                if job in self._jobs:
                    mean, tally = scored(readout, *next(stream), self._loses_shots)
                    tallies.append(tally)
                else:
                    assert job.tallies is not None
                    mean = readout.moments(job.tallies[at]).mean
                share = shots / self._stage.asked(order)[circuit]
                means[order][circuit] = mean * share + means[order][circuit]
            known = [tally for tally in tallies if tally is not None]
            self.is_counted &= len(known) == len(tallies)
            if tallies and self.is_counted:
                job.sent()
                job.keep(known)
        return means


def _described(tape: Any) -> object:
    def plain(step: Any) -> object:
        values = [np.asarray(value).tolist() for value in _qml.math.unwrap(step.data)]
        return step.name, step.wires.tolist(), values, step.hyperparameters

    if any(map(_qml.math.is_abstract, tape.get_parameters(False))):
        raise InputError("a record needs the counts, so a QNode that is not compiled")
    return list(map(plain, tape.operations)), tape.measurements, tape.shots


def _is_differentiated(tape: Any) -> bool:
    return any(is_traced(value) for operation in tape.operations for value in operation.data)


def _in_order(tape: Any, planned: Iterable[Any], passed: Iterable[Any]) -> Any:
    """The results in the order of the tape's measurements, shaped as PennyLane returns them."""
    streams = {True: iter(planned), False: iter(passed)}
    results = tuple(next(streams[_is_planned(found)]) for found in tape.measurements)
    return results[0] if len(results) == 1 else results


def _is_planned(measurement: Any) -> bool:
    return isinstance(measurement, _qml.measurements.ExpectationMP) and measurement.obs is not None
