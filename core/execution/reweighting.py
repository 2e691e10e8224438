"""The same circuits with other shots."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..certificate.covariances import block_form, rebuild, whole_form
from ..certificate.repair import repair
from ..kernels.information import Information
from ..kernels.precisions import RIDGE
from ..kernels.state_covariance import flip_classes
from ..model.arrays import Floats
from ..model.certificate import Problem, Run
from ..model.landscape import Landscape
from ..plans import Plan, checked_problem, contents_of


def with_shots(plan: Plan, shots: Sequence[int]) -> Plan:
    """A plan that gives these shots to `plan`'s circuits, with the best weights for them.

    The bracket and the fingerprint stay as they are. The predicted error follows the shots.
    """
    contents = contents_of(plan)
    runs = contents.certificate.runs
    if list(shots) == [run.shots for run in runs]:
        return plan
    problem = checked_problem(plan)
    landscape = _running_landscape(problem, runs)
    design = Information(landscape, ridge=RIDGE).at(np.array(shots, float) * landscape.costs)
    exact = repair(replace(problem, contexts=landscape.contexts), design.fragments()).fragments
    changed = []
    for at, (run, count) in enumerate(zip(runs, shots, strict=True)):
        fragment = exact.get(at, np.zeros(len(run.weights)))
        weights = fragment * readout_signs(problem, run)
        changed.append(replace(run, shots=int(count), weights=weights))
    return Plan(replace(contents.certificate, runs=changed), contents.notes)


def readout_signs(problem: Problem, run: Run) -> Floats:
    """The sign that turns each of a context's scores into the parity that its circuit reads."""
    context = problem.contexts[run.context]
    if context.parities is not None or problem.paulis is None or run.circuit is None:
        return np.ones(context.width)
    return run.circuit.conjugate(problem.paulis[context.terms])[1]


def _running_landscape(problem: Problem, runs: Sequence[Run]) -> Landscape:
    contexts = [problem.contexts[run.context] for run in runs]
    if (structure := block_form(problem)) is not None:
        return Landscape(problem.target, contexts, structure)
    whole = whole_form(problem)
    matrices = [rebuild(problem, run.context, whole).upper for run in runs]
    hint = None if problem.paulis is None else flip_classes(problem.paulis)
    return Landscape(problem.target, contexts, matrices, hint)
