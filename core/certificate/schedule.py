"""The schedule: each circuit reads its terms with the right signs, and together they give H."""

import math

import numpy as np

from ..errors import demand
from ..model.arrays import Floats
from ..model.certificate import Certificate, Problem, Run
from ..model.observables import Sparse, by_rows
from ..model.rotation import Rotation
from .extensions.columns import column_biases, stacked_residual
from .extensions.noise import check_device, correction_rounding, gate_damping
from .extensions.sector import check_shifts, without_shifts
from .readout import read_terms
from .repair import add_up
from .wellformed import check_run, check_target

BIAS_TOLERANCE = 1e-11  # of ‖h‖₁
# Orbital rotations spread each weight over n⁴ strings, so the bound on their rounding may be this
# many times larger. The bias that is reported has all of it.
_ROTATED_ROUNDING = 1000


def circuit_name(position: int) -> str:
    return f"c{position:03d}"


def check_schedule(
    certificate: Certificate, *, contexts_checked: bool = False
) -> tuple[dict[int, Floats], Floats]:
    """The fragment that each running context measures, and a bound on ‖h - Σ A_l x_l‖₁.

    There is one bound for each observable.
    """
    problem, fragments = certificate.problem, {}
    check_target(problem)
    check_device(problem)
    check_shifts(problem)
    for position, run in enumerate(certificate.runs):
        name = f"circuit {circuit_name(position)}"
        check_run(problem, run, name, contexts_checked)
        demand(run.context not in fragments, f"{name} repeats the context of another")
        fragments[run.context] = by_rows(run.weights, readout_factors(problem, run, name))
    if problem.columns is not None:
        left = without_shifts(problem.shifts, *stacked_residual(problem, fragments))
        return fragments, column_biases(problem, fragments, *left, BIAS_TOLERANCE)
    residual, rounding = without_shifts(problem.shifts, *add_up(problem, fragments))
    bias = float(np.abs(residual).sum() + rounding.sum())
    is_rotated = any(isinstance(problem.contexts[index].embedding, Rotation) for index in fragments)
    judged = np.abs(residual).sum() + rounding.sum() / (_ROTATED_ROUNDING if is_rotated else 1)
    if not judged <= BIAS_TOLERANCE * np.abs(problem.target).sum():
        term = int(np.argmax(np.abs(residual) + rounding))
        name = problem.paulis[term].labels()[0] if problem.paulis else f"coordinate {term}"
        demand(
            False, f"the schedule does not sum to H: it is off by {residual[term]:.3g} at {name}"
        )
    return fragments, np.array([bias])


def correction_biases(certificate: Certificate, fragments: dict[int, Floats]) -> Floats:
    """For each observable, what the rounding of a device's corrections can add to that bound."""
    device, biases = certificate.problem.device, np.zeros(1)
    if device is None:
        return biases
    for run in certificate.runs:
        assert run.circuit is not None
        sizes = abs(fragments[run.context]).sum(axis=0)
        biases = biases + correction_rounding(device, run.circuit) * sizes
    return biases


def schedule_offsets(certificate: Certificate) -> Floats:
    """What is added to the mean scores: each observable's constant, and the means of its shifts."""
    problem = certificate.problem
    constants = (
        np.array([problem.constant]) if problem.columns is None else problem.columns.constants
    )
    return constants if problem.shifts is None else constants + unmeasured_terms(certificate)[1]


def unmeasured_terms(certificate: Certificate) -> tuple[Floats | Sparse, Floats]:
    """What a schedule in a sector leaves out of each observable, and its mean on that sector."""
    problem, shifts = certificate.problem, certificate.problem.shifts
    assert shifts is not None
    fragments = {
        r.context: by_rows(r.weights, readout_factors(problem, r)) for r in certificate.runs
    }
    residual = (add_up if problem.columns is None else stacked_residual)(problem, fragments)[0]
    return residual, np.atleast_1d(shifts.constants @ shifts.amounts(residual))


def dropped_bias(problem: Problem) -> float:
    """No state's mean moves by more than the 1-norm of the terms that were left out."""
    if problem.dropped is None:
        return 0.0
    return math.nextafter(math.fsum(np.abs(problem.dropped.coefficients)), math.inf)


def readout_factors(problem: Problem, run: Run, name: str = "a circuit") -> Floats:
    """The mean of each parity, as a multiple of the mean of the score that it stands for."""
    context = problem.contexts[run.context]
    if problem.paulis is None or run.circuit is None or run.parities is None:
        return np.ones(context.width)
    demand(
        context.circuit in (None, run.circuit), f"{name} is not the one that its context declares"
    )
    parities, signs = context.parities, np.ones(context.width)
    if parities is None:
        parities, signs = read_terms(run.circuit, problem.paulis[context.terms], name)
    same = np.array_equal(parities.z, run.parities.z) and not run.parities.x.any()
    demand(same, f"the readout of {name} names the wrong bits")
    if problem.device is None:
        return signs
    return signs * gate_damping(problem.device, run.circuit, problem.paulis[context.terms])
