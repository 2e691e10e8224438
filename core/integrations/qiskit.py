"""Qiskit's operators, states and circuits, and an estimator over any of its samplers."""

from collections.abc import Iterable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..adapters.qiskit import to_hamiltonian, to_state
from ..adapters.sources import as_hamiltonian
from ..errors import InputError, require
from ..execution.jobs import Runner
from ..execution.packing import pieces
from ..execution.scoring import Estimate
from ..formats.files import PathLike
from ..model.circuit import Circuit
from ..model.hamiltonian import Hamiltonian
from ..planning.allocation import Budget
from ..plans import Plan, as_plan
from . import _qiskit_circuits as circuits
from ._estimator import Jobs, PlanningEstimator
from ._qiskit_pubs import Terms, coerced_pub
from ._qiskit_samplers import run_jobs, seed_of, takes_uneven_shots
from ._sampling import Prepared, Task

__all__ = ["Estimator", "to_circuits", "to_hamiltonian", "to_operator", "to_state"]

_primitives = require("qiskit.primitives", "qiskit")
_info = require("qiskit.quantum_info", "qiskit")
_BaseEstimator: Any = _primitives.BaseEstimatorV2


def to_operator(hamiltonian: Any) -> Any:
    """A SparsePauliOp, from anything that `shotcert.plan` reads."""
    terms = as_hamiltonian(hamiltonian).terms()
    return _info.SparsePauliOp.from_list([(label[::-1], value) for label, value in terms.items()])


def to_circuits(plan: Plan | PathLike, *, jobs: int | None = None) -> list[Any]:
    """For each of `shotcert.pieces`, its basis change, then qubit i measured into bit i.

    A circuit's metadata holds its `shots`, and with `jobs` its `job`.
    """
    plan, found = as_plan(plan), []
    width = plan.hamiltonian.qubits
    for piece in pieces(plan, jobs=jobs):
        gates = (plan.measurements[piece.circuit].circuit or Circuit()).gates()
        circuit = circuits.basis_change(gates, range(width), width)
        circuit.measure_all()
        circuit.name = piece.name
        circuit.metadata = {"shots": piece.shots}
        if jobs is not None:
            circuit.metadata["job"] = piece.job
        found.append(circuit)
    return found


class Estimator(PlanningEstimator, _BaseEstimator):
    """A `BaseEstimatorV2` that measures each observable by a plan, on any `BaseSamplerV2`.

    Basis changes are compiled for `backend`, a BackendV2 or a Target, which defaults to the
    sampler's own. With `pilot_run` (the default; `calibrate` is its older name), a pilot fits the
    shots to the state, so that a precision is met on any state. `jobs` is the most jobs of equal
    shots that the main run is packed into; None sends uneven shots, and "auto" does so only to
    local simulators. `settings` are those of `shotcert.plan`; its `precision` or `shots` applies to
    pubs that have no precision of their own.
    """

    def __init__(
        self,
        sampler: Any,
        *,
        backend: Any = None,
        pilot_run: bool | None = None,
        calibrate: bool | None = None,
        jobs: Jobs = "auto",
        **settings: Any,
    ) -> None:
        if not isinstance(sampler, _primitives.BaseSamplerV2):
            raise InputError(f"the sampler must be a BaseSamplerV2, not {type(sampler).__name__}")
        super().__init__(
            settings,
            pilot_run=pilot_run,
            calibrate=calibrate,
            jobs=jobs,
            takes_uneven_shots=takes_uneven_shots(sampler),
        )
        self._sampler, self._target = sampler, circuits.target_of(backend, sampler)
        self._seed: Any = None
        self._seeds: np.random.Generator | None = None
        self._endings: WeakKeyDictionary[Prepared, dict[Any, list[Any]]] = WeakKeyDictionary()

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> Any:
        """A job whose results hold `evs`, `stds` and `shots`, each in its pub's shape."""
        self._budget(precision)
        coerced = [coerced_pub(pub, precision) for pub in pubs]
        budgets = [self._budget(pub.precision) for pub, _ in coerced]
        tasks = [
            task
            for (pub, observables), budget in zip(coerced, budgets, strict=True)
            for task in self._tasks(pub, observables, budget)
        ]
        runner = Runner(partial(run_jobs, self._sampler, self._next_seeds()))
        present = partial(_results, [pub for pub, _ in coerced], budgets)
        job = _primitives.PrimitiveJob(self._experiment(tasks, runner).result, present)
        job._submit()
        return job

    def _next_seeds(self) -> np.random.Generator | None:
        """Spawned for each call, so that calls which overlap in time still repeat from a seed."""
        seed = seed_of(self._sampler)
        if seed != self._seed:  # IBM's options may be set after the estimator is made
            self._seed = seed
            self._seeds = None if seed is None else np.random.default_rng(seed)
        return None if self._seeds is None else self._seeds.spawn(1)[0]

    def _tasks(self, pub: Any, observables: list[Terms], budget: Budget) -> list[Task]:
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

    def _circuits(self, circuit: Any, terms: Terms, budget: Budget) -> tuple[Prepared, list[Any]]:
        places = circuits.places_of(circuit, terms)
        prepared = self._prepared(_on_places(terms, places), budget)
        read = {places[qubit] for setting in prepared.settings for qubit in setting.qubits}
        circuits.check_unmeasured(circuit, sorted(read))
        compiled = self._endings.setdefault(prepared, {})
        if places not in compiled:
            compiled[places] = circuits.endings(prepared.settings, places, self._target)
        return prepared, [circuits.joined(circuit, ending) for ending in compiled[places]]


def _results(pubs: list[Any], budgets: list[Budget], estimates: list[Estimate]) -> Any:
    stream, results = iter(estimates), []
    for pub, budget in zip(pubs, budgets, strict=True):
        found = [next(stream) for _ in range(pub.size)]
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


def _on_places(terms: Terms, places: tuple[int, ...]) -> Hamiltonian:
    """An observable of a pub, whose position i is the circuit's qubit `places[i]`."""
    kept = [("".join(label[-1 - at] for at in places), value) for label, value in terms.items()]
    if any(label.strip("IXYZ") for label, _ in kept):  # projectors
        projectors = _info.SparseObservable.from_list([(label[::-1], v) for label, v in kept])
        return to_hamiltonian(projectors)
    return Hamiltonian.from_terms(kept)
