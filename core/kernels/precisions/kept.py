"""Pricing solves with most contexts again and again, so what is made of a covariance is kept."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...model.arrays import Floats
from ...model.context import Context
from ...model.landscape import Landscape
from .base import STIFF

_FAR_FROM_RIDGE = 0.1  # the trace of an inverse times a ridge that was added is at least 1/2


class Made(NamedTuple):
    """Whatever was made from a covariance's ridged inverse, and the trace of that."""

    parts: Any
    trace: float


def recall(landscape: Landscape, context: Context, ridge: float, purpose: object) -> Made | None:
    if landscape.kept is None or context not in landscape.kept:
        return None
    earlier_purpose, earlier, made = landscape.kept[context]
    if earlier_purpose != purpose:
        return None
    return made if earlier == ridge or made.trace * max(ridge, earlier) < _FAR_FROM_RIDGE else None


def keep(landscape: Landscape, context: Context, ridge: float, purpose: object, made: Made) -> Made:
    if landscape.kept is not None:
        landscape.kept[context] = purpose, ridge, made
    return made


def is_stiff(made: Sequence[Made], scales: Floats) -> bool:
    return bool((scales * np.array([own.trace for own in made])).max() > STIFF)
