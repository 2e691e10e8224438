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
from ..execution.blocks import Demand, over_variants
from ..execution.jobs import Runner
from ..execution.packing import pieces
from ..execution.results import Estimate
from ..execution.scoring import Tally
from ..formats.files import PathLike
from ..plans import Plan, as_plan
from ._demands import Setting
from ._estimator import Group, PlanningEstimator, Request, Sweep, by_group
from ._pennylane_metrics import with_metrics
from ._pennylane_tapes import is_traced, operations_of, postselects, run_pilot, scored, tape_of
from ._probes import Site, given_device
from ._sampling import Task, learn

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
    through, with the QNode's shots.
    """

    def __init__(
        self,
        *,
        wires: Sequence[Any] | None = None,
        twirls: int | None = None,
        pilot_run: bool | None = None,
        calibrate: bool | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(settings, pilot_run=pilot_run, calibrate=calibrate, twirls=twirls)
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

    def _split(self, tape: Any, device: Any) -> tuple[list[Any], Callable[..., Any]]:
        planned = [found for found in tape.measurements if _is_planned(found)]
        others = [found for found in tape.measurements if not _is_planned(found)]
        if planned and tape.shots.has_partitioned_shots:
            raise InputError("a plan divides the shots itself: give one total, not a shot vector")
        if not planned:
            self._estimates = []
            return [tape], itemgetter(0)
        order = tuple(self._wires or joint_order([found.obs for found in planned]))
        observables = [_Observable.of(found.obs, order) for found in planned]
        singles = _qml.transforms.broadcast_expand(tape)[0] if tape.batch_size else [tape]
        sweep = Sweep()
        groups = [self._group_of(single, observables, order, sweep) for single in singles]
        tasks = [task for group in groups for task in group.tasks]
        demands = self._experiment(groups, Runner(partial(run_pilot, device))).demands()
        runs = [_Run(t, d, self._twirls, tape) for t, d in zip(tasks, demands, strict=True)]
        tapes = [each for run in runs for each in run.tapes]

        def combine(results: Sequence[Any]) -> Any:
            stream = iter(results)  # the other measurements come last
            outcomes = [run.outcome(stream) for run in runs]
            self._record(groups, observables, [tallies for _, tallies in outcomes])
            by_task = (means for means, _ in outcomes)
            parts = [own for group in groups for own in group.in_order(by_task, np.float64)]
            means = (sum(own[1:], own[0]) for own in parts)
            values = [observable.value(means) for _ in groups for observable in observables]
            if tape.batch_size:
                values = [_qml.math.stack(values[at :: len(planned)]) for at in range(len(planned))]
            passed = results[-1] if len(others) > 1 else results[len(tapes) :]
            return _in_order(tape, values, passed)

        return [*tapes, tape.copy(measurements=others)] if others else tapes, combine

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

        def program(setting: Setting) -> tuple[list[Any], list[Any]]:
            ending = operations_of(setting.circuit.gates(), order)
            return [*tape.operations, *ending], [order[at] for at in setting.qubits]

        budget = self._budget(shots=tape.shots.total_shots)
        operators = [operator for found in observables for operator in found.operators]
        values = sum(any(not o.is_constant for o in found.operators) for found in observables)
        site = self._site(order) if order else Site()
        total = budget.shots and budget.shots * values
        return self._group(Request(operators, budget, sweep(model), program, site, total=total))

    def _record(
        self, groups: list[Group], observables: list[_Observable], runs: list[list[Tally] | None]
    ) -> None:
        """Keep the estimates and count the shots, if they are known."""
        self._estimates = []
        tasks = [task for group in groups for task in group.tasks]
        if len(known := [tallies for tallies in runs if tallies is not None]) < len(runs):
            return
        self._spend(sum(tally.shots for tallies in known for tally in tallies))
        results = [t.estimates(t.prepared.scorer, own) for t, own in zip(tasks, known, strict=True)]
        stream = (estimate for found in by_group(groups, results) for estimate in found)
        for observable in observables * len(groups):
            own = [next(stream) for _ in observable.operators]
            self._estimates.append(replace(own[0], shots=sum(found.shots for found in own)))
        learn(tasks, known)


class _Run:
    """The tapes of one task's main run, which PennyLane executes and may differentiate."""

    def __init__(self, task: Task, demand: Demand, twirls: int | None, original: Any) -> None:
        self._scorer, self._loses_shots = task.prepared.scorer, postselects(original.operations)
        programs = task.programs(twirls)
        spread, self._circuits = over_variants(demand, list(map(len, programs)))
        self._shares = spread.shots / demand.shots[self._circuits]
        # Only samples show how many shots were kept, and only probabilities have a gradient.
        counting = self._loses_shots and not _is_differentiated(original)
        unused, self.tapes = list(map(iter, programs)), []
        for circuit, shots in zip(self._circuits, spread.shots.tolist(), strict=True):
            program = next(unused[circuit])
            sampled = counting or len(program[1]) > _PROBS_WIRES
            self.tapes.append(tape_of(program, shots, sampled=sampled))

    def outcome(self, results: Iterator[Any]) -> tuple[list[Any], list[Tally] | None]:
        """Each observable's mean, which stays differentiable, and each circuit's tally if known."""
        readouts, means = self._scorer.readouts, self._scorer.constants
        copies: list[list[Any]] = [[] for _ in readouts]
        for tape, circuit, share in zip(self.tapes, self._circuits, self._shares, strict=True):
            mean, tally = scored(readouts[circuit], tape, next(results), self._loses_shots)
            means = mean * float(share) + _qml.math.convert_like(means, mean)
            copies[circuit].append(tally)
        each = [means[at] for at in range(len(self._scorer.constants))]
        if any(tally is None for own in copies for tally in own):
            return each, None
        return each, [Tally.pooled(own) for own in copies]


def _is_differentiated(tape: Any) -> bool:
    return any(is_traced(value) for operation in tape.operations for value in operation.data)


def _in_order(tape: Any, planned: Iterable[Any], passed: Iterable[Any]) -> Any:
    """The results in the order of the tape's measurements, shaped as PennyLane returns them."""
    streams = {True: iter(planned), False: iter(passed)}
    results = tuple(next(streams[_is_planned(found)]) for found in tape.measurements)
    return results[0] if len(results) == 1 else results


def _is_planned(measurement: Any) -> bool:
    return isinstance(measurement, _qml.measurements.ExpectationMP) and measurement.obs is not None
