"""A plan with at most K circuits: select K contexts, then let the oracle regrow each in turn.

With the others fixed, let M be their information matrix, y = M⁻¹h, and U the terms that only this
context reads. Giving n shots to U and further terms R makes the variance

    const + h_UᵀΓ_UU h_U / n - n · zᵀ(Γ_RR + n M⁻¹_RR)⁻¹ z,    z = y_R - Γ_RU h_U / n.

The last part is an ordinary price, on a changed witness and covariance.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...interfaces.covariance import Covariance
from ...kernels.grouping import fitting
from ...kernels.precisions import RIDGE, ridged_inverse
from ...model.arrays import Floats, Ints
from ...model.context import Context
from ...model.limits import require_memory
from ...model.paulis import Paulis
from ...plans import rounded
from ..checkpoint import Checkpoint
from ..costs import keeps
from ..pricing.oracle import Oracle
from ..solving import Solved
from ..workspace import Workspace
from .selection import Selector

log = logging.getLogger("shotcert")
_WORK = 2e11  # floating-point operations that the regrowing may spend without a time limit
_SWEEPS = 12
_LARGEST = 6000  # coordinates


def limit_circuits(
    work: Workspace,
    oracle: Oracle | None,
    full: Solved,
    cover: Sequence[Context],
    checkpoint: Checkpoint,
) -> Solved:
    """`cover` is within the limit, or else the smallest that was found."""
    config, limit = work.config, max(work.config.max_circuits or 0, len(cover))
    full = work.widened(full, cover)
    with work.clock.stage("compress"):
        selector = Selector(work, full, checkpoint)
        selector.shrink(limit)
        selector.enlarge([full.contexts.index(context) for context in cover], limit)
        regrow = oracle is not None and work.rules and not oracle.abilities.uses_pool
        selector.search(limit, config.evaluations or _evaluations(work, 60 if regrow else 400))
        subset = selector.best(limit)
        assert subset is not None
        contexts = [full.contexts[at] for at in subset]
        best = work.solve(contexts, config.gap, selector.trials[subset].weights)
        if oracle is not None and regrow and all(context.embedding is None for context in contexts):
            best = _regrown(work, oracle, best)
    if len(best.contexts) > (config.max_circuits or 0):
        work.remarks.append(
            f"No cover of at most {config.max_circuits} circuits was found: "
            f"this plan has the smallest found, {len(best.contexts)}."
        )
        log.warning("the plan has more circuits than were allowed")
    return best


def _evaluations(work: Workspace, most: int) -> int:
    return max(4, min(most, most * 1000 // len(work.paulis)))


def _regrown(work: Workspace, oracle: Oracle, best: Solved) -> Solved:
    size, idle = len(work.paulis), 0
    sweeps = min(_SWEEPS, int(_WORK / size**3 / len(best.contexts)) + (size < 2500))
    if work.config.time_limit is not None:
        sweeps = 1000
    for sweep in range(sweeps if size <= _LARGEST and len(best.contexts) > 1 else 0):
        contexts = _sweep(work, oracle, best, sweep)
        solved = work.solve(contexts, work.config.gap, best.weights)
        idle = 0 if solved.upper < best.upper * (1 - 2e-4) else idle + 1
        best = solved if solved.upper < best.upper else best
        log.info("regrowing %d contexts: Φ ≤ %s", len(contexts), rounded(best.upper, 1))
        if idle == 2 or work.clock.deadline.expired:
            break
    return best


class _Given(Covariance):
    def __init__(self, paulis: Paulis, matrix: Floats) -> None:
        self._paulis, self._matrix = paulis, matrix

    def matrix(self, paulis: Paulis) -> Floats:
        rows = self._paulis.find(paulis)
        return self._matrix[np.ix_(rows, rows)]


def _sweep(work: Workspace, oracle: Oracle, solved: Solved, sweep: int) -> list[Context]:
    require_memory(64 * len(work.paulis) ** 2, "regrowing the contexts", "use --pricing none")
    contexts, whole = list(solved.contexts), work.covariances.matrix(work.paulis)
    spend = np.maximum(solved.weights, 1e-5 * solved.upper / len(contexts))
    information, readers = np.zeros_like(whole), np.zeros(len(whole), int)

    def count_in(at: int, sign: int) -> None:
        context, block = contexts[at], np.ix_(contexts[at].terms, contexts[at].terms)
        information[block] += (
            sign * spend[at] / context.cost * ridged_inverse(whole[block], 1e3 * RIDGE)
        )
        readers[context.terms] += sign

    for at in range(len(contexts)):
        count_in(at, 1)
    for at in np.random.default_rng([work.config.seed, sweep, 2]).permutation(len(contexts)):
        if work.clock.deadline.expired:
            break
        count_in(at, -1)
        gap = _Vacancy(work, whole, information, readers, spend[at])
        options = gap.candidates(oracle, solved, contexts[at], 10_000 + sweep * len(contexts) + at)
        contexts[at] = min([contexts[at], *options], key=gap.variance)
        count_in(at, 1)
    return contexts


class _Vacancy:
    """The design with one context taken out, and what is to be spent in its place."""

    def __init__(
        self, work: Workspace, whole: Floats, information: Floats, readers: Ints, spend: float
    ) -> None:
        self._work, self._whole, self._spend, self._read = work, whole, spend, readers > 0
        self.alone = np.flatnonzero(~self._read & (work.target != 0))
        matrix = information * np.outer(self._read, self._read) + np.diag(~self._read)
        self._inverse = ridged_inverse(matrix, 1e-14 * matrix.max())
        self._witness = self._inverse @ work.target

    def _priced(self, rest: Ints, shots: float) -> tuple[Floats, Floats]:
        pull = self._whole[np.ix_(rest, self.alone)] @ self._work.target[self.alone] / shots
        block = np.ix_(rest, rest)
        return self._witness[rest] - pull, self._whole[block] + shots * self._inverse[block]

    def variance(self, context: Context) -> float:
        if not np.isin(self.alone, context.terms).all():
            return np.inf
        shots, own = self._spend / context.cost, self._work.target[self.alone]
        seen, covariance = self._priced(context.terms[self._read[context.terms]], shots)
        gain = shots * seen @ np.linalg.lstsq(covariance, seen)[0] if len(seen) else 0.0
        return float(own @ self._whole[np.ix_(self.alone, self.alone)] @ own / shots - gain)

    def candidates(
        self, oracle: Oracle, solved: Solved, old: Context, ticket: int
    ) -> list[Context]:
        work, found = self._work, []
        must = work.paulis[self.alone]
        for rule in (rule for rule in work.rules if keeps(must, rule)):
            rest = np.flatnonzero(self._read & fitting(must, rule, work.paulis))
            if not len(rest) or len(self.alone) >= work.width:
                continue
            witness, covariance = self._priced(rest, self._spend / old.cost)
            paulis, inside = work.paulis[rest], np.flatnonzero(np.isin(rest, old.terms))

            def price(
                contexts: Sequence[Context], z: Floats = witness, c: Floats = covariance
            ) -> Floats:
                return np.sqrt(
                    [
                        z[s.terms] @ np.linalg.solve(c[np.ix_(s.terms, s.terms)], z[s.terms])
                        for s in contexts
                    ]
                )

            request = replace(
                oracle.request(solved, ticket, work.clock.deadline),
                paulis=paulis,
                witness=witness,
                covariance=_Given(paulis, covariance),
                contexts=[Context(inside)] * bool(len(inside)),
                weights=np.ones(min(1, len(inside))),
                rules=[rule],
                pool=(),
                price=price,
                cap=work.width - len(self.alone),
                effort=0.15,
            )
            offers = oracle.ask(request).contexts[:40]
            for at in np.argsort(-price(offers), kind="stable")[:3]:
                found.append(
                    oracle.admissible(
                        Context(np.append(self.alone, rest[offers[at].terms]), rule.name)
                    )
                )
        return [context for context in found if context is not None]
