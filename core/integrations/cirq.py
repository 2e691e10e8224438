"""Cirq's operators and circuits, and an estimator over any of its samplers."""

from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any

from ..adapters.cirq import pauli_sum, qubit_order, to_hamiltonian
from ..adapters.labels import named_factors
from ..adapters.sources import as_hamiltonian
from ..errors import InputError, require
from ..execution.packing import pieces
from ..execution.scoring import Estimate
from ..formats.files import PathLike
from ..model.circuit import Circuit, Gate
from ..plans import Plan, as_plan
from ._cirq_samplers import KEY, is_ionq, runner, takes_uneven_shots
from ._estimator import Jobs, PlanningEstimator
from ._sampling import Experiment, Setting, Task

__all__ = ["Estimator", "to_circuits", "to_hamiltonian", "to_operator"]

_cirq = require("cirq", "cirq")


def to_operator(hamiltonian: Any, *, qubits: Sequence[Any] | None = None) -> Any:
    """A PauliSum, from anything that `shotcert.plan` reads. `qubits` defaults to a line."""
    found = as_hamiltonian(hamiltonian)
    terms = named_factors(found, qubit_order(qubits, found.qubits))
    strings = [_cirq.PauliString(factors, coefficient=value) for factors, value in terms]
    return _cirq.PauliSum.from_pauli_strings(strings)


def to_circuits(plan: Plan | PathLike, *, qubits: Any = None, jobs: int | None = None) -> list[Any]:
    """For each of `shotcert.pieces`, its basis change and a measurement keyed by its name.

    `qubits` names the plan's positions: a sequence, or the operator that was planned. It defaults
    to a line.
    """
    plan = as_plan(plan)
    order = qubit_order(qubits, plan.hamiltonian.qubits)
    gates = [(found.circuit or Circuit()).gates() for found in plan.measurements]
    return [
        _ending(gates[piece.circuit], order, order, piece.name) for piece in pieces(plan, jobs=jobs)
    ]


class Estimator(PlanningEstimator):
    """Measures each observable by a plan, on any `cirq.Sampler`.

    `qubits` orders a `state` or a `reference`, as in `to_hamiltonian`. Basis changes are compiled
    to `gateset`, a `cirq.CompilationTargetGateset`; IonQ's sampler gets its own by default. With
    `pilot_run` (the default; `calibrate` is its older name), a pilot fits the shots to the state.
    `jobs` is the most batches of equal repetitions that the main run is packed into; None sends
    uneven ones, and "auto" does so only to Cirq's simulators and IonQ. `settings` are those of
    `shotcert.plan`.
    """

    def __init__(
        self,
        sampler: Any,
        *,
        qubits: Sequence[Any] | None = None,
        gateset: Any = None,
        pilot_run: bool | None = None,
        calibrate: bool | None = None,
        jobs: Jobs = "auto",
        **settings: Any,
    ) -> None:
        if not isinstance(sampler, _cirq.Sampler):
            raise InputError(f"the sampler must be a cirq.Sampler, not {type(sampler).__name__}")
        if not isinstance(gateset, _cirq.CompilationTargetGateset | None):
            raise InputError(
                f"gateset must be a cirq.CompilationTargetGateset, not {type(gateset).__name__}"
            )
        super().__init__(
            settings,
            pilot_run=pilot_run,
            calibrate=calibrate,
            jobs=jobs,
            takes_uneven_shots=takes_uneven_shots(sampler),
        )
        if gateset is None and is_ionq(sampler):
            gateset = require("cirq_ionq", "cirq").IonQTargetGateset()
        self._runner = runner(sampler)
        self._gateset = gateset
        self._qubits = None if qubits is None else qubit_order(qubits)

    def estimate(
        self, circuit: Any, observable: Any, params: Any = None, *, precision: float | None = None
    ) -> Estimate:
        """The expectation value after `circuit`, for one assignment of its parameters."""
        if (count := len(resolvers := list(_cirq.to_resolvers(params)))) != 1:
            raise InputError(f"params holds {count} assignments: use estimate_sweep for them")
        return self._sweep(circuit, observable, resolvers, precision).result(itemgetter(0))

    def estimate_sweep(
        self, circuit: Any, observable: Any, params: Any, *, precision: float | None = None
    ) -> list[Estimate]:
        """One estimate for each assignment of the sweep `params`."""
        return self._sweep(circuit, observable, params, precision).result(list)

    def _sweep(
        self, circuit: Any, observable: Any, params: Any, precision: float | None
    ) -> Experiment:
        total, budget = pauli_sum(observable), self._budget(precision)
        order, resolvers = self._qubits or qubit_order(total), list(_cirq.to_resolvers(params))
        _check_circuit(circuit, total.qubits, resolvers)
        prepared = self._prepared(to_hamiltonian(total, qubits=order), budget)
        wholes = [circuit.unfreeze() + self._compiled(found, order) for found in prepared.settings]
        tasks = [Task(prepared, budget, [(whole, r) for whole in wholes]) for r in resolvers]
        return self._experiment(tasks, self._runner)

    def _compiled(self, setting: Setting, order: Sequence[Any]) -> Any:
        ending = _ending(setting.gates, order, [order[at] for at in setting.qubits], KEY)
        if self._gateset is None:
            return ending
        return _cirq.optimize_for_target_gateset(ending, gateset=self._gateset)


