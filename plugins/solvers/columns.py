"""The native solver for several observables. A Hessian would cost too much, so it uses L-BFGS.

With the shares w = u²/‖u‖², it minimises log(Σ λ_k v_k^q)/q over u, where v_k is the variance of
observable k. For their sum, λ and q are 1. For the worst of them this is the exponential method of
multipliers: after each stage q doubles, and λ becomes each observable's part of that sum.

Every evaluation gives a bracket: U² is the objective, and L = Σ e_k v_k / max ν for an emphasis e.
"""

import numpy as np

from shotcert.toolkit import ColumnInformation, Floats, Landscape, Shares, SolveRequest, Status

_LEAST_SHARE = 1e-10  # keeps the information matrix invertible
_WARM_FLOOR = 0.02  # of the mean, added to a warm start so that new contexts get a hearing
_PLAIN_STEPS = 3  # of w ← w·ν before each stage: they revive a context whose u has come near 0
_STAGE = 25  # evaluations
_POWERS = (4, 8, 16, 32)
_LEAST_MULTIPLIER = 1e-3  # of the mean, so that an observable can become the worst again
_FINE = 2e-3  # a gap from which the lower bound is worth stages of its own


def share(landscape: Landscape, request: SolveRequest, max_stages: int) -> Shares:
    assert landscape.columns is not None
    search = _Search(ColumnInformation(landscape), landscape.columns.objective == "max")
    weights = _started(request.weights, len(landscape.contexts))
    multipliers = _started(request.emphasis if search.worst_case else None, search.observables)
    stalled = False
    for stage in range(max_stages):
        before = search.upper
        power = _POWERS[min(stage, len(_POWERS) - 1)] if search.worst_case else 1
        weights, parts = search.stage(weights, multipliers, power)
        if search.worst_case:
            multipliers = parts + _LEAST_MULTIPLIER * parts.mean()
            stalled = stage > 1 and search.upper > before * (1 - request.gap / 2)
        if stalled or search.gap <= request.gap or request.deadline.expired:
            break
    for _ in range(2 if search.worst_case and request.gap <= _FINE else 0):
        if search.gap > request.gap and not request.deadline.expired:
            weights = search.stage(weights, search.emphasis, 1)[0]
    status: Status = "optimal" if stalled or search.gap <= request.gap else "inaccurate"
    status = "time_limit" if status == "inaccurate" and request.deadline.expired else status
    return Shares(search.weights, search.emphasis, status, search.witness_weights)


def _started(warm: Floats | None, size: int) -> Floats:
    values = np.ones(size) if warm is None or not warm.any() else warm
    values = values + _WARM_FLOOR * values.mean()
    return values / values.sum()


class _Search:
    """The best of both bounds so far, and where each was found."""

    weights: Floats
    witness_weights: Floats
    emphasis: Floats

    def __init__(self, information: ColumnInformation, worst_case: bool) -> None:
        self._information, self.observables = information, information.shape[1]
        self.worst_case, self.upper, self.lower = worst_case, np.inf, 0.0

    @property
    def gap(self) -> float:
        return self.upper / self.lower - 1

    def stage(self, weights: Floats, multipliers: Floats, power: int) -> tuple[Floats, Floats]:
        """Better weights, and each observable's part of the smoothed objective there."""
        from scipy.optimize import minimize

        for _ in range(_PLAIN_STEPS):
            weights = weights * self._evaluate(weights, multipliers, power)[1] ** (2 / (1 + power))
            weights = weights / weights.sum() + _LEAST_SHARE

        def objective(roots: Floats) -> tuple[float, Floats]:
            squares = roots**2 + _LEAST_SHARE
            value, prices, _ = self._evaluate(squares / squares.sum(), multipliers, power)
            return value, 2 * roots * (1 - prices**2) / squares.sum()

        options = {"maxfun": _STAGE, "maxiter": _STAGE, "maxcor": _STAGE, "ftol": 1e-12, "gtol": 0}
        found = minimize(objective, np.sqrt(weights), jac=True, method="L-BFGS-B", options=options)
        weights = (found.x**2 + _LEAST_SHARE) / (found.x @ found.x)
        return weights, self._evaluate(weights, multipliers, power)[2]

    def _evaluate(
        self, weights: Floats, multipliers: Floats, power: int
    ) -> tuple[float, Floats, Floats]:
        """The smoothed objective, the prices that are 1 at its minimum, and its parts."""
        design = self._information.at(weights)
        variances = np.maximum(design.variances, 0) * weights.sum()
        worst = variances.max()
        emphasis = multipliers * (variances / worst) ** (power - 1)
        parts = emphasis * variances / worst
        value = np.log(parts.sum()) / power + np.log(worst)
        emphasis /= emphasis.sum() if self.worst_case else emphasis.mean()
        mean = emphasis @ variances
        prices = design.prices(emphasis) * weights.sum() / np.sqrt(mean)
        if (upper := np.sqrt(worst if self.worst_case else mean)) < self.upper:
            self.upper, self.weights = upper, weights
        if (lower := np.sqrt(mean) / prices.max()) > self.lower:
            self.lower, self.witness_weights, self.emphasis = lower, weights, emphasis
        return value, prices, parts / parts.sum()
