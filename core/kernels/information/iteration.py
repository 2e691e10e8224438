"""Conjugate gradients, and factorisations that rounding may spoil."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...model.arrays import Floats

MOST_STEPS = 2000  # a guard against a matrix that rounding has left singular
Operator = Callable[[Floats], Floats]
T = TypeVar("T")


def with_jitter(attempt: Callable[[float], T]) -> T:
    """Rounding can spoil a definite matrix: raise its diagonal until it factors."""
    for jitter in (0.0, 1e-14, 1e-12, 1e-10, 1e-7, 1e-4):
        try:
            return attempt(jitter)
        except np.linalg.LinAlgError:
            continue
    return attempt(1.0)


def conjugate_gradients(
    operator: Operator,
    precondition: Operator,
    residual: Floats,
    goal: float,
    steps: int = MOST_STEPS,
) -> tuple[Floats, int]:
    """Conjugate gradients, and their steps until rᵀP⁻¹r ≤ goal, or one more than were allowed."""
    solution, direction = np.zeros(len(residual)), precondition(residual)
    size = residual @ direction
    for taken in range(steps):
        if size <= goal:
            return solution, taken
        image = operator(direction)
        if not (curvature := direction @ image) > 0:
            break
        solution += size / curvature * direction
        residual = residual - size / curvature * image
        eased = precondition(residual)
        size, previous = residual @ eased, size
        direction = eased + size / previous * direction
    return solution, steps + (not size <= goal)
