"""The native solver for several observables: w ← w·ν, and λ ← λ·(variance) for the worst of them.

A Hessian would cost as much as a hundred of these steps, so they are sped up by momentum instead.
Every step gives a bracket: U² = Σw · (the objective at w), and L = Σ λ_k v_k / max ν.
"""

import numpy as np

from shotcert.toolkit import ColumnInformation, Floats, Landscape, Shares, SolveRequest

_MOMENTUM = 0.9
_SADDLE_MOMENTUM = 0.6  # less, since weights and emphasis would circle around each other
_LEAST_SHARE = 1e-8  # of the mean: a weight must stay able to grow back, and M invertible
_LARGEST_STEP = 1.0  # of a logarithm, with its momentum
_WARM_FLOOR = 0.01  # of the mean, added to a warm start so that new contexts get a hearing


def share(landscape: Landscape, request: SolveRequest, max_steps: int) -> Shares:
    assert landscape.columns is not None
    information, worst_case = ColumnInformation(landscape), landscape.columns.objective == "max"
    weights = _Multiplied(len(information), request.weights)
    emphasis = _Multiplied(information.shape[1], request.emphasis if worst_case else None)
    upper, lower, previous = np.inf, 0.0, np.inf
    for _ in range(max_steps):
        stress = emphasis.values if worst_case else np.ones(information.shape[1])
        design = information.at(weights.values)
        prices, variance = design.prices(stress), stress @ design.variances
        value = np.sqrt(design.variances.max() if worst_case else variance)
        if value < upper:
            upper, best_weights = value, weights.values
        if variance / prices.max() >= lower:
            lower, best_emphasis = variance / prices.max(), stress
        if upper <= lower * (1 + request.gap):
            return Shares(best_weights, best_emphasis)
        if request.deadline.expired:
            return Shares(best_weights, best_emphasis, "time_limit")
        if value > previous and not worst_case:
            weights.stop()
        previous = value
        weights.multiply(prices / np.sqrt(variance), _SADDLE_MOMENTUM if worst_case else _MOMENTUM)
        if worst_case:
            emphasis.multiply(design.variances / variance, _SADDLE_MOMENTUM)
    return Shares(best_weights, best_emphasis, "inaccurate")


class _Multiplied:
    """Positive numbers with the sum 1, which move by factors."""

    def __init__(self, size: int, start: Floats | None) -> None:
        values = np.ones(size) if start is None or not start.any() else start
        values = values + _WARM_FLOOR * values.mean()
        self.values, self._velocity = values / values.sum(), np.zeros(size)

    def multiply(self, factors: Floats, momentum: float) -> None:
        push = np.log(np.maximum(factors, _LEAST_SHARE))
        # Momentum is kept only where the push has not turned.
        carried = np.where(push * self._velocity > 0, momentum * self._velocity, 0)
        self._velocity = np.clip(push + carried, -_LARGEST_STEP, _LARGEST_STEP)
        values = self.values * np.exp(self._velocity)
        values = np.maximum(values, _LEAST_SHARE * values.mean())
        self.values = values / values.sum()

    def stop(self) -> None:
        self._velocity[:] = 0
