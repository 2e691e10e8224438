"""Qiskit's operators, states and circuits, and an estimator over any of its samplers."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..adapters.qiskit import to_hamiltonian, to_state
from ..adapters.sources import as_hamiltonian
from ..errors import InputError, require
from ..formats.files import PathLike
from ..model.circuit import Circuit
from ..model.hamiltonian import Hamiltonian
from ..planning.allocation import Budget
from ..plans import Plan, as_plan
from . import _qiskit_circuits as circuits
from ._estimator import PlanningEstimator
from ._qiskit_samplers import fixed_seed, sample
from ._sampling import Prepared, Sampler, Task

__all__ = ["Estimator", "to_circuits", "to_hamiltonian", "to_operator", "to_state"]

_primitives = require("qiskit.primitives", "qiskit")
_info = require("qiskit.quantum_info", "qiskit")
_EstimatorPub = require("qiskit.primitives.containers.estimator_pub", "qiskit").EstimatorPub
_BaseEstimator: Any = _primitives.BaseEstimatorV2


def to_operator(hamiltonian: Any) -> Any:
    """A SparsePauliOp, from anything that `shotcert.plan` reads."""
    terms = as_hamiltonian(hamiltonian).terms()
    return _info.SparsePauliOp.from_list([(label[::-1], value) for label, value in terms.items()])


def to_circuits(plan: Plan | PathLike) -> list[Any]:
    """For each of `plan.measurements`, its basis change, then qubit i measured into bit i."""
    plan, found = as_plan(plan), []
    width = plan.hamiltonian.qubits
    for measurement in plan.measurements:
        gates = (measurement.circuit or Circuit()).gates()
        circuit = circuits.basis_change(gates, range(width), width)
        circuit.measure_all()
        circuit.name, circuit.metadata = measurement.name, {"shots": measurement.shots}
        found.append(circuit)
    return found


class Estimator(PlanningEstimator, _BaseEstimator):
    """A `BaseEstimatorV2` that measures each observable by a plan, on any `BaseSamplerV2`.

    Basis changes are compiled for `backend`, a BackendV2 or a Target, which defaults to the
    sampler's own. With `calibrate`, a pilot run fits the shots to the state, so that a precision
    is met on any state. `settings` are those of `shotcert.plan`; its `precision` or `shots` applies
    to pubs that have no precision of their own.
    """

    def __init__(
        self, sampler: Any, *, backend: Any = None, calibrate: bool = True, **settings: Any
    ) -> None:
        if not isinstance(sampler, _primitives.BaseSamplerV2):
            raise InputError(f"the sampler must be a BaseSamplerV2, not {type(sampler).__name__}")
        super().__init__(calibrate, settings)
        self._sampler, self._target = sampler, circuits.target_of(backend, sampler)
        seed = fixed_seed(sampler)
        self._seeds = None if seed is None else np.random.default_rng(seed)
        self._endings: WeakKeyDictionary[Prepared, dict[Any, list[Any]]] = WeakKeyDictionary()

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> Any:
        """A job whose results hold `evs`, `stds` and `shots`, each in its pub's shape."""
        self._budget(precision)
        coerced = [_coerced(pub, precision) for pub in pubs]
        budgets = [self._budget(pub.precision) for pub in coerced]
        tasks = [self._tasks(*pair) for pair in zip(coerced, budgets, strict=True)]
        # Spawned here, so that jobs which overlap in time still repeat from a seed.
        seeds = None if self._seeds is None else self._seeds.spawn(1)[0]
        sampler = partial(sample, self._sampler, seeds)
        job = _primitives.PrimitiveJob(self._results, coerced, budgets, tasks, sampler)
        job._submit()
        return job

    def _tasks(self, pub: Any, budget: Budget) -> list[Task]:
        observables = np.asarray(pub.observables).ravel()
        planned = [self._circuits(pub.circuit, terms, budget) for terms in observables]
        values, tasks = pub.parameter_values.ravel(), []
        for which, binding in np.broadcast(
            np.arange(len(planned)).reshape(pub.observables.shape),
            np.arange(values.size).reshape(pub.parameter_values.shape),
        ):
            prepared, wholes = planned[which]
            bound = values[int(binding)].as_array(pub.circuit.parameters)
            tasks.append(Task(prepared, budget, [(whole, bound) for whole in wholes]))
        return tasks

    def _circuits(
        self, circuit: Any, terms: Mapping[str, float], budget: Budget
    ) -> tuple[Prepared, list[Any]]:
        places = circuits.places_of(circuit, terms)
        prepared = self._prepared(_on_places(terms, places), budget)
        read = {places[qubit] for setting in prepared.settings for qubit in setting.qubits}
        circuits.check_unmeasured(circuit, sorted(read))
        compiled = self._endings.setdefault(prepared, {})
        if places not in compiled:
            compiled[places] = circuits.endings(prepared.settings, places, self._target)
        return prepared, [circuits.joined(circuit, ending) for ending in compiled[places]]

    def _results(
        self, pubs: list[Any], budgets: list[Budget], tasks: list[list[Task]], sampler: Sampler
    ) -> Any:
        estimates = iter(self._measure([task for own in tasks for task in own], sampler))
        results = []
        for pub, budget, own in zip(pubs, budgets, tasks, strict=True):
            found = [next(estimates) for _ in own]
            data = _primitives.DataBin(
                evs=np.reshape([estimate.energy for estimate in found], pub.shape),
                stds=np.reshape([estimate.standard_error for estimate in found], pub.shape),
                shots=np.reshape([estimate.shots for estimate in found], pub.shape),
                shape=pub.shape,
            )
            metadata = {
                "target_precision": budget.precision if budget.shots is None else None,
                "shots": int(data.shots.sum()),
                "circuit_metadata": pub.circuit.metadata,
            }
            results.append(_primitives.PubResult(data, metadata))
        return _primitives.PrimitiveResult(results, metadata={"version": 2})


def _coerced(pub: Any, precision: float | None) -> Any:
    try:
        return _EstimatorPub.coerce(pub, precision)
    except (TypeError, ValueError) as error:
        raise InputError(f"not a valid estimator pub: {error}") from error


def _on_places(terms: Mapping[str, float], places: tuple[int, ...]) -> Hamiltonian:
    """An observable of a pub, whose position i is the circuit's qubit `places[i]`."""
    kept = [("".join(label[-1 - at] for at in places), value) for label, value in terms.items()]
    if any(label.strip("IXYZ") for label, _ in kept):  # projectors
        projectors = _info.SparseObservable.from_list([(label[::-1], v) for label, v in kept])
        return to_hamiltonian(projectors)
    return Hamiltonian.from_terms(kept)
