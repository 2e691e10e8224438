"""A plan's own circuits for another state and budget: only the weights and shots are solved."""

from dataclasses import replace

import numpy as np

from ..certificate.extensions.membership import state_is_inside
from ..formats.plan_schema import Notes
from ..interfaces.config import Config, overridden
from ..interfaces.covariance import StateCovariance
from ..interfaces.settings import NO_PRICING
from ..kernels.runtime.blas_threads import serial_blas
from ..model.arrays import Floats
from ..model.certificate import Problem, Run
from ..model.observables import Sparse, by_rows, used_columns
from ..plans import Plan, contents_of, envelope_of
from .control.clock import Clock
from .control.executors import open_executor
from .finishing.assembly import make_run, scheduled
from .setup.costs import Costs
from .solving.covariance_cache import Covariances
from .solving.covers import small_cover
from .solving.solver import Solver
from .solving.workspace import Workspace

_GAP = 5e-3  # at least: rounding to whole shots loses as much, and this runs at every step
_CALL_ENTRIES = 2000  # asking for one more covariance matrix costs about as much as these entries


def for_state(plan: Plan, covariance: StateCovariance, config: Config) -> Plan | None:
    """A plan that runs some of `plan`'s circuits, with the budget and the solver of `config`.

    It is verified when a bound is asked for, and its bracket is over these circuits alone. None if
    the budget has too few shots for them to read every term, or the state has left their sector.
    """
    before = contents_of(plan)
    problem, runs = before.problem, before.certificate.runs
    assert problem.paulis is not None
    contexts = [replace(problem.contexts[run.context], circuit=run.circuit) for run in runs]
    shots = config.shots or len(contexts)
    if shots < len(contexts) and shots < len(small_cover(contexts, problem.target)):
        return None
    if problem.shifts is not None and not state_is_inside(covariance.state, problem.shifts.sector):
        return None
    config = overridden(config, gap=max(config.gap, _GAP))
    covariances = Covariances(covariance, problem.paulis, device=problem.device)
    covariances.keeps_whole = _is_cheaper_whole(plan)
    with serial_blas(), open_executor("local") as executor:
        work = Workspace(
            envelope_of(plan),
            config,
            covariances,
            Solver.of(config),
            Costs(config, problem.device),
            Clock(),
            executor,
            dropped=problem.dropped,
            observed=problem.columns,
            shifts=problem.shifts,
        )
        notes = Notes(covariance.description, work.solver.label, NO_PRICING)
        notes.remarks = ["The circuits are those of an earlier plan, for another state."]
        return scheduled(work, work.solve(contexts, config.gap, None), notes)


def circuit_variances(plan: Plan) -> Floats:
    """Circuits by observables: the variance of one shot's score, on the plan's model."""
    certificate = contents_of(plan).certificate
    problem, runs = certificate.problem, certificate.runs
    variances = np.zeros((len(runs), len(problem.columns.names) if problem.columns else 1))
    if not runs:
        return variances
    covariances = Covariances.of_problem(problem)
    covariances.keeps_whole = _is_cheaper_whole(plan)
    contexts = [problem.contexts[run.context] for run in runs]
    with serial_blas():
        landscape = covariances.landscapes(problem.target, contexts)[0]
        for at, run in enumerate(runs):
            fragment = _fragment(problem, run)
            if problem.columns is None:
                variances[at] = landscape.variance(at, fragment)
            else:
                used, dense = used_columns(fragment)
                variances[at, used] = (dense * (landscape.covariance(at) @ dense)).sum(axis=0)
    return np.maximum(variances, 0)


def _fragment(problem: Problem, run: Run) -> Floats | Sparse:
    """The run's weights on its context's scores, without the signs and damping of its circuit."""
    assert run.circuit is not None
    ones = np.ones(problem.contexts[run.context].width)
    return by_rows(run.weights, 1 / make_run(problem, run.context, 0, ones, run.circuit).weights)


def _is_cheaper_whole(plan: Plan) -> bool:
    """Whether one covariance matrix of all the terms beats one for each circuit."""
    problem, runs = contents_of(plan).problem, contents_of(plan).certificate.runs
    apart = sum(len(problem.contexts[run.context].terms) ** 2 for run in runs)
    return len(problem.target) ** 2 < _CALL_ENTRIES * len(runs) + apart
