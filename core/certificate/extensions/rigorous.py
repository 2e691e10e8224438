"""The bracket with no tolerance: exact rationals, and balls where a root or a solve is needed.

Every stored number counts as the exact value of its double. docs/certificate.md says what else is
taken as given.
"""

import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import CertificateError
from ...model.certificate import Certificate, Problem
from ...model.context import Context
from ...model.limits import require_memory
from ..repair import repair
from .rational import BlockModel, Model, exact, exact_matrix, exact_model, flint

log = logging.getLogger("shotcert")
_BITS = 256  # of a ball's midpoint: far past a double's 53, so that a solve may lose most of them
_TIGHT_BALL = 1e-20  # relative radius; a wider ball could show in a double, so it is solved exactly
_REPORT_EVERY = 1000  # contexts
_PROJECTED = 400  # coordinates up to which a witness is moved exactly into singular ranges


def prove(certificate: Certificate) -> tuple[float, float]:
    """Doubles with lower ≤ Φ ≤ upper."""
    problem = certificate.problem
    with flint.ctx.workprec(_BITS):
        model = exact_model(problem)
        upper = flint.arb(0)
        for index, fragment in _feasible(certificate).items():
            cost = exact(problem.contexts[index].cost)
            upper += (cost * model.variance(index, fragment)).nonnegative_part().sqrt()
        lower = _lower(problem, model, [exact(value) for value in certificate.witness])
        return _outward(lower.lower(), 0.0), _outward(upper.upper(), math.inf)


def _outward(bound: Any, direction: float) -> float:
    if not bound.is_finite():
        raise CertificateError("the proof overflowed")
    value = max(0.0, float(bound))
    return value if bound == 0 else math.nextafter(value, direction)


def _seen(context: Context, witness: Sequence[Any]) -> list[Any]:
    """A_lᵀ y."""
    part = [witness[term] for term in context.terms]
    if context.embedding is None:
        return part
    return list((flint.fmpq_mat([part]) * exact_matrix(context.embedding)).entries())


def _feasible(certificate: Certificate) -> dict[int, list[Any]]:
    """Fragments that sum to the target exactly. The repair in doubles is only a starting point."""
    problem = certificate.problem
    nearly = repair(problem, certificate.fragments).fragments
    fragments = {index: [exact(value) for value in x] for index, x in nearly.items()}
    residual = _residual(problem, fragments)
    if problem.repair is not None:
        return _solve_for(problem, fragments, residual)
    return _give_to_readers(problem, fragments, residual)


def _residual(problem: Problem, fragments: dict[int, list[Any]]) -> list[Any]:
    """h - Σ A_l x_l."""
    residual = [exact(value) for value in problem.target]
    for index, fragment in fragments.items():
        context = problem.contexts[index]
        on_terms = fragment
        if context.embedding is not None:
            column = flint.fmpq_mat([[x] for x in fragment])
            on_terms = (exact_matrix(context.embedding) * column).entries()
        for term, value in zip(context.terms, on_terms, strict=True):
            residual[term] -= value
    return residual


def _give_to_readers(
    problem: Problem, fragments: dict[int, list[Any]], residual: list[Any]
) -> dict[int, list[Any]]:
    """Add each term's residual to the first context that reads it, those in use first."""
    for index in [*fragments, *range(len(problem.contexts))]:
        context = problem.contexts[index]
        if context.embedding is not None:
            continue
        for place, term in enumerate(context.terms.tolist()):
            if residual[term]:
                fragment = fragments.setdefault(index, [exact(0)] * context.width)
                fragment[place] += residual[term]
                residual[term] = 0
    if any(residual):
        raise CertificateError("the fragments cannot be made to sum to the target exactly")
    return fragments


