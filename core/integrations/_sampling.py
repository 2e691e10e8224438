"""How many shots each circuit of a plan gets, and what its samples say. No SDK appears here."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..execution.estimation import Estimate
from ..model.arrays import Array, Floats, Ints, pack, row_keys, unpack
from ..model.certificate import MIN_SHOTS
from ..model.circuit import Circuit, Gate
from ..model.state import State
from ..planning.allocation import Budget
from ..plans import Measurement, Plan, contents_of

_LEAST_PILOT = 16  # shots a circuit
_UNSEEN = 3  # an outcome that n shots missed may still have the chance 3/n
_CHUNK = 4096  # outcomes scored at once


class Moments(NamedTuple):
    """The sample mean and the unbiased sample variance of one circuit's score."""

    mean: float
    variance: float
    shots: int

    @classmethod
    def of(cls, scores: Floats, frequencies: Floats, shots: int) -> "Moments":
        if shots < MIN_SHOTS:
            raise InputError(f"a circuit gave {shots} shots, and an error bar needs {MIN_SHOTS}")
        mean = float(frequencies @ scores)
        return cls(mean, float(frequencies @ (scores - mean) ** 2) * shots / (shots - 1), shots)


@dataclass(frozen=True, eq=False)
class Setting:
    """A basis change, and the parities to score over the only `qubits` that need measuring."""

    gates: list[Gate]
    qubits: list[int]
    masks: Array
    weights: Floats

    @classmethod
    def of(cls, measurement: Measurement) -> "Setting":
        assert measurement.parities is not None
        masks = unpack(measurement.parities.z, measurement.parities.qubits)
        read = np.flatnonzero(masks.any(axis=0))
        gates = (measurement.circuit or Circuit()).gates()
        return cls(gates, read.tolist(), masks[:, read], measurement.weights)

    def moments(self, bits: Array) -> Moments:
        """From a table with a row for each shot and a column for each of `qubits`."""
        bits = np.asarray(bits, np.uint8).reshape(-1, len(self.qubits))
        _, firsts, tallies = np.unique(row_keys(pack(bits)), return_index=True, return_counts=True)
        masks, scores = self.masks.T.astype(np.float32), np.empty(len(firsts))
        for start in range(0, len(firsts), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            scores[chunk] = (1 - 2 * (bits[firsts[chunk]] @ masks % 2)) @ self.weights
        return Moments.of(scores, tallies / max(1, len(bits)), len(bits))

    def all_scores(self) -> Floats:
        """Of every outcome, the first qubit most significant, by a Walsh-Hadamard transform."""
        width = len(self.qubits)
        scores = np.zeros(2**width)
        np.add.at(scores, self.masks @ (1 << np.arange(width)[::-1]), self.weights)
        for bit in range(width):
            low, high = scores.reshape(-1, 2, 2**bit).swapaxes(0, 1)
            low[...], high[...] = low + high, low - high
        return scores


class Prepared:
    """A plan, ready to run at any budget. It is `informed` if its model knows a state."""

    def __init__(self, plan: Plan) -> None:
        model = contents_of(plan).problem.model
        self.plan, self._informed = plan, not (isinstance(model, State) and model.depolarize == 1)
        self.settings = [Setting.of(measurement) for measurement in plan.measurements]
        self._costs = np.array([measurement.cost for measurement in plan.measurements])
        # Shots go as √(variance / cost), and Σ variance / shots is the predicted error squared.
        shots = np.array([measurement.shots for measurement in plan.measurements], float)
        scale = plan.predicted_error**2 / (shots @ self._costs or 1.0)
        self._variances = scale * shots**2 * self._costs

    def shots(self, budget: Budget, pilot: Sequence[Moments] = ()) -> Ints:
        """For each circuit, from the model's variances as corrected by a pilot run."""
        if not self.settings:
            return np.empty(0, int)
        if budget.shots is not None and budget.shots < (least := MIN_SHOTS * len(self.settings)):
            raise InputError(f"{budget.shots} shots are too few: the plan needs at least {least}")
        variances = self._corrected(pilot) if pilot else self._variances
        return budget.whole(budget.spread(np.sqrt(self._costs * variances), self._costs))

    def pilot_shots(self, budget: Budget) -> Ints:
        """A share of the main run that shrinks as it grows: 2·N^(2/3) of N."""
        shots = self.shots(budget)
        share = 2 / max(8, shots.sum()) ** (1 / 3)
        return np.maximum(np.ceil(share * shots), _LEAST_PILOT).astype(np.int64)

    def _corrected(self, pilot: Sequence[Moments]) -> Floats:
        _, measured, shots = np.array(pilot).T
        # Near an eigenstate the variance lies in rare outcomes, which a short run tends to miss.
        if self._informed:
            return np.maximum(measured, self._variances)
        return measured + _UNSEEN * np.maximum(measured, self._variances) / shots

    def estimate(self, moments: Sequence[Moments], pilot_shots: int) -> Estimate:
        return Estimate(
            math.fsum([self.plan.hamiltonian.constant, *(found.mean for found in moments)]),
            math.sqrt(math.fsum(found.variance / found.shots for found in moments)),
            pilot_shots + sum(found.shots for found in moments),
        )


@dataclass(frozen=True, eq=False)
class Task:
    """One expectation value. `programs[i]` is the SDK's way to run setting i on the state."""

    prepared: Prepared
    budget: Budget
    programs: Sequence[Any]


# Runs (program, shots) pairs in one batch, and gives each one's table of shots by qubits.
Sampler = Callable[[list[tuple[Any, int]]], Sequence[Array]]


def schedule(tasks: Sequence[Task], sample: Sampler, calibrate: bool) -> list[tuple[Ints, int]]:
    """Each task's shots by circuit, and how many shots a pilot run took to choose them.

    The pilot's samples stay out of the estimate: a mean over a number of shots that depends on
    those same shots would be biased.
    """
    wanted = [
        task.prepared.pilot_shots(task.budget) if calibrate and task.budget.shots is None else ()
        for task in tasks
    ]
    return [
        (task.prepared.shots(task.budget, pilot), sum(found.shots for found in pilot))
        for task, pilot in zip(tasks, _run(tasks, wanted, sample), strict=True)
    ]


def measure(tasks: Sequence[Task], sample: Sampler, calibrate: bool) -> list[Estimate]:
    """All the tasks, in at most two batches."""
    chosen = schedule(tasks, sample, calibrate)
    found = _run(tasks, [shots for shots, _ in chosen], sample)
    return [
        task.prepared.estimate(moments, spent)
        for task, moments, (_, spent) in zip(tasks, found, chosen, strict=True)
    ]


def _run(tasks: Sequence[Task], shots: Sequence[Any], sample: Sampler) -> list[list[Moments]]:
    pairs = list(zip(tasks, shots, strict=True))
    batch = [(task.programs[at], int(n)) for task, counts in pairs for at, n in enumerate(counts)]
    tables = iter(sample(batch) if batch else ())
    return [
        [setting.moments(next(tables)) for setting in task.prepared.settings[: len(counts)]]
        for task, counts in pairs
    ]
