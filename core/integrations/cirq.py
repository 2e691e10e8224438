"""Cirq's operators and circuits, and an estimator over any of its samplers."""

import re
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import Any

from ..adapters.circuit_states import CircuitState, Effort
from ..adapters.cirq import joint_order, named_terms, qubit_order, to_hamiltonian
from ..adapters.cirq_circuits import circuit_state
from ..adapters.cirq_devices import to_device
from ..adapters.labels import labelled, named_factors
from ..adapters.projectors import Operator
from ..adapters.sources import as_hamiltonian, sdk_of
from ..errors import InputError, require
from ..execution.jobs import Setting
from ..execution.packing import pieces
from ..execution.results import Estimate
from ..formats.files import PathLike
from ..model.circuit import Gate
from ..plans import Plan, as_plan
from ._cirq_samplers import KEY, CirqRunner, is_ionq, takes_uneven_shots
from ._cirq_variants import CirqNative
from ._demands import KEPT_SETTINGS
from ._estimator import Cures, Jobs, Place, PlanningEstimator, Request, Sweep
from ._ledger import Preview
from ._probes import Site, given_device
from ._variants import Native

__all__ = ["Estimator", "to_circuits", "to_hamiltonian", "to_operator"]

_cirq = require("cirq", "cirq")


def to_operator(hamiltonian: Any, *, qubits: Sequence[Any] | None = None) -> Any:
    """A PauliSum, from anything that `shotcert.plan` reads. `qubits` defaults to a line."""
    found = as_hamiltonian(hamiltonian)
    terms = named_factors(found, qubit_order(qubits, found.qubits))
    strings = [_cirq.PauliString(factors, coefficient=value) for factors, value in terms]
    return _cirq.PauliSum.from_pauli_strings(strings)


def to_circuits(
    plan: Plan | PathLike, *, qubits: Any = None, jobs: int | None = None, twirls: int | None = None
) -> list[Any]:
    """For each of `shotcert.pieces`, its basis change and a measurement keyed by its name.

    `qubits` names the plan's positions: a sequence, or the operator that was planned. It defaults
    to a line.
    """
    plan = as_plan(plan)
    order = qubit_order(qubits, plan.qubits)
    return [
        _ending(piece.basis_change(plan).gates(), order, order, piece.name)
        for piece in pieces(plan, jobs=jobs, twirls=twirls)
    ]


