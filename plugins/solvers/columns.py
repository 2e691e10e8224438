"""The native solver for several observables: interior-point steps, or else L-BFGS.

With shares w = u²/‖u‖², L-BFGS minimises log(Σ λ_k v_k^q)/q over u, where v_k is the variance of
observable k. For their sum, λ and q are 1. For the worst of them this is the exponential method of
multipliers: after each stage q doubles, and λ becomes each observable's part of that sum.

Every evaluation gives a bracket: U² is the objective, and L = Σ e_k v_k / max ν for an emphasis e.
"""

import numpy as np

from shotcert.toolkit import (
    ColumnDesign,
    ColumnInformation,
    Floats,
    Landscape,
    Shares,
    SolveRequest,
    Status,
    require,
)

from .column_steps import centred, stepped

_LEAST_SHARE = 1e-10  # keeps the information matrix invertible
_WARM_FLOOR = 0.02  # of the mean, added to a warm start so that new contexts get a hearing
_PLAIN_STEPS = 3  # of w ← w·ν before each stage: they revive a context whose u has come near 0
_PLAIN_FLOOR = 0.1  # of the mean, which keeps the first interior point off the boundary
_AFFORDABLE = 2e10  # operations in a Hessian, which then takes half a second
_MOST_DETAILED = 8e10  # the same, once a rough Hessian has stopped the steps
_NEAR, _MORE_DETAIL = 0.03, 4  # the gap from which that is the likely cause, and the remedy
_PROGRESS, _PATIENCE = 0.97, 12  # Newton's steps end after so many that each leave this much gap
_STEPS_A_STAGE = 12  # of the solver's `max_steps`
_STAGE = 25  # evaluations
_POWERS = (4, 8, 16, 32)
_LEAST_MULTIPLIER = 1e-3  # of the mean, so that an observable can become the worst again
_FINE = 2e-3  # a gap from which the lower bound is worth stages of its own


def share(landscape: Landscape, request: SolveRequest, max_steps: int) -> Shares:
    assert landscape.columns is not None
    information = ColumnInformation(landscape)
    search = _Search(information, landscape.columns.objective == "max")
    weights = _started(request.weights, len(landscape.contexts))
    multipliers = _started(request.emphasis if search.worst_case else None, search.observables)
    if request.weights is not None and request.weights.all():
        search.consider(request.weights, multipliers)  # a solve that is cut short loses nothing
    if information.hessian_work <= _AFFORDABLE:
        search.by_newton(weights, multipliers, request, max_steps)
    else:
        search.by_stages(weights, multipliers, request, max(1, max_steps // _STEPS_A_STAGE))
    status: Status = "optimal" if search.gap <= request.gap else "inaccurate"
    status = "time_limit" if status == "inaccurate" and request.deadline.expired else status
    return Shares(search.weights, search.emphasis, status, search.witness_weights)


def _started(warm: Floats | None, size: int, floor: float = _WARM_FLOOR) -> Floats:
    values = np.ones(size) if warm is None or not warm.any() else warm
    values = values + floor * values.mean()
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

    def consider(self, weights: Floats, emphasis: Floats) -> None:
        self._record(self._information.at(weights / weights.sum()), emphasis)

    def by_newton(
        self, weights: Floats, emphasis: Floats, request: SolveRequest, steps: int
    ) -> None:
        for _ in range(_PLAIN_STEPS):
            design = self._information.at(weights)
            prices = self._record(design, emphasis)
            if self.worst_case:
                emphasis = emphasis * np.sqrt(np.maximum(design.variances, 0))
                emphasis = _started(emphasis, len(emphasis))
            weights = _started(weights * prices, len(weights), _PLAIN_FLOOR)
        emphasis = emphasis if self.worst_case else np.ones(len(emphasis))
        # At the optimum the weights sum to Φ. We solve with that as the unit.
        unit, point, stalled, detail = self.upper, None, 0, 1
        most_detail = int(_MOST_DETAILED / max(self._information.hessian_work, 1.0))
        for _ in range(steps):
            before, design = self.gap, self._information.at(weights)
            prices, variances = self._record(design, emphasis), design.variances / unit**2
            stalled = 0 if self.gap < _PROGRESS * before else stalled + 1
            if self.gap <= request.gap or stalled == _PATIENCE or request.deadline.expired:
                return
            worst = variances if self.worst_case else None
            point = point or centred(weights, prices, emphasis, worst, self.gap)
            is_past_barrier = point.mu * len(weights) / weights.sum() < self.gap / 3
            if stalled > 1 and self.gap < _NEAR and is_past_barrier:
                detail = min(_MORE_DETAIL * detail, most_detail)
            slopes, hessian = design.derivatives(emphasis, detail)
            try:
                point = stepped(point, variances, slopes / unit**2, hessian / unit**2)
            except np.linalg.LinAlgError:  # rounding has the last word
                return
            weights, emphasis = point.weights, point.emphasis

    def by_stages(
        self, weights: Floats, multipliers: Floats, request: SolveRequest, stages: int
    ) -> bool:
        """True if it ended because the upper bound stood still."""
        stalled = False
        for stage in range(stages):
            before = self.upper
            power = _POWERS[min(stage, len(_POWERS) - 1)] if self.worst_case else 1
            weights, parts = self._stage(weights, multipliers, power)
            if self.worst_case:
                multipliers = parts + _LEAST_MULTIPLIER * parts.mean()
                stalled = stage > 1 and self.upper > before * (1 - request.gap / 2)
            if stalled or self.gap <= request.gap or request.deadline.expired:
                break
        for _ in range(2 if self.worst_case and request.gap <= _FINE else 0):
            if self.gap > request.gap and not request.deadline.expired:
                weights = self._stage(weights, self.emphasis, 1)[0]
        return stalled

    def _stage(self, weights: Floats, multipliers: Floats, power: int) -> tuple[Floats, Floats]:
        """Better weights, and each observable's part of the smoothed objective there."""
        optimize = require("scipy.optimize")
        for _ in range(_PLAIN_STEPS):
            weights = weights * self._evaluate(weights, multipliers, power)[1] ** (2 / (1 + power))
            weights = weights / weights.sum() + _LEAST_SHARE

        def objective(roots: Floats) -> tuple[float, Floats]:
            squares = roots**2 + _LEAST_SHARE
            value, prices, _ = self._evaluate(squares / squares.sum(), multipliers, power)
            return value, 2 * roots * (1 - prices**2) / squares.sum()

        options = {"maxfun": _STAGE, "maxiter": _STAGE, "maxcor": _STAGE, "ftol": 1e-12, "gtol": 0}
        found = optimize.minimize(
            objective, np.sqrt(weights), jac=True, method="L-BFGS-B", options=options
        )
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
        return value, self._record(design, emphasis), parts / parts.sum()

    def _record(self, design: ColumnDesign, emphasis: Floats) -> Floats:
        """Keep the bounds that this design gives. Its prices are 1 at the optimum."""
        weights = design.weights
        variances = np.maximum(design.variances, 0) * weights.sum()
        emphasis = emphasis / (emphasis.sum() if self.worst_case else emphasis.mean())
        mean = emphasis @ variances
        prices = design.prices(emphasis) * weights.sum() / np.sqrt(mean)
        if (upper := np.sqrt(variances.max() if self.worst_case else mean)) < self.upper:
            self.upper, self.weights = upper, weights
        if (lower := np.sqrt(mean) / prices.max()) > self.lower:
            self.lower, self.witness_weights, self.emphasis = lower, weights, emphasis
        return prices