def _solve_for(
    problem: Problem, fragments: dict[int, list[Any]], residual: list[Any]
) -> dict[int, list[Any]]:
    """Add δ with Aδ = residual, by exact elimination: B satisfies ABA = A only up to rounding."""
    scores = sum(context.width for context in problem.contexts)
    require_memory(400 * scores * len(residual), "an exact repair of this landscape")
    change = _solution(exact_matrix(problem.landscape().embedding().toarray()), residual)
    if change is None:
        raise CertificateError("in exact arithmetic the target is not in the span of the contexts")
    start = 0
    for index, context in enumerate(problem.contexts):
        old = fragments.get(index, [0] * context.width)
        fragments[index] = [x + d for x, d in zip(old, change[start:], strict=False)]
        start += context.width
    return fragments


def _pivots(rows: list[list[Any]]) -> list[tuple[int, list[Any]]]:
    """The reduced echelon form, as (pivot column, row)."""
    reduced, rank = flint.fmpq_mat(rows).rref()
    return [(next(at for at, x in enumerate(row) if x), row) for row in reduced.tolist()[:rank]]


def _solution(matrix: Any, right: list[Any]) -> list[Any] | None:
    solution = [exact(0)] * matrix.ncols()
    for column, row in _pivots([[*row, b] for row, b in zip(matrix.tolist(), right, strict=True)]):
        if column == len(solution):
            return None
        solution[column] = row[-1]
    return solution


def _lower(problem: Problem, model: Model, witness: list[Any]) -> Any:
    dearest = _dearest(problem, model, witness)
    if dearest is None and len(witness) <= _PROJECTED:
        witness = _into_ranges(problem, model, witness)
        dearest = _dearest(problem, model, witness)
    if dearest is None or not dearest > 0:
        return flint.arb(0)
    value = sum((exact(h) * y for h, y in zip(problem.target, witness, strict=True)), exact(0))
    return flint.arb(abs(value)) / dearest.sqrt()


def _dearest(problem: Problem, model: Model, witness: list[Any]) -> Any:
    """An upper bound on every ν², or None if a range condition fails."""
    dearest = flint.arb(0)
    for index, context in enumerate(problem.contexts):
        if (index + 1) % _REPORT_EVERY == 0:
            log.info("proved %s of %s contexts", f"{index:,}", f"{len(problem.contexts):,}")
        seen = _seen(context, witness)
        if isinstance(model, BlockModel):
            square = model.dual_square(index, seen)
        else:
            square = _square(model.lower(index), seen)
        if square is None or not square.is_finite():
            return None
        dearest = dearest.max((square / exact(context.cost)).upper())
    return dearest.upper()


def _square(matrix: Any, seen: list[Any]) -> Any:
    """zᵀΓ†z, or None if z is outside the range. A ball solve succeeds only if Γ is invertible."""
    column = flint.arb_mat([[z] for z in seen])
    try:
        square = (column.transpose() * flint.arb_mat(matrix).solve(column))[0, 0]
        if square.rad() < _TIGHT_BALL * abs(square.mid()):
            return square
    except ZeroDivisionError:
        pass
    solution = _solution(matrix, seen)
    if solution is None:
        return None
    return flint.arb(sum((z * x for z, x in zip(seen, solution, strict=True)), exact(0)))


def _into_ranges(problem: Problem, model: Model, witness: list[Any]) -> list[Any]:
    """Keep the free entries of y, and solve the range conditions for the rest."""
    conditions = []
    for index, context in enumerate(problem.contexts):
        basis, count = model.lower(index).numer_denom()[0].nullspace()
        if context.embedding is not None:
            basis = exact_matrix(context.embedding) * basis
        for null in basis.transpose().tolist()[:count]:
            spread = np.zeros(len(witness), object)
            spread[context.terms] = null
            conditions.append(spread.tolist())
    if not conditions:
        return witness
    moved = list(witness)
    for column, row in _pivots(conditions):
        moved[column] -= sum((x * y for x, y in zip(row, witness, strict=True) if x), exact(0))
    return moved
