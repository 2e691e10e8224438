"""How much of a time limit to keep back for the shots, the circuits, the check and the file."""

import time
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ...certificate.bracket import context_price
from ...certificate.covariances import rebuild
from ...certificate.extensions.blocks import coordinate_form
from ...certificate.extensions.expansion import scores_of
from ...certificate.readout import read_terms
from ...certificate.wellformed import check_context
from ...kernels.paulis.synthesis import synthesize
from ...kernels.runtime.compiling import Loading
from ...model.certificate import Problem
from ...model.context import Context
from ...model.rotation import Rotation
from ..solving.mirror_images import most_images

_SAMPLED, _LEAST_SAMPLED = 8, 3  # contexts; the first one also pays for imports
_SAMPLING = 0.02  # of the time limit, after which the fewest must do
_MARGIN = 1.2  # for whole shots, the baseline and the file, which grow as the check does
_ROTATION_MARGIN = 2.4  # the same for a rotation, whose circuit is also multiplied out
_RUNNING = 2000  # contexts; few starting dictionaries run more circuits
_TERMS_A_CIRCUIT = 80  # that take as long in the baseline and the file
_SYNTHESES = 4  # times a quick synthesis and its check, which a running circuit takes in all


class FinishingTime:
    """Times the verifier on a sample of the first dictionary, and scales that to later ones."""

    def __init__(self, problem: Problem, time_limit: float) -> None:
        contexts, structure = problem.contexts, coordinate_form(problem)
        witness = np.ones(len(problem.target))
        give_up = time.perf_counter() + _SAMPLING * time_limit
        checks, circuits, sampled = [], [], []
        # The widest come first, since priced contexts are wide.
        plain = (at for at, c in enumerate(contexts) if not isinstance(c.embedding, Rotation))
        widest = sorted(plain, key=lambda at: -contexts[at].width)
        for index in widest[: len(widest) // 2 + 1 : len(widest) // (2 * _SAMPLED) + 1]:
            context, began = contexts[index], _busy_seconds()
            check_context(problem, context, f"context {index}")
            if structure is None or context.embedding is not None:  # a block form is priced in bulk
                context_price(context, rebuild(problem, index), witness)
            checked = _busy_seconds()
            if problem.paulis is not None and context.circuit is context.embedding is None:
                strings = problem.paulis[context.terms]
                read_terms(synthesize(strings, attempts=2), strings, f"context {index}")
            checks.append(checked - began)
            circuits.append(_busy_seconds() - checked)
            sampled.append(context.width)
            if len(sampled) >= _LEAST_SAMPLED and time.perf_counter() > give_up:
                break
        self._a_score = float(np.median(np.divide(checks, sampled)))
        self._a_circuit = _SYNTHESES * float(np.median(circuits))
        self._always = self._a_circuit * len(problem.target) / _TERMS_A_CIRCUIT
        rotated = [context for context in contexts if isinstance(context.embedding, Rotation)]
        self._an_image = _image_seconds(problem, rotated[-1]) if rotated else 0.0

    def seconds(self, contexts: Collection[Context], in_use: int) -> float:
        """For a plan that declares these contexts, of which so many may be known to earn shots."""
        plain = [context for context in contexts if not isinstance(context.embedding, Rotation)]
        checks = _MARGIN * self._a_score * sum(context.width for context in plain)
        images = sum(most_images(c) for c in contexts if isinstance(c.embedding, Rotation))
        circuits = self._a_circuit * min(len(plain), max(in_use, _RUNNING))
        return self._always + checks + circuits + self._an_image * images


def _image_seconds(problem: Problem, context: Context) -> float:
    """For one orbital rotation of the plan, by the time to rebuild and to price it."""
    assert context.circuit is not None and context.parities is not None
    strings, rotation = scores_of(context.circuit, context.parities)
    image = replace(context, terms=np.arange(len(strings)), embedding=rotation)
    alone, ones = replace(problem, contexts=[image], paulis=strings), np.ones(len(strings))
    times = []
    for _ in range(2):  # the first also makes tables that all rotations share
        began = _busy_seconds()
        context_price(image, rebuild(alone, 0), ones)
        times.append(_busy_seconds() - began)
    return _ROTATION_MARGIN * min(times)


def _busy_seconds() -> float:
    """A clock that stands still while kernels are loaded, which happens only once."""
    return time.perf_counter() - Loading.seconds
