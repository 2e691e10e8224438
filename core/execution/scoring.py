"""The one scorer: from outcomes to each circuit's moments, and from those to an `Estimate`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..kernels.state_covariance import state_means
from ..model.arrays import Array, Floats, Ints, pack, pack_strings, row_keys, unpack
from ..model.state import State
from ..plans import Measurement, Plan, contents_of
from .intervals import half_width
from .reweighting import readout_signs

_CHUNK = 4096  # outcomes scored at once, which bounds the memory
_LISTED_QUBITS = 16  # up to here it is quick to score every outcome
# The error bar counts this many outcomes that were not seen. With two, a count of rare events
# lies within two standard errors of its mean at least 94% of the time, whatever that mean is.
_UNSEEN_OUTCOMES = 2
# A circuit whose shots all agreed is taken to hide at most this many times the variance of an
# average circuit. Without a limit, the lightest of many circuits would set the whole error bar.
MOST_HIDDEN = 12
_ROUNDING = 1e-12  # scores this close, for their size, are equal


@dataclass(frozen=True)
class Estimate:
    """`standard_error` is the sampling error alone: it knows nothing of a device's noise.

    `interval` is there if a confidence was asked for, and holds at any number of shots.
    """

    energy: float
    standard_error: float
    shots: int
    interval: tuple[float, float] | None = None


class Tally(NamedTuple):
    """A row of `bits` for each outcome, and how many shots gave it. Rows may repeat."""

    bits: Array
    counts: Ints

    @classmethod
    def of_shots(cls, table: Array) -> "Tally":
        """From a table with a row for each shot."""
        table = np.asarray(table, np.uint8)
        if not len(table):
            return cls(table, np.zeros(0, np.int64))
        _, firsts, counts = np.unique(row_keys(pack(table)), return_index=True, return_counts=True)
        return cls(table[firsts], counts)

    @classmethod
    def of_counts(cls, counts: Mapping[str, int], qubits: int) -> "Tally":
        bits = unpack(pack_strings(list(counts), qubits), qubits)
        return cls(bits, np.array(list(counts.values()), np.int64))

    @classmethod
    def pooled(cls, tallies: Sequence["Tally"]) -> "Tally":
        return cls(*(np.concatenate(column) for column in zip(*tallies, strict=True)))

    @property
    def shots(self) -> int:
        return int(self.counts.sum())


class Moments(NamedTuple):
    """The sample mean and the unbiased sample variance of a circuit's score, or 0 without one."""

    mean: float
    variance: float
    shots: int

    @classmethod
    def of(cls, scores: Floats, counts: Array) -> "Moments":
        shots = round(float(counts.sum()))
        mean = float(counts @ scores / counts.sum()) if shots else 0.0
        variance = float(counts @ (scores - mean) ** 2) / (shots - 1) if shots > 1 else 0.0
        return cls(mean, variance, shots)


