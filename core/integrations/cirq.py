"""Cirq's operators and circuits, and an estimator over any of its samplers."""

from collections.abc import Iterable, Sequence
from typing import Any

from ..adapters.cirq import pauli_sum, qubit_order, to_hamiltonian
from ..adapters.labels import named_factors
from ..adapters.sources import as_hamiltonian
from ..errors import InputError, require
from ..execution.estimation import Estimate
from ..formats.files import PathLike
from ..model.arrays import Array
from ..model.circuit import Circuit, Gate
from ..plans import Plan, as_plan
from ._estimator import PlanningEstimator
from ._sampling import Setting, Task

__all__ = ["Estimator", "to_circuits", "to_hamiltonian", "to_operator"]

_cirq = require("cirq", "cirq")
_KEY = "shotcert"


def to_operator(hamiltonian: Any, *, qubits: Sequence[Any] | None = None) -> Any:
    """A PauliSum, from anything that `shotcert.plan` reads. `qubits` defaults to a line."""
    found = as_hamiltonian(hamiltonian)
    terms = named_factors(found, qubit_order(qubits, found.qubits))
    strings = [_cirq.PauliString(factors, coefficient=value) for factors, value in terms]
    return _cirq.PauliSum.from_pauli_strings(strings)


def to_circuits(plan: Plan | PathLike, *, qubits: Any = None) -> list[Any]:
    """For each of `plan.measurements`, its basis change and a measurement keyed by its name.

    `qubits` names the plan's positions: a sequence, or the operator that was planned. It defaults
    to a line.
    """
    plan = as_plan(plan)
    order = qubit_order(qubits, plan.hamiltonian.qubits)
    return [
        _ending((found.circuit or Circuit()).gates(), order, order, found.name)
        for found in plan.measurements
    ]


class Estimator(PlanningEstimator):
    """Measures each observable by a plan, on any `cirq.Sampler`.

    `qubits` orders a `state` or a `reference`, as in `to_hamiltonian`. Basis changes are compiled
    to `gateset`, a `cirq.CompilationTargetGateset`, if there is one. With `calibrate`, a pilot run
    fits the shots to the state. `settings` are those of `shotcert.plan`.
    """

    def __init__(
        self,
        sampler: Any,
        *,
        qubits: Sequence[Any] | None = None,
        gateset: Any = None,
        calibrate: bool = True,
        **settings: Any,
    ) -> None:
        if not isinstance(sampler, _cirq.Sampler):
            raise InputError(f"the sampler must be a cirq.Sampler, not {type(sampler).__name__}")
        if not isinstance(gateset, _cirq.CompilationTargetGateset | None):
            raise InputError(
                f"gateset must be a cirq.CompilationTargetGateset, not {type(gateset).__name__}"
            )
        super().__init__(calibrate, settings)
        self._sampler, self._gateset = sampler, gateset
        self._qubits = None if qubits is None else qubit_order(qubits)

    def estimate(
        self, circuit: Any, observable: Any, params: Any = None, *, precision: float | None = None
    ) -> Estimate:
        """The expectation value after `circuit`, for one assignment of its parameters."""
        if (count := len(resolvers := list(_cirq.to_resolvers(params)))) != 1:
            raise InputError(f"params holds {count} assignments: use estimate_sweep for them")
        return self.estimate_sweep(circuit, observable, resolvers, precision=precision)[0]

    def estimate_sweep(
        self, circuit: Any, observable: Any, params: Any, *, precision: float | None = None
    ) -> list[Estimate]:
        """One estimate for each assignment of the sweep `params`."""
        total, budget = pauli_sum(observable), self._budget(precision)
        order, resolvers = self._qubits or qubit_order(total), list(_cirq.to_resolvers(params))
        _check_circuit(circuit, total.qubits, resolvers)
        prepared = self._prepared(to_hamiltonian(total, qubits=order), budget)
        wholes = [circuit.unfreeze() + self._compiled(found, order) for found in prepared.settings]
        tasks = [Task(prepared, budget, [(whole, r) for whole in wholes]) for r in resolvers]
        return self._measure(tasks, self._sample)

    def _compiled(self, setting: Setting, order: Sequence[Any]) -> Any:
        ending = _ending(setting.gates, order, [order[at] for at in setting.qubits], _KEY)
        if self._gateset is None:
            return ending
        return _cirq.optimize_for_target_gateset(ending, gateset=self._gateset)

    def _sample(self, batch: list[tuple[Any, int]]) -> list[Array]:
        results = self._sampler.run_batch(
            [circuit for (circuit, _), _ in batch],
            [resolver for (_, resolver), _ in batch],
            [shots for _, shots in batch],
        )
        return [result.records[_KEY][:, -1] for (result,) in results]


def _check_circuit(circuit: Any, read: Iterable[Any], resolvers: Sequence[Any]) -> None:
    if not isinstance(circuit, _cirq.AbstractCircuit):
        raise InputError(f"expected a cirq.Circuit, found {type(circuit).__name__}")
    last = {qubit: step for step in circuit.all_operations() for qubit in step.qubits}
    for qubit in read:
        if qubit not in last:
            raise InputError(
                f"the observable acts on {qubit!r} and the circuit does not: add cirq.I there "
                "if it is meant to stay in |0⟩"
            )
        if isinstance(last[qubit].gate, _cirq.MeasurementGate):
            raise InputError(
                f"the circuit ends by measuring {qubit!r}, which the observable acts on: "
                "call cirq.drop_terminal_measurements() first"
            )
    names = _cirq.parameter_names(circuit)
    for resolver in resolvers:
        if missing := names - {str(key) for key in resolver.param_dict}:
            raise InputError(f"params has no value for {', '.join(sorted(missing))}")


def _ending(gates: Iterable[Gate], order: Sequence[Any], read: Sequence[Any], key: str) -> Any:
    steps = [_gate(gate).on(*(order[at] for at in gate.qubits)) for gate in gates]
    return _cirq.Circuit(steps, _cirq.measure(*read, key=key))


def _gate(gate: Gate) -> Any:
    if gate.angle is not None:
        return getattr(_cirq, gate.name.lower())(gate.angle)
    return _cirq.S**-1 if gate.name == "S_DAG" else getattr(_cirq, gate.name)