def _check_circuit(circuit: Any, read: Iterable[Any], resolvers: Sequence[Any]) -> None:
    if not isinstance(circuit, _cirq.AbstractCircuit):
        raise InputError(f"expected a cirq.Circuit, found {type(circuit).__name__}")
    last = _last_steps(circuit)
    for qubit in read:
        if qubit not in circuit.all_qubits():
            raise InputError(
                f"the observable acts on {qubit!r} and the circuit does not: add cirq.Z there "
                "if it is meant to stay in |0⟩"
            )
        if qubit in last and _cirq.is_measurement(last[qubit]):
            raise InputError(
                f"the circuit ends by measuring {qubit!r}, which the observable acts on: "
                "call cirq.drop_terminal_measurements() first"
            )
    names = _cirq.parameter_names(circuit)
    for resolver in resolvers:
        if missing := names - {str(key) for key in resolver.param_dict}:
            raise InputError(f"params has no value for {', '.join(sorted(missing))}")


def _last_steps(circuit: Any) -> dict[Any, Any]:
    """The last operation that does anything to each qubit, looking inside composite ones."""
    last: dict[Any, Any] = {}
    for step in circuit.all_operations():
        if isinstance(step.gate, _cirq.IdentityGate | _cirq.WaitGate):
            continue
        inner = step.untagged
        if isinstance(inner, _cirq.CircuitOperation):
            if inner.repetitions != 0:  # one repetition ends as they all do
                found = _last_steps(inner.circuit)
                last |= {inner.qubit_map.get(qubit, qubit): op for qubit, op in found.items()}
        elif parts := _measuring_parts(step):
            last |= _last_steps(_cirq.Circuit(parts))
        else:
            last |= dict.fromkeys(step.qubits, step)
    return last


def _measuring_parts(step: Any) -> Sequence[Any]:
    """The parts of a composite gate that hides a measurement, which may touch only some qubits."""
    plain = isinstance(step.gate, _cirq.MeasurementGate | _cirq.PauliMeasurementGate)
    return () if plain or not _cirq.is_measurement(step) else _cirq.decompose_once(step, ())


def _ending(gates: Iterable[Gate], order: Sequence[Any], read: Sequence[Any], key: str) -> Any:
    steps = [_gate(gate).on(*(order[at] for at in gate.qubits)) for gate in gates]
    return _cirq.Circuit(steps, _cirq.measure(*read, key=key))


def _gate(gate: Gate) -> Any:
    if gate.angle is not None:
        return getattr(_cirq, gate.name.lower())(gate.angle)
    return _cirq.S**-1 if gate.name == "S_DAG" else getattr(_cirq, gate.name)
