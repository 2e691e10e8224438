"""Where interior-point steps start, and how far one may go."""

import numpy as np

from shotcert.toolkit import Floats


def reach(values: Floats, change: Floats, keep: float) -> float:
    """The longest step, at most 1, that leaves every value the fraction `keep` of itself."""
    fastest = (-change[change < 0] / values[change < 0]).max(initial=0.0)
    return min(1.0, (1 - keep) / fastest) if fastest > 0 else 1.0


def first_slacks(prices: Floats, gap: float) -> Floats:
    """1 - ν², kept off the boundary by a share of the gap."""
    return np.maximum(1 - prices**2, 0) + margin_for(gap)


def margin_for(gap: float) -> float:
    return float(np.clip(0.3 * gap, 1e-6, 0.1))
