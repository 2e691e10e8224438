"""The one scorer: from outcomes to each circuit's moments, and from those to an `Estimate`."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..certificate.schedule import dropped_bias, readout_factors
from ..errors import InputError
from ..kernels.covariance.state_covariance import state_means
from ..model.arrays import Array, Floats, Ints, pack, pack_strings, row_keys, table_strings, unpack
from ..model.device import Device
from ..model.limits import require_memory
from ..model.mps import KnownState
from ..model.observables import as_dense_columns
from ..plans import Measurement, Plan, contents_of, schedule_constants
from .intervals import half_width
from .results import Estimate, Estimates
from .sensitivity import Slopes

_CHUNK = 4096  # outcomes scored at once, which bounds the memory
_LISTED_SCORES = 2**16  # up to here it is quick to score every outcome
_TINY = 1e-300  # a bit's value may be 0 where its readout is very uneven
# The error bar counts this many outcomes that were not seen. With two, a count of rare events
# lies within two standard errors of its mean at least 94% of the time, whatever that mean is.
UNSEEN_OUTCOMES = 2
# A circuit whose shots all agreed is taken to hide at most this many times the variance of an
# average circuit. Without a limit, the lightest of many circuits would set the whole error bar.
MOST_HIDDEN = 12
_MANY_DRAWS = 32  # from fewer, their spread is too rough to stand alone
_ROUNDING = 1e-12  # scores this close, for their size, are equal


class Tally(NamedTuple):
    """A row of `bits` for each outcome, and how many shots gave it. Rows may repeat.

    If the shots come from several random copies of a circuit, `draws` says from which.
    """

    bits: Array
    counts: Ints
    draws: Ints | None = None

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
        bits, counts, draws = zip(*tallies, strict=True)
        is_drawn = all(own is not None for own in draws)
        return cls(
            np.concatenate(bits),
            np.concatenate(counts),
            np.concatenate(draws) if is_drawn else None,
        )

    def drawn(self, draw: int) -> "Tally":
        return self._replace(draws=np.full(len(self.counts), draw))

    def followed_by(self, later: "Tally") -> "Tally":
        """Pooled with the shots of a later call, whose draws are other ones."""
        if self.draws is not None and later.draws is not None:
            later = later._replace(draws=later.draws + self.draws.max(initial=0) + 1)
        return Tally.pooled([self, later])

    def on(self, qubits: Sequence[int]) -> "Tally":
        return self._replace(bits=self.bits[:, qubits])

    def by_outcome(self) -> dict[str, int]:
        """The counts by bit string, with repeated rows added up."""
        counts = Counter[str]()
        for bits, count in zip(table_strings(self.bits, "01"), self.counts.tolist(), strict=True):
            counts[bits] += count
        return dict(counts)

    @property
    def shots(self) -> int:
        return round(float(self.counts.sum()))


def mean_and_variance(tally: Tally, scores: Floats) -> tuple[Floats, Floats]:
    """The mean of each column, and the shots times its variance, with any spread between draws."""
    mean = tally.counts @ scores / tally.counts.sum()
    within = tally.counts @ (scores - mean) ** 2 / max(tally.shots - 1, 1)
    if tally.draws is None:
        return mean, within
    distinct, draws = np.unique(tally.draws, return_inverse=True)
    sums = np.zeros((len(distinct), scores.shape[1]))
    np.add.at(sums, draws, tally.counts[:, None] * (scores - mean))
    between = (sums**2).sum(axis=0) / tally.shots * len(sums) / max(len(sums) - 1, 1)
    return mean, between if len(sums) >= _MANY_DRAWS else np.maximum(between, within)


class Moments(NamedTuple):
    """The sample mean and the unbiased sample variance of a circuit's score, or 0 without one.

    Each has an entry for every observable.
    """

    mean: Floats
    variance: Floats
    shots: int


@dataclass(frozen=True, eq=False)
class Readout:
    """A circuit's scores: weighted parities, as `masks` over the only `qubits` that it reads.

    `weights` is parities by `columns`, the observables that this circuit adds to. `values` has the
    value of the outcomes 0 and 1 on each of the qubits.
    """

    qubits: list[int]
    masks: Array
    columns: Ints
    weights: Floats
    values: Floats
    observables: int

    @classmethod
    def of(cls, measurement: Measurement, device: Device | None, observables: int) -> "Readout":
        assert measurement.parities is not None
        masks = unpack(measurement.parities.z, measurement.parities.qubits)
        read = np.flatnonzero(masks.any(axis=0))
        values = np.tile([1.0, -1.0], (len(read), 1)) if device is None else device.bit_values[read]
        columns, weights = as_dense_columns(measurement.weights)
        return cls(read.tolist(), masks[:, read], columns, weights, values, observables)

    def parities(self, bits: Array, masks: Array) -> Floats:
        """Outcomes by masks: the product of the bits' values. Both have a column for each qubit."""
        read = self.values[np.arange(len(self.qubits)), bits]
        signs = 1 - 2 * ((read < 0).astype(np.float32) @ masks.T.astype(np.float32) % 2)
        if (np.abs(self.values) == 1).all():
            return signs
        return signs * np.exp(np.log(np.maximum(np.abs(read), _TINY)) @ masks.T)

    def parity_means(self, tally: Tally, masks: Array) -> Floats:
        chunks = (slice(start, start + _CHUNK) for start in range(0, len(tally.bits), _CHUNK))
        totals = (tally.counts[at] @ self.parities(tally.bits[at], masks) for at in chunks)
        return sum(totals, np.zeros(len(masks))) / tally.counts.sum()

    def scores(self, bits: Array) -> Floats:
        """Outcomes by `columns`."""
        scores = np.empty((len(bits), len(self.columns)))
        for start in range(0, len(bits), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            scores[chunk] = self.parities(bits[chunk], self.masks) @ self.weights
        return scores

    def all_scores(self) -> Floats:
        """Of every outcome, the first qubit most significant, by a Walsh-Hadamard transform."""
        width = len(self.qubits)
        scores = np.zeros((2**width, len(self.columns)))
        np.add.at(scores, self.masks @ (1 << np.arange(width)[::-1]), self.weights)
        for qubit, (zero, one) in enumerate(self.values):
            unread, read = scores.reshape(2**qubit, 2, -1).swapaxes(0, 1)
            unread[...], read[...] = unread + zero * read, unread + one * read
        return scores

    def moments(self, tally: Tally) -> Moments:
        mean, variance = np.zeros((2, self.observables))
        if tally.shots:
            found = mean_and_variance(tally, self.scores(tally.bits))
            mean[self.columns], variance[self.columns] = found
        return Moments(mean, variance, tally.shots)

    def span(self) -> Floats:
        """No two outcomes differ by more than this in an observable's score."""
        if 2 ** len(self.qubits) * len(self.columns) > _LISTED_SCORES:
            return self.reach
        span = np.zeros(self.observables)
        span[self.columns] = np.ptp(self.all_scores(), axis=0)
        return span

    def unseen(self, moments: Moments) -> Floats:
        """If n shots all agreed, this over n is the error that other outcomes could hide."""
        agreed = (moments.shots > 1) & (moments.variance**0.5 <= _ROUNDING * self.reach)
        return UNSEEN_OUTCOMES**0.5 * self.reach * agreed

    @cached_property
    def reach(self) -> Floats:
        """A bound on the span that needs no listing."""
        largest = np.exp(self.masks @ np.log(np.abs(self.values).max(axis=1)))
        reach = np.zeros(self.observables)
        reach[self.columns] = 2 * largest @ np.abs(self.weights)
        return reach


class Scorer:
    """Prepare a plan once, then score any number of runs of it.

    A tally has a column for each of the `qubits` of its circuit's readout.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, problem = plan, contents_of(plan).problem
        if contents_of(plan).notes.probe:
            raise InputError("a probe estimates nothing: give its counts to `shotcert fit-device`")
        self.names = problem.columns.names if problem.columns else None
        self.constants = schedule_constants(plan)
        count = len(self.constants)
        self.readouts = [Readout.of(found, plan.device, count) for found in plan.measurements]
        # An outcome that flips a term h_i moves a score by 2·h_i, so a typical one by 2‖h‖₂.
        if problem.columns is None:
            jumps = 2 * np.array([math.hypot(*problem.target)])
        else:
            jumps = 2 * np.sqrt(problem.columns.matrix.power(2).sum(axis=0))
        self.allowances = UNSEEN_OUTCOMES**0.5 * jumps  # over the shots, the least error bars
        self._model_means: dict[int, Floats] = {}

    def estimate(
        self, tallies: Sequence[Tally], confidence: float | None = None, covariance: bool = False
    ) -> Estimate | Estimates:
        """From the outcomes of each circuit. docs/estimates.md explains the error bar."""
        for measurement, tally in zip(self.plan.measurements, tallies, strict=True):
            if not tally.shots:
                raise InputError(
                    f"no shots came back from circuit {measurement.name}, so its terms have no "
                    "value: if shots are postselected, ask for more"
                )
        moments = [r.moments(tally) for r, tally in zip(self.readouts, tallies, strict=True)]
        means = np.array([self.constants, *(found.mean for found in moments)])
        values, shots = list(map(math.fsum, means.T)), sum(tally.shots for tally in tallies)
        shifts = self.calibration_shifts(tallies)
        calibration = np.hypot.reduce(shifts, axis=0, initial=0.0)
        errors = np.hypot(self._sampling_errors(moments), calibration)
        intervals = None if confidence is None else self._intervals(values, moments, confidence)
        if self.names is None:
            interval = intervals[0] if intervals else None
            return Estimate(values[0], float(errors[0]), shots, interval, float(calibration[0]))

        def by_name(entries: Iterable[Any]) -> dict[str, Any]:
            return dict(zip(self.names or (), entries, strict=True))

        return Estimates(
            by_name(values),
            by_name(errors.tolist()),
            shots,
            by_name(intervals) if intervals else None,
            by_name(calibration.tolist()),
            self._covariance(tallies, shifts, errors) if covariance else None,
        )

    def _sampling_errors(self, moments: Sequence[Moments]) -> Floats:
        if not moments:
            return np.zeros(len(self.constants))
        errors = np.array([self._error(at, found) for at, found in enumerate(moments)])
        seen = np.hypot.reduce(errors, axis=0, initial=0.0)
        pairs = list(zip(self.readouts, moments, strict=True))
        # What unseen outcomes would add to a circuit whose shots all agreed.
        hidden = np.max([readout.unseen(found) / found.shots for readout, found in pairs], axis=0)
        readers, shots = np.zeros((2, len(seen)))
        for readout, found in pairs:
            readers[readout.columns] += 1
            shots[readout.columns] += found.shots
        # The allowances stand in for what this limit takes away.
        limit = seen * np.sqrt(MOST_HIDDEN / np.maximum(readers, 1))
        hidden = np.where(self.allowances > 0, np.minimum(hidden, limit), hidden)
        return np.hypot(seen, np.maximum(self.allowances / np.maximum(shots, 1), hidden))

    def _error(self, circuit: int, found: Moments) -> Floats:
        if found.shots > 1:
            return np.sqrt(found.variance / found.shots)
        # For any centre fixed beforehand, E (score - centre)² is at least the variance.
        return np.abs(found.mean - self.model_mean(circuit))

    def model_mean(self, circuit: int) -> Floats:
        """The mean score on the plan's model of the state, or 0 if the model is no state."""
        certificate = contents_of(self.plan).certificate
        problem, run = certificate.problem, certificate.runs[circuit]
        if not isinstance(problem.model, KnownState) or problem.paulis is None:
            return np.zeros(len(self.constants))
        if circuit not in self._model_means:
            context = problem.contexts[run.context]
            means = state_means(problem.model, problem.paulis[context.terms])
            if context.embedding is not None:
                means = means @ context.embedding
            mean = (means * readout_factors(problem, run)) @ run.weights
            self._model_means[circuit] = np.atleast_1d(mean)
        return self._model_means[circuit]

    def calibration_shifts(self, tallies: Sequence[Tally]) -> Floats:
        """Rates by observables: how far one standard error of each fitted rate moves each value."""
        device = self.plan.device
        if device is None or device.uncertainty is None:
            return np.zeros((0, len(self.constants)))
        slopes = Slopes.zero(device, self.constants.shape)
        for found, readout, tally in zip(
            self.plan.measurements, self.readouts, tallies, strict=True
        ):
            assert found.circuit is not None and found.parities is not None

            def means(bits: Array, readout: Readout = readout, tally: Tally = tally) -> Floats:
                return readout.parity_means(tally, bits[:, readout.qubits])

            weights = found.weights if self.names else found.weights[:, None]
            slopes.add(device, found.circuit, found.parities, weights, means)
        return slopes.shifts(device.uncertainty)

    def _intervals(
        self, values: Sequence[float], moments: Sequence[Moments], confidence: float
    ) -> list[tuple[float, float]]:
        shots, shape = np.array([found.shots for found in moments], float), (-1, len(values))
        variances = np.reshape([found.variance for found in moments], shape).T
        spans = np.reshape([readout.span() for readout in self.readouts], shape).T
        radii = (half_width(v, shots, s, confidence) for v, s in zip(variances, spans, strict=True))
        bias = dropped_bias(contents_of(self.plan).problem)
        return [(v - r - bias, v + r + bias) for v, r in zip(values, radii, strict=True)]

    def _covariance(self, tallies: Sequence[Tally], shifts: Floats, errors: Floats) -> Floats:
        """The allowances for unseen outcomes go on the diagonal, which keeps it semidefinite."""
        require_memory(24 * len(errors) ** 2, "the covariance matrix of the observables")
        matrix = shifts.T @ shifts
        for at, (readout, tally) in enumerate(zip(self.readouts, tallies, strict=True)):
            scores, shots = readout.scores(tally.bits), tally.shots
            if shots > 1:
                centred = (scores - tally.counts @ scores / shots) / math.sqrt(shots * (shots - 1))
            else:
                centred = scores - self.model_mean(at)[readout.columns]
            matrix[np.ix_(readout.columns, readout.columns)] += (centred.T * tally.counts) @ centred
        np.fill_diagonal(matrix, errors**2)
        return matrix
