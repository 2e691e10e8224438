"""The paper's five steps, from the stored problem and raw pair alone."""

import logging
import math
import time
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, demand
from ..model.arrays import Floats
from ..model.certificate import Certificate, Problem
from ..model.hamiltonian import Hamiltonian
from ..model.mps import MatrixProductState
from .bracket import Price, block_price, context_price, deviation, lower_bound, unit_witness
from .cliques import class_price
from .covariances import block_form, rebuild, whole_form
from .ownership import check_same_hamiltonian
from .repair import Repaired, repair
from .schedule import check_schedule, dropped_bias
from .scope import Basis, basis_of, caveats, describe
from .wellformed import check_certificate

log = logging.getLogger("shotcert")
_CHUNK = 2048  # contexts priced at once, which bounds the memory


@dataclass(frozen=True)
class Verdict:
    """lower ≤ Φ ≤ upper. Precision ε costs Φ²/ε² at best; `scope` says what that covers."""

    lower: float
    upper: float
    landscape_lower: float | None  # over every setting of a class, where that was proved
    predicted_error: float  # the standard error of the schedule, with its whole shots
    bias: float  # a bound on the 1-norm of (what the schedule estimates) - H
    residual: float  # ‖h - Ax‖₁ of the raw fragments
    basis: Basis
    scope: tuple[str, ...]
    rigorous: bool = False

    @property
    def gap(self) -> float | None:
        """upper/lower - 1, or None where the lower bound is 0."""
        return self.upper / self.lower - 1 if self.lower > 1e-300 * self.upper else None


def verify_certificate(
    certificate: Certificate, hamiltonian: Hamiltonian | None = None, *, rigorous: bool = False
) -> Verdict:
    """Raises CertificateError unless every check passes."""
    problem = certificate.problem
    check_certificate(certificate)
    if rigorous:
        _refuse_unprovable(problem)
    if hamiltonian is not None:
        check_same_hamiltonian(problem, hamiltonian)
    scheduled, bias = check_schedule(certificate)
    with np.errstate(all="ignore"):  # overflow ends in a bound that is refused or 0
        repaired = repair(problem, certificate.fragments)
        witness = unit_witness(certificate.witness)
        upper, deviations, dearest = _evaluate(problem, repaired, scheduled, witness)
        size = float(np.abs(problem.target).sum())
        lower = lower_bound(problem.target, witness, dearest, size)
        landscape_lower, cheapest = None, min([1.0, *(c.cost for c in problem.contexts)])
        claim = None if rigorous else certificate.landscape  # listed in floating point: no proof
        if claim and problem.device is None and (whole := class_price(problem, claim, witness)):
            dearest |= replace(whole, price=whole.price / cheapest**0.5)
            landscape_lower = lower_bound(problem.target, witness, dearest, size)
    error = math.hypot(*(deviations[run.context] / run.shots**0.5 for run in certificate.runs))
    demand(math.isfinite(upper + error) and lower <= upper, "the plan's numbers are out of range")
    if rigorous:
        from .rigorous import prove

        lower, upper = prove(certificate)
    scope = describe(certificate, landscape_lower, cheapest, dearest, lower, rigorous)
    scope += caveats(0.0 if rigorous else repaired.shortfall, bias, error)
    return Verdict(
        lower,
        upper,
        landscape_lower,
        error,
        bias + dropped_bias(problem),
        repaired.residual,
        basis_of(problem),
        scope,
        rigorous,
    )


def _refuse_unprovable(problem: Problem) -> None:
    if isinstance(problem.model, MatrixProductState):
        raise InputError("--rigorous does not cover a matrix product state")
    if problem.device is not None:
        raise InputError("--rigorous does not cover a plan for a noisy device")


def _evaluate(
    problem: Problem, repaired: Repaired, scheduled: dict[int, Floats], witness: Floats
) -> tuple[float, dict[int, float], Price]:
    """U, each running circuit's standard deviation, and the dearest context."""
    contexts, structure = problem.contexts, block_form(problem)
    whole = whole_form(problem) if structure is None else None
    values, deviations, dearest, reported = [], {}, Price(), time.monotonic()
    for index, context in enumerate(contexts):
        if structure is None:
            rebuilt = rebuild(problem, index, whole)
            dearest |= context_price(context, rebuilt, witness)
        elif index % _CHUNK == 0:
            dearest |= block_price(contexts[index : index + _CHUNK], structure, witness)
        if index in repaired.fragments or index in scheduled:
            covariance = rebuilt if structure is None else structure[context.terms]
        if index in repaired.fragments:
            spread = deviation(covariance, repaired.fragments[index], repaired.errors[index])
            values.append(spread and math.nextafter(context.cost**0.5 * spread, math.inf))
        if index in scheduled:
            deviations[index] = deviation(covariance, scheduled[index], np.zeros(context.width))
        if time.monotonic() > reported + 10:
            reported = time.monotonic()
            log.info("verified %s of %s contexts", f"{index:,}", f"{len(contexts):,}")
    return float(np.sum(values)) * (1 + 1e-12), deviations, dearest
