"""From counts to an energy and its standard error."""

from typing import Any

from ..errors import InputError
from ..formats.counts import Layout, as_counts
from ..formats.counts_record import Counts
from ..formats.files import PathLike
from ..plans import Plan, as_plan
from .intervals import check_confidence
from .packing import every_packing, shots_by_circuit
from .reweighting import with_shots
from .scoring import Estimate, Scorer, Tally


def matching_counts(plan: Plan, counts: Any, bit_order: str | None = None) -> Counts:
    """The counts of each of the plan's circuits, with a packed schedule's copies pooled."""

    def layouts() -> list[Layout]:
        return [[(piece.name, piece.shots) for piece in each] for each in every_packing(plan)]

    names = [measurement.name for measurement in plan.measurements]
    qubits = plan.hamiltonian.qubits
    found = as_counts(counts, names=names, qubits=qubits, bit_order=bit_order, layouts=layouts)
    if found.plan not in (None, plan.fingerprint):
        raise InputError("the counts were taken with the circuits of another plan")
    return found


def estimate(
    plan: Plan | PathLike,
    counts: Any,
    *,
    bit_order: str | None = None,
    confidence: float | None = None,
) -> Estimate:
    """The unbiased estimate of ⟨H⟩ from the shots that were really taken.

    Each shot is scored whole, so the error includes the covariance of terms that share it.
    `counts` is a file, or anything that docs/formats.md lists; `bit_order` is shotcert or qiskit.
    With `confidence`, such as 0.95, the result has an `interval` that holds with that probability.
    """
    check_confidence(confidence)
    plan = as_plan(plan)
    found = matching_counts(plan, counts, bit_order)
    tallies = [Tally.of_counts(each, plan.hamiltonian.qubits) for each in found.circuits.values()]
    scorer = Scorer(_as_run(plan, [tally.shots for tally in tallies]))
    moments = [
        readout.moments(Tally(tally.bits[:, readout.qubits], tally.counts))
        for readout, tally in zip(scorer.readouts, tallies, strict=True)
    ]
    return scorer.estimate(moments, confidence)


def _as_run(plan: Plan, shots: list[int]) -> Plan:
    """A packed schedule is scored with the weights that it was exported with.

    Other shots keep the plan's weights: they may have been chosen by looking at the outcomes.
    """
    if shots == [measurement.shots for measurement in plan.measurements]:
        return plan
    packed = any(shots == shots_by_circuit(packing) for packing in every_packing(plan))
    return with_shots(plan, shots) if packed else plan
