"""From counts to an energy and its standard error."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..certificate.readout import parity_values
from ..errors import InputError
from ..formats.counts import as_counts
from ..formats.counts_record import Counts
from ..formats.files import PathLike
from ..model.certificate import MIN_SHOTS
from ..plans import Plan, as_plan

_CHUNK = 4096  # outcomes scored at once


@dataclass(frozen=True)
class Estimate:
    """`standard_error` is the sampling error alone: it knows nothing of a device's noise."""

    energy: float
    standard_error: float
    shots: int


def matching_counts(plan: Plan, counts: Any, bit_order: str | None = None) -> Counts:
    names = [measurement.name for measurement in plan.measurements]
    found = as_counts(counts, names=names, qubits=plan.hamiltonian.qubits, bit_order=bit_order)
    if found.plan not in (None, plan.fingerprint):
        raise InputError("the counts were taken with the circuits of another plan")
    return found


def estimate(plan: Plan | PathLike, counts: Any, *, bit_order: str | None = None) -> Estimate:
    """The unbiased estimate of ⟨H⟩ from the shots that were really taken.

    Each shot is scored whole, so the error includes the covariance of terms that share it.
    `counts` is a file, or anything that docs/formats.md lists; `bit_order` is shotcert or qiskit.
    """
    plan = as_plan(plan)
    found = matching_counts(plan, counts, bit_order)
    means, variances = [plan.hamiltonian.constant], []
    for measurement in plan.measurements:
        outcomes, parities = found.circuits[measurement.name], measurement.parities
        assert parities is not None
        bits, tallies = list(outcomes), np.array(list(outcomes.values()), float)
        if (shots := tallies.sum()) < MIN_SHOTS:
            raise InputError(
                f"circuit {measurement.name} has 1 shot, and an error bar needs {MIN_SHOTS}"
            )
        chunks = (bits[start : start + _CHUNK] for start in range(0, len(bits), _CHUNK))
        scores = np.concatenate([parity_values(c, parities) @ measurement.weights for c in chunks])
        means.append(mean := tallies @ scores / shots)
        variances.append(tallies @ (scores - mean) ** 2 / (shots - 1) / shots)
    return Estimate(math.fsum(means), math.sqrt(math.fsum(variances)), found.shots)
