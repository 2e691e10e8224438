"""How much of a time limit to keep back for the shots, the circuits, the check and the file."""

import time
from collections.abc import Collection

import numpy as np

from ..certificate.bracket import context_price
from ..certificate.covariances import block_form, rebuild
from ..certificate.readout import read_terms
from ..certificate.wellformed import check_context
from ..kernels.runtime import Loading
from ..kernels.synthesis import synthesize
from ..model.certificate import Problem
from ..model.context import Context

_SAMPLED = 8  # contexts
_SAMPLING = 0.02  # of the time limit, after which one timed context must do
_MARGIN = 2.0  # for whole shots, the baseline and the file, which grow as the check does
_RUNNING = 2000  # contexts; few plans run more circuits
_SYNTHESES = 4  # times a quick synthesis and its check, which a running circuit takes in all


class FinishingTime:
    """Times the verifier on a sample of the first dictionary, and scales that to later ones."""

    def __init__(self, problem: Problem, time_limit: float) -> None:
        contexts, structure = problem.contexts, block_form(problem)
        witness = np.ones(len(problem.target))
        give_up = time.perf_counter() + _SAMPLING * time_limit
        checks, circuits, sampled = [], [], []
        # The widest come first, since priced contexts are wide.
        widest = sorted(range(len(contexts)), key=lambda at: -contexts[at].width)
        for index in widest[: len(widest) // 2 + 1 : len(widest) // (2 * _SAMPLED) + 1]:
            context, began = contexts[index], _busy_seconds()
            check_context(problem, context, f"context {index}")
            if structure is None:  # a block form is priced in bulk, which the margin covers
                context_price(context, rebuild(problem, index), witness)
            checked = _busy_seconds()
            if problem.paulis is not None and context.circuit is context.embedding is None:
                strings = problem.paulis[context.terms]
                read_terms(synthesize(strings, attempts=2), strings, f"context {index}")
            checks.append(checked - began)
            circuits.append(_busy_seconds() - checked)
            sampled.append(context.width)
            if len(sampled) > 1 and time.perf_counter() > give_up:
                break
        self._a_score = float(np.median(np.divide(checks, sampled)))
        self._a_circuit = _SYNTHESES * float(np.median(circuits))

    def seconds(self, contexts: Collection[Context]) -> float:
        """For a plan that declares these contexts."""
        scores = sum(context.width for context in contexts)
        return _MARGIN * self._a_score * scores + self._a_circuit * min(len(contexts), _RUNNING)


def _busy_seconds() -> float:
    """A clock that stands still while kernels are loaded, which happens only once."""
    return time.perf_counter() - Loading.seconds
