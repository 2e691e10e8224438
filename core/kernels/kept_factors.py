"""Pricing solves with most contexts again and again. A factor lives as long as its covariance."""

import weakref
from typing import Any, NamedTuple

from ..model.arrays import Floats

_FAR_FROM_RIDGE = 0.1  # the trace of an inverse times a ridge that was added is at least 1/2


class Made(NamedTuple):
    """Whatever was made from a covariance's ridged root, and the trace of that inverse."""

    parts: Any
    trace: float


_kept: dict[int, tuple[object, float, Made]] = {}


def recall(covariance: Floats, ridge: float, purpose: object) -> Made | None:
    earlier_purpose, earlier, made = _kept.get(id(covariance), (None, ridge, None))
    if made is None or earlier_purpose != purpose:
        return None
    return made if earlier == ridge or made.trace * max(ridge, earlier) < _FAR_FROM_RIDGE else None


def keep(covariance: Floats, ridge: float, purpose: object, made: Made) -> Made:
    """Unless the covariance may change."""
    if not covariance.flags.writeable:
        if id(covariance) not in _kept:
            weakref.finalize(covariance, _kept.pop, id(covariance), None)
        _kept[id(covariance)] = purpose, ridge, made
    return made
