"""What counts are turned into: a value with its error bar, or several by name."""

import math
from dataclasses import dataclass, field

from ..errors import counted
from ..model.arrays import Floats


@dataclass(frozen=True)
class Estimate:
    """`standard_error` covers sampling, and the uncertainty of a fitted device's rates.

    `calibration_error` is that second part. `interval` is there if a confidence was asked for; it
    covers sampling alone, and holds at any number of shots.

    A noiseless value also has a `bias_estimate`, which is no bound, and its `stages`: the value
    with no cure, and after each. `shared_error` is the part of the standard error that comes from
    the twin, which other values may share.
    """

    energy: float
    standard_error: float
    shots: int
    interval: tuple[float, float] | None = None
    calibration_error: float = 0.0
    remarks: tuple[str, ...] = ()
    broke_symmetry: float | None = None  # in a sector: the share of the shots that could show it
    bias_estimate: float | None = None
    stages: dict[str, float] | None = field(default=None, hash=False)
    shared_error: float | None = None

    @property
    def cures(self) -> tuple[str, ...]:
        return tuple(self.stages or ())[1:]

    @property
    def sampling_error(self) -> float:
        return math.sqrt(max(0.0, self.standard_error**2 - self.calibration_error**2))

    def __str__(self) -> str:
        figures = f"{self.energy:.8g} ± {self.standard_error:.2g} from {self.shots:,} shots"
        if self.bias_estimate is not None:
            figures += f", cured by {', '.join(self.cures) or 'nothing'}"
            figures += f"; the bias that remains is estimated at {self.bias_estimate:.2g}"
        return "\n".join([figures, *self.remarks])


@dataclass(frozen=True, eq=False)
class Estimates:
    """Several observables from the same shots. Each field is by name, and as in `Estimate`.

    `covariance` is there on request. It is the matrix of the errors, in the order of `values`.
    """

    values: dict[str, float]
    standard_errors: dict[str, float]
    shots: int
    intervals: dict[str, tuple[float, float]] | None
    calibration_errors: dict[str, float]
    covariance: Floats | None = None
    remarks: tuple[str, ...] = ()
    broke_symmetry: float | None = None  # in a sector: the share of the shots that could show it

    def __getitem__(self, name: str) -> Estimate:
        if name not in self.values:
            raise KeyError(name)
        interval = self.intervals[name] if self.intervals else None
        errors = self.standard_errors[name], self.calibration_errors[name]
        return Estimate(self.values[name], errors[0], self.shots, interval, errors[1])

    def __repr__(self) -> str:
        return f"<Estimates of {counted(len(self.values), 'observable')} from {self.shots:,} shots>"


def each_of(result: Estimate | Estimates) -> list[Estimate]:
    return [result] if isinstance(result, Estimate) else [result[name] for name in result.values]
