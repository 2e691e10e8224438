"""Matrices around a covariance, from pilot counts. docs/pilot.md has the proofs."""

import math

import numpy as np

from ...model.arrays import Floats
from ...model.certificate import FittedRadius, PilotData, Radius
from ...model.covariance import Sandwich
from ...model.limits import require_memory
from ..readout import parity_values, read_terms

# The shifts λ of the relative bound. They are fixed before any data, and each is paid for.
SHIFTS = (0.0, 0.004, 0.03, 0.25, 2.0, 16.0)
_GUARD = 1e-12  # of every matrix, outwards: far more than its rounding
_OUTCOMES = 8192  # scored at once, to bound the memory
_NARROWINGS = 8  # of the bound on λ_min; it is valid after any number of them
_BISECTIONS = 40  # likewise: the end that is returned always has enough rate
_RATE_MARGIN = 1e-6  # asked of a rate beyond its level: far more than its rounding
_LEAST_RATIO = 1e-6  # the search below 1 stops here, as the rate takes a logarithm
_AMPLE_RATIO = 8  # above e², from where the rate of a ratio exceeds the ratio


def pilot_moment(pilot: PilotData, index: int) -> tuple[Floats, int]:
    """The mean of u uᵀ over a context's shots, for u = (1, its scores), and the number of shots."""
    context, counts = pilot.contexts[index], pilot.counts[index]
    assert context.circuit is not None
    rows = min(len(counts), _OUTCOMES) * (pilot.paulis.x.shape[1] + 2)
    require_memory(16 * context.width * (10 * context.width + rows), "a pilot's covariance")
    parities = context.parities
    signs = np.ones(context.width)
    if parities is None:
        parities, signs = read_terms(
            context.circuit, pilot.paulis[context.terms], f"context {index}"
        )
    outcomes = list(counts)
    weights = np.array(list(counts.values()), float)
    total = np.zeros((context.width + 1, context.width + 1))
    for start in range(0, len(outcomes), _OUTCOMES):
        batch = slice(start, start + _OUTCOMES)
        values = parity_values(outcomes[batch], parities) * signs
        values = np.hstack([np.ones((len(values), 1)), values])
        total += (values.T * weights[batch]) @ values
    return total / weights.sum(), int(weights.sum())


def pilot_sandwich(pilot: PilotData, index: int) -> Sandwich:
    return sandwich(*pilot_moment(pilot, index), pilot.delta / pilot.piloted, pilot.radius)


def sandwich(moment: Floats, shots: int, delta: float, radius: Radius) -> Sandwich:
    """lower ⪯ Γ ⪯ upper for one context, except with probability `delta`."""
    if radius == "relative":
        return _relative(moment, shots, delta)
    covariance = schur(moment)
    width = len(moment) - 1
    size = absolute_radius(width, shots, delta, radius)
    least = np.linalg.eigvalsh(covariance)[0]
    shrink = 1 - size / least if least > size else 0.0
    return Sandwich(shrink * covariance, covariance + size * np.eye(width))


def absolute_radius(width: int, shots: int, delta: float, radius: Radius) -> float:
    """The paper's bound on ‖Γ̂ - Γ‖, or a fitted one."""
    ratio = math.log(4 * width / delta) / shots
    if isinstance(radius, FittedRadius):
        return radius.scale * width**radius.exponent * math.sqrt(ratio)
    return 4 * width * math.sqrt(ratio) + 1.5 * width * ratio


def schur(moment: Floats) -> Floats:
    """The covariance that belongs to a second moment of (1, v)."""
    return moment[1:, 1:] - np.outer(moment[0, 1:], moment[0, 1:]) / moment[0, 0]


def _relative(moment: Floats, shots: int, delta: float) -> Sandwich:
    size = len(moment)
    identity = np.eye(size)
    least_seen = np.linalg.eigvalsh(moment)[0] - _GUARD * size
    exponent = math.log(2 * size * len(SHIFTS) / delta) / shots

    def level(shift: float, least: float) -> float:
        """range · log(...) / N, where λ_min(S) ≥ least."""
        return exponent * (size + shift) / (least + shift) if least + shift > 0 else math.inf

    least = 0.0
    for _ in range(
        _NARROWINGS
    ):  # a certified λ_min narrows the range, which certifies a larger one
        least = max(least, *((least_seen + s) / _above(level(s, least)) - s for s in SHIFTS))

    # 0 ⪯ Γ ⪯ m·I holds for any m scores of ±1.
    lowers = [np.zeros((size - 1, size - 1))]
    uppers = [(size - 1) * np.eye(size - 1)]
    margin = _GUARD * size * identity
    for shift in SHIFTS:
        shifted = moment + shift * identity
        below = shifted / _above(level(shift, least)) - shift * identity - margin
        if np.linalg.eigvalsh(below)[0] > 0:  # the positive part of an indefinite one is no bound
            lowers.append(schur(below))
        floor = _below(level(shift, least))
        if floor > 0:
            uppers.append(schur(shifted / floor - shift * identity + margin))

    def volume(matrix: Floats) -> float:
        return float(np.linalg.slogdet(matrix)[1])

    return Sandwich(max(lowers, key=volume), min(uppers, key=volume))


def _rate(ratio: float) -> float:
    """Chernoff's exponent for a mean that is `ratio` times its expectation."""
    return ratio * math.log(ratio) - (ratio - 1)


def _above(level: float) -> float:
    """A ratio above 1 whose rate is at least `level`."""
    return _bisect(1.0, _AMPLE_RATIO + level, level) if level < math.inf else math.inf


def _below(level: float) -> float:
    """A ratio below 1 whose rate is at least `level`, or 0."""
    return _bisect(1.0, _LEAST_RATIO, level) if level < _rate(_LEAST_RATIO) else 0.0


def _bisect(short: float, enough: float, level: float) -> float:
    """Move `enough` towards `short`, while its rate stays at least `level`."""
    for _ in range(_BISECTIONS):
        middle = (short + enough) / 2
        if _rate(middle) >= level * (1 + _RATE_MARGIN):
            enough = middle
        else:
            short = middle
    return enough
