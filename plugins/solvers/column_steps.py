"""Interior-point steps for several observables, where the Hessian is affordable.

    2Φ = min of t + Σ w_l, subject to w ≥ 0 and v_k(w) ≤ t for each observable k

The emphasis λ multiplies the second constraints. For the sum of the variances it stays at 1.
"""

from typing import NamedTuple

import numpy as np

from shotcert.toolkit import Floats, require

from .reach import first_slacks, margin_for, reach

_JITTER = 1e-5  # of the diagonal, which covers a Hessian in single precision
_KEEP = 0.1  # of each variable, at least, after a step
_LEAST_CENTRING, _MOST_CENTRING = 0.1, 0.8


class Point(NamedTuple):
    """Or a step. s = 1 - ν² are the contexts' slacks, and r = t - v the observables' margins."""

    weights: Floats
    slacks: Floats
    emphasis: Floats
    margins: Floats

    @property
    def mu(self) -> float:
        total = self.weights @ self.slacks + self.emphasis @ self.margins
        return float(total / (len(self.weights) + np.count_nonzero(self.margins)))


def centred(
    weights: Floats, prices: Floats, emphasis: Floats, variances: Floats | None, gap: float
) -> Point:
    """A first point, with the `variances` if the worst of them counts."""
    slacks = first_slacks(prices, gap)
    if variances is None:
        return Point(weights, slacks, emphasis, np.zeros(len(emphasis)))
    return Point(weights, slacks, emphasis, (1 + margin_for(gap)) * variances.max() - variances)


def stepped(point: Point, variances: Floats, slopes: Floats, hessian: Floats) -> Point:
    """Mehrotra's predictor and corrector towards w∘s = λ∘r = μ."""
    linalg = require("scipy.linalg")
    weights, slacks, emphasis, margins = point
    squares = emphasis @ slopes
    # Where ν > 1 use 2(1/ν - 1) for the gradient: it is linear in w for a context on its own.
    above = np.sqrt(np.maximum(squares, 1))
    gradient = np.where(squares > 1, 2 * (1 / above - 1), 1 - squares)
    hessian[np.diag_indices(len(weights))] += (
        _JITTER * hessian.diagonal() + above**3 * slacks / weights
    )
    factor = linalg.cho_factor(hessian, check_finite=False)
    if worst_case := bool(margins.any()):
        responses = linalg.cho_solve(factor, slopes.T, check_finite=False)
        reduced = linalg.cho_factor(
            slopes @ responses + np.diag(margins / emphasis), check_finite=False
        )
        level = linalg.cho_solve(reduced, np.ones(len(emphasis)))

    def towards(of_contexts: Floats | float, of_observables: Floats | float) -> Point:
        change = linalg.cho_solve(factor, above**3 * (of_contexts / weights - gradient))
        shift = widening = np.zeros(len(emphasis))
        if worst_case:
            # The new t is whatever keeps the sum of λ at 1.
            shift = linalg.cho_solve(
                reduced, of_observables / emphasis + variances - slopes @ change
            )
            shift -= level * (shift.sum() + emphasis.sum() - 1) / level.sum()
            change = change + responses @ shift
            widening = (of_observables - margins * shift) / emphasis - margins
        return Point(change, (of_contexts - slacks * change) / weights - slacks, shift, widening)

    def moved(step: Point, keep: float, boldness: float) -> Point:
        reaches = [reach(values, change, keep) for values, change in zip(point, step, strict=True)]
        primal, dual = min(reaches[0], reaches[3]), min(reaches[1], reaches[2])
        lengths = np.minimum(1.0, boldness * np.array([primal, dual, dual, primal]))
        parts = zip(point, step, lengths, strict=True)
        return Point(
            *(np.maximum(values + a * change, keep * values) for values, change, a in parts)
        )

    guess = towards(0.0, 0.0)
    ratio = moved(guess, 0.0, 1.0).mu / point.mu
    centre = point.mu * float(np.clip(ratio**2, _LEAST_CENTRING, _MOST_CENTRING))
    step = towards(centre - guess.weights * guess.slacks, centre - guess.emphasis * guess.margins)
    return moved(step, _KEEP, 1.5)
