"""Where interior-point steps start and how far they go, and what the worst variance adds to them.

    2Φ = min of t + Σ w_l, subject to v_k(w) + r_k = t for each observable k, and w, r ≥ 0

The emphasis λ multiplies those constraints and has the sum 1. With the slopes S = -∂v/∂w, Newton's
step towards λ∘r = μ has Δλ = C (v + μ/λ - S Δw), where C = diag(d) - d dᵀ/Σd for d = λ/r.
"""

import numpy as np

from shotcert.toolkit import Design, Floats

_LEAST_EMPHASIS = 0.02  # of the mean, at the start, so that any observable can become the worst


def reach(values: Floats, change: Floats, keep: float) -> float:
    """The longest step, at most 1, that leaves every value the fraction `keep` of itself."""
    fastest = (-change[change < 0] / values[change < 0]).max(initial=0.0)
    return min(1.0, (1 - keep) / fastest) if fastest > 0 else 1.0


def margin_for(gap: float) -> float:
    """A share of the gap, which keeps a first slack off the boundary."""
    return float(np.clip(0.3 * gap, 1e-6, 0.1))


class WorstCase:
    """The emphasis λ and the margins r."""

    margins: Floats

    def __init__(self, count: int, warm: Floats | None) -> None:
        self._start(np.ones(count) if warm is None or not warm.any() else warm)

    def _start(self, emphasis: Floats) -> None:
        emphasis = emphasis + _LEAST_EMPHASIS * emphasis.mean()
        self.emphasis = emphasis / emphasis.sum()

    def follow(self, variances: Floats) -> None:
        """A plain step towards the observables that are worst."""
        self._start(self.emphasis * np.sqrt(np.maximum(variances, 0)))

    def centre(self, variances: Floats, gap: float) -> None:
        self.margins = (1 + margin_for(gap)) * variances.max() - variances

    def newton(self, design: Design, mu: float) -> tuple[Floats, Floats]:
        """A root of SᵀC S, which joins the Hessian, and what joins the right side."""
        self._stiffness = stiffness = self.emphasis / self.margins
        self._slopes = design.slopes - stiffness @ design.slopes / stiffness.sum()
        wishes = design.variances + mu / self.emphasis
        self._wishes = wishes - stiffness @ wishes / stiffness.sum()
        return np.sqrt(stiffness)[:, None] * self._slopes, (stiffness * self._wishes) @ self._slopes

    def step(
        self, change: Floats, mu: float, primal: float, dual: float, boldness: float, kept: float
    ) -> tuple[float, float]:
        """Follow this Δw by at most these lengths, and give the lengths that were taken."""
        emphasis, margins = self.emphasis, self.margins
        shift = self._stiffness * (self._wishes - self._slopes @ change)
        widening = (mu - margins * shift) / emphasis - margins
        primal = min(primal, boldness * reach(margins, widening, kept))
        dual = min(dual, boldness * reach(emphasis, shift, kept))
        emphasis = np.maximum(emphasis + dual * shift, kept * emphasis)
        self.emphasis = emphasis / emphasis.sum()
        self.margins = np.maximum(margins + primal * widening, kept * margins)
        return primal, dual