@dataclass(frozen=True, eq=False)
class Readout:
    """A circuit's score: weighted parities, as `masks` over the only `qubits` that it reads."""

    qubits: list[int]
    masks: Array
    weights: Floats

    @classmethod
    def of(cls, measurement: Measurement) -> "Readout":
        assert measurement.parities is not None
        masks = unpack(measurement.parities.z, measurement.parities.qubits)
        read = np.flatnonzero(masks.any(axis=0))
        return cls(read.tolist(), masks[:, read], measurement.weights)

    def scores(self, bits: Array) -> Floats:
        """Of each row of `bits`, which has a column for each of `qubits`."""
        masks = self.masks.T.astype(np.float32)
        scores = np.empty(len(bits))
        for start in range(0, len(bits), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            scores[chunk] = (1 - 2 * (bits[chunk] @ masks % 2)) @ self.weights
        return scores

    def all_scores(self) -> Floats:
        """Of every outcome, the first qubit most significant, by a Walsh-Hadamard transform."""
        width = len(self.qubits)
        scores = np.zeros(2**width)
        np.add.at(scores, self.masks @ (1 << np.arange(width)[::-1]), self.weights)
        for bit in range(width):
            low, high = scores.reshape(-1, 2, 2**bit).swapaxes(0, 1)
            low[...], high[...] = low + high, low - high
        return scores

    def moments(self, tally: Tally) -> Moments:
        return Moments.of(self.scores(tally.bits), tally.counts)

    def span(self) -> float:
        """No two outcomes differ by more than this in score."""
        if len(self.qubits) <= _LISTED_QUBITS:
            return float(np.ptp(self.all_scores()))
        return self._reach

    def unseen(self, moments: Moments) -> float:
        """If n shots all agreed, this over n is the error that other outcomes could hide."""
        agreed = moments.shots > 1 and moments.variance**0.5 <= _ROUNDING * self._reach
        return _UNSEEN_OUTCOMES**0.5 * self._reach if agreed else 0.0

    @cached_property
    def _reach(self) -> float:
        return 2 * float(np.abs(self.weights).sum())


class Scorer:
    """Prepare a plan once, then score any number of runs of it."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.readouts = [Readout.of(measurement) for measurement in plan.measurements]
        # An outcome that flips a term h_i moves a score by 2·h_i, so a typical one by 2‖h‖₂.
        jump = 2 * math.hypot(*plan.hamiltonian.coefficients)
        self.allowance = _UNSEEN_OUTCOMES**0.5 * jump  # over the shots, the least error bar
        self._model_means: dict[int, float] = {}

    def estimate(self, moments: Sequence[Moments], confidence: float | None = None) -> Estimate:
        """From the moments of each circuit. docs/planning.md explains the error bar."""
        for measurement, found in zip(self.plan.measurements, moments, strict=True):
            if not found.shots:
                raise InputError(
                    f"no shots came back from circuit {measurement.name}, so its terms have no "
                    "value: if shots are postselected, ask for more"
                )
        energy = math.fsum([self.plan.hamiltonian.constant, *(found.mean for found in moments)])
        shots = sum(found.shots for found in moments)
        errors = [self._error(at, found) for at, found in enumerate(moments)]
        seen = math.hypot(*errors)
        error = math.hypot(seen, max(self.allowance / max(1, shots), self._hidden(moments, seen)))
        if confidence is None:
            return Estimate(energy, error, shots)
        radius = half_width(
            np.array([found.variance for found in moments]),
            np.array([found.shots for found in moments], float),
            np.array([readout.span() for readout in self.readouts]),
            confidence,
        )
        return Estimate(energy, error, shots, (energy - radius, energy + radius))

    def _hidden(self, moments: Sequence[Moments], seen: float) -> float:
        """The error that unseen outcomes would add to a circuit whose shots all agreed."""
        errors = [
            readout.unseen(found) / found.shots
            for readout, found in zip(self.readouts, moments, strict=True)
        ]
        return min(max(errors), seen * math.sqrt(MOST_HIDDEN / len(errors))) if errors else 0.0

    def _error(self, circuit: int, found: Moments) -> float:
        if found.shots > 1:
            return math.sqrt(found.variance / found.shots)
        # For any centre fixed beforehand, E (score - centre)² is at least the variance.
        if circuit not in self._model_means:
            self._model_means[circuit] = _model_mean(self.plan, circuit)
        return abs(found.mean - self._model_means[circuit])


def _model_mean(plan: Plan, circuit: int) -> float:
    """The mean score on the plan's model of the state, or 0 if the model is no state."""
    certificate = contents_of(plan).certificate
    problem, run = certificate.problem, certificate.runs[circuit]
    if not isinstance(problem.model, State) or problem.paulis is None:
        return 0.0
    context = problem.contexts[run.context]
    means = state_means(problem.model, problem.paulis[context.terms])
    if context.embedding is not None:
        means = means @ context.embedding
    return float(means @ (run.weights * readout_signs(problem, run)))
