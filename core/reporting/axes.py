"""Chart axes: a range that holds the data, and round numbers to mark it with."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SUFFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"))
_MARGIN = 0.06  # of the data's range, on each side
_FLAT = 1e-7  # of the values' size: a narrower range could not be labelled, and counts as one value
_FLAT_MARGIN = 0.1  # of that value, on each side
_NEGLIGIBLE = 1e-250  # smaller values count as 0, as steps between their ticks could underflow
_MOST_STEPS = 7  # between ticks, so that the labels do not touch
_MOST_DECADES = 8  # likewise, on a logarithmic axis
_FEW_DECADES = 2.5  # leave room for ticks at 2 and 5 too
_LARGEST_POWER = 308  # of ten, near which doubles end


@dataclass(frozen=True)
class Axis:
    """`low` and `high` are powers of ten if the axis is logarithmic."""

    low: float
    high: float
    log: bool = False
    whole: bool = False

    @classmethod
    def around(cls, values: Sequence[float], log: bool = False) -> "Axis":
        spots = [math.log10(value) if log else value for value in values] or [0.0, 1.0]
        low, high = min(spots), max(spots)
        size = max(abs(low), abs(high))
        if log or size < _NEGLIGIBLE:
            size = 1.0
        margin = _MARGIN * (high - low) if high - low > _FLAT * size else _FLAT_MARGIN * size
        whole = not log and all(float(value).is_integer() for value in spots)
        return cls(low - margin, high + margin, log, whole)

    def fraction(self, value: float) -> float:
        """How far along the axis the value lies."""
        return ((math.log10(value) if self.log else value) - self.low) / (self.high - self.low)

    def ticks(self) -> list[tuple[float, str]]:
        if not self.log:
            return _even_ticks(self.low, self.high, self.whole)
        decades = self.high - self.low
        if decades < 1:
            return _even_ticks(10**self.low, 10**self.high, False)
        factors = (1, 2, 5) if decades < _FEW_DECADES else (1,)
        stride = math.ceil(decades / _MOST_DECADES)
        return [
            (factor * 10.0**power, _power_label(factor, power))
            for power in range(math.floor(self.low), math.floor(self.high) + 1, stride)
            for factor in factors
            if self.low <= power + math.log10(factor) <= self.high and abs(power) < _LARGEST_POWER
        ]


def _even_ticks(low: float, high: float, whole: bool) -> list[tuple[float, str]]:
    unit = 10.0 ** math.floor(math.log10((high - low) / _MOST_STEPS))
    steps = (unit * factor for factor in (1, 2, 5, 10, 20))
    step = next(step for step in steps if (high - low) / step <= _MOST_STEPS)
    step = max(step, 1.0) if whole else step
    values = (count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1))
    size = max(abs(low), abs(high))
    return [(value, _label(value, size)) for value in values]


def _label(value: float, size: float) -> str:
    """With the suffix that suits an axis of this size. Nine digits hide a tick's rounding."""
    if value and 1e4 <= size < 1e12:
        scale, suffix = next(entry for entry in _SUFFIXES if size >= entry[0])
        return f"{value / scale:.9g}{suffix}"
    return f"{float(f'{value:.9g}'):.9g}"


def _power_label(factor: int, power: int) -> str:
    if -3 <= power < 12:
        return _label(factor * 10.0**power, 10.0**power)
    decade = "10" + str(power).translate(_SUPERSCRIPTS)
    return f"{factor}·{decade}" if factor > 1 else decade
