"""How far an interior-point step may go."""

from shotcert.toolkit import Floats


def reach(values: Floats, change: Floats, keep: float) -> float:
    """The longest step, at most 1, that leaves every value the fraction `keep` of itself."""
    fastest = (-change[change < 0] / values[change < 0]).max(initial=0.0)
    return min(1.0, (1 - keep) / fastest) if fastest > 0 else 1.0