class Estimator(PlanningEstimator):
    """Measures by plans, on any `cirq.Sampler`, with the state modelled from the circuit.

    `qubits` orders a `state` or a `reference`, as in `to_hamiltonian`. Basis changes are compiled
    to `gateset`, a `cirq.CompilationTargetGateset`; IonQ's sampler gets its own by default. With
    `pilot_run` (the default; `calibrate` is its older name), a pilot fits the shots to the state.
    `jobs` is the most batches of equal repetitions that the main run is packed into; None sends
    uneven ones, and "auto" does so only to Cirq's simulators and IonQ. `settings` are those of
    `shotcert.plan`. Among them, `device` may be Cirq's noise properties, whose rates on the
    observable's qubits are then undone. `twirls` runs each entangling basis change as that many
    Pauli-twirled copies. `noiseless`, `record` and `max_shots` are as in the Qiskit estimator, and
    `reference_angles` are the twin's `params`.
    """

    def __init__(
        self,
        sampler: Any,
        *,
        qubits: Sequence[Any] | None = None,
        gateset: Any = None,
        twirls: int | None = None,
        pilot_run: bool | None = None,
        calibrate: bool | None = None,
        jobs: Jobs = "auto",
        noiseless: Cures = False,
        reference_angles: Any = None,
        record: PathLike | None = None,
        max_shots: int | None = None,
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
            twirls=twirls,
            jobs=jobs,
            takes_uneven_shots=takes_uneven_shots(sampler),
            noiseless=noiseless,
            reference_angles=reference_angles,
            record=record,
            max_shots=max_shots,
        )
        if gateset is None and is_ionq(sampler):
            gateset = require("cirq_ionq", "cirq").IonQTargetGateset()
        self._sampler, self._runner, self._gateset = sampler, CirqRunner(sampler), gateset
        self._qubits = None if qubits is None else qubit_order(qubits)

    def estimate(
        self, circuit: Any, observable: Any, params: Any = None, *, precision: float | None = None
    ) -> Any:
        """The `Estimate` after `circuit`, for one assignment of its parameters.

        A list of observables is planned jointly, and gives a list.
        """
        if (count := len(resolvers := list(_cirq.to_resolvers(params)))) != 1:
            raise InputError(f"params holds {count} assignments: use estimate_sweep for them")
        return self._sweep(circuit, observable, resolvers, precision, lambda found: found[0])

    def estimate_sweep(
        self, circuit: Any, observable: Any, params: Any, *, precision: float | None = None
    ) -> list[Any]:
        """What `estimate` gives, for each assignment of the sweep `params`."""
        return list(self._sweep(circuit, observable, params, precision, list))

    def preview(
        self, circuit: Any, observable: Any, params: Any = None, *, precision: float | None = None
    ) -> Preview:
        """What `estimate` or `estimate_sweep` would take. Nothing is sent."""
        other = self._rehearsal()
        places = other._planned(circuit, observable, params, precision)
        return other._experiment(places, self._runner).preview()

    def _sweep(
        self, circuit: Any, observable: Any, params: Any, precision: float | None, shape: Any
    ) -> Any:
        def present(results: list[list[Estimate]]) -> Any:
            return shape(
                [own if isinstance(observable, list | tuple) else own[0] for own in results]
            )

        resolvers = list(_cirq.to_resolvers(params))
        places = self._planned(circuit, observable, resolvers, precision)
        experiment = self._experiment(places, self._runner)
        noise = getattr(self._sampler, "noise", None)
        words = noise and re.sub(" at 0x\\w+", "", repr(noise))  # an address would never recur
        self._begin(experiment, lambda: (circuit, observable, resolvers), self._sampler, words)
        return experiment.result(present)

    def _planned(
        self, circuit: Any, observable: Any, params: Any, precision: float | None
    ) -> list[list[Place]]:
        totals = observable if isinstance(observable, list | tuple) else [observable]
        budget, resolvers = self._budget(precision), list(_cirq.to_resolvers(params))
        _check_circuit(circuit, joint_order(totals), resolvers)
        order = tuple(self._qubits or joint_order(totals))
        operators = [Operator.of(labelled(named_terms(total), order)) for total in totals]
        sweep = Sweep()

        def ending(setting: Setting) -> Any:
            return _compiled(self._gateset, setting, order)

        @cache
        def whole(setting: Setting) -> Any:
            return circuit.unfreeze() + ending(setting)

        def native(resolver: Any) -> Native:
            _check_circuit(circuit, (), [_cirq.ParamResolver(resolver)])
            return CirqNative(_cirq.resolve_parameters(circuit, resolver), order, ending)

        def request(resolver: Any) -> Request:
            def model(effort: Effort) -> CircuitState:
                return circuit_state(_cirq.resolve_parameters(circuit, resolver), order, effort)

            def natives() -> tuple[Native, Native]:
                own, angles = native(resolver), self._reference_angles
                return own, own if angles is None else native(angles)

            site = self._site(order) if order else Site()
            return Request(
                operators, budget, sweep(model), lambda s: (whole(s), resolver), site, natives
            )

        groups = (self._group(request(resolver)) for resolver in resolvers)
        return [[(group, at) for at in range(len(operators))] for group in groups]

    def _new_site(self, qubits: tuple[Any, ...]) -> Site:
        if sdk_of(source := self._settings.get("device")) == "cirq":
            if "layout" in self._settings:
                raise InputError("a Cirq device names its own qubits, so it takes no layout")
            return Site(to_device(source, qubits))
        numbers = [qubit.x if isinstance(qubit, _cirq.LineQubit) else qubit for qubit in qubits]
        return Site(given_device(self._settings, numbers))


@lru_cache(KEPT_SETTINGS)
def _compiled(gateset: Any, setting: Setting, order: Sequence[Any]) -> Any:
    ending = _ending(setting.circuit.gates(), order, [order[at] for at in setting.qubits], KEY)
    if gateset is None:
        return ending
    return _cirq.optimize_for_target_gateset(ending, gateset=gateset)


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
