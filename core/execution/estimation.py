"""From counts to an energy and its standard error."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..certificate.schedule import dropped_bias
from ..errors import InputError
from ..formats.counts import Layout, as_counts
from ..formats.counts_record import Counts
from ..formats.files import PathLike
from ..plans import Plan, as_plan, contents_of, device_under, rounded
from .intervals import check_confidence
from .packing import every_packing, shots_by_circuit
from .results import Estimate, Estimates, each_of
from .reweighting import with_device, with_shots, without_sector
from .scoring import Scorer, Tally
from .symmetry_checks import SymmetryBreaks, symmetry_breaks, with_breaks

log = logging.getLogger("shotcert")

_MOVED_SHOTS = 0.05  # the share on other circuits than planned that rounding or losses explain
# A sample variance that rests on rare outcomes is rough, and a model's margin makes it low.
_JUDGED_SHOTS = 1000
_FAR_BELOW, _FAR_ABOVE = 0.3, 2.0


def matching_counts(plan: Plan, counts: Any, bit_order: str | None = None) -> Counts:
    """The counts of each of the plan's circuits, with a packed schedule's copies pooled."""

    def layouts() -> list[Layout]:
        return [[(piece.name, piece.shots) for piece in each] for each in every_packing(plan)]

    names = [measurement.name for measurement in plan.measurements]
    qubits = plan.qubits
    found = as_counts(counts, names=names, qubits=qubits, bit_order=bit_order, layouts=layouts)
    if found.plan not in (None, plan.fingerprint):
        raise InputError("the counts were taken with the circuits of another plan")
    if found.plan is None and _look_foreign(plan, found):
        log.warning(
            "the counts' shots are not spread as this plan's: if they are from another plan's "
            "circuits, the result is wrong"
        )
    return found


def _look_foreign(plan: Plan, counts: Counts) -> bool:
    """Counts that name no plan can only be told by their shots. Equal shots tell nothing."""
    shots = [sum(outcomes.values()) for outcomes in counts.circuits.values()]
    if len(set(shots)) < 2:
        return False
    planned = np.array([measurement.shots for measurement in plan.measurements])
    moved = np.abs(np.divide(shots, sum(shots)) - planned / planned.sum()).sum() / 2
    return moved > _MOVED_SHOTS and shots not in map(shots_by_circuit, every_packing(plan))


def estimate(
    plan: Plan | PathLike,
    counts: Any,
    *,
    bit_order: str | None = None,
    confidence: float | None = None,
    device: Any = None,
    covariance: bool = False,
) -> Any:
    """The unbiased estimate from the shots that were really taken: an `Estimate`, or `Estimates`
    for a plan of several observables, with their `covariance` matrix if asked.

    Each shot is scored whole, so the error includes the covariance of terms that share it.
    `counts` is a file, or anything that docs/formats.md lists; `bit_order` is shotcert or qiskit.
    With `confidence`, such as 0.95, the result has an interval that holds with that probability.
    With `device`, such as a newer fit, its noise is undone in place of the plan's device's.
    """
    check_confidence(confidence)
    plan = as_plan(plan)
    if covariance and plan.observables is None:
        raise InputError("a covariance matrix needs a plan for several observables")
    tallies = circuit_tallies(plan, counts, bit_order)
    run = _as_run(plan, [tally.shots for tally in tallies])
    if device is not None:
        run = with_device(run, device_under(plan, device))
    breaks = symmetry_breaks(run, tallies)
    if breaks is None or confidence is None:
        result = _scored(run, tallies, confidence, covariance)
    else:
        result = _on_any_state(run, tallies, breaks, confidence, covariance)
    result = replace(result, remarks=(*_remarks(plan, run, result), *result.remarks))
    return with_breaks(result, breaks, [each.standard_error for each in each_of(result)])


def _scored(
    plan: Plan, tallies: Sequence[Tally], confidence: float | None, covariance: bool = False
) -> Estimate | Estimates:
    scorer = Scorer(plan)
    read = [tally.on(r.qubits) for r, tally in zip(scorer.readouts, tallies, strict=True)]
    return scorer.estimate(read, confidence, covariance)


def _on_any_state(
    plan: Plan,
    tallies: Sequence[Tally],
    breaks: SymmetryBreaks,
    confidence: float,
    covariance: bool,
) -> Estimate | Estimates:
    """For a plan in a sector, with intervals that hold outside it too.

    One interval has the bias that the broken share allows. The other scores the same shots with no
    sector. Both hold together, so their common part does.
    """
    failure = (1 - confidence) / 3
    result = _scored(plan, tallies, 1 - failure, covariance)
    plain = _scored(
        without_sector(plan, [m.shots for m in plan.measurements]), tallies, 1 - failure
    )
    biases, intervals = breaks.biases(breaks.weight_outside(failure)).tolist(), []
    for own, other, bias in zip(each_of(result), each_of(plain), biases, strict=True):
        assert own.interval is not None and other.interval is not None
        low = max(own.interval[0] - bias, other.interval[0])
        high = min(own.interval[1] + bias, other.interval[1])
        intervals.append((min(low, own.energy), max(high, own.energy)))
    remarks = ("The interval also covers the bias of a state that is outside the sector.",)
    if isinstance(result, Estimate):
        return replace(result, interval=intervals[0], remarks=remarks)
    return replace(
        result, intervals=dict(zip(result.values, intervals, strict=True)), remarks=remarks
    )


def circuit_tallies(plan: Plan, counts: Any, bit_order: str | None = None) -> list[Tally]:
    found = matching_counts(plan, counts, bit_order)
    return [Tally.of_counts(outcomes, plan.qubits) for outcomes in found.circuits.values()]


def _remarks(plan: Plan, run: Plan, result: Estimate | Estimates) -> Iterator[str]:
    """What the error bar does not cover, and whether the plan's promise held."""
    problem = contents_of(plan).problem
    if bias := dropped_bias(problem):
        yield f"The dropped terms can move the value by up to {rounded(bias, +1, 3)} more."
    if run.device is not None and run.device.uncertainty is None:
        yield "The device's rates are taken as exact: `shotcert probe` measures them."
    if isinstance(result, Estimate):
        seen = result.sampling_error**2
    else:
        assert problem.columns is not None
        errors = np.array([each.sampling_error for each in each_of(result)])
        seen = problem.columns.combined(errors**2)
    is_judged = result.shots >= _JUDGED_SHOTS and not contents_of(plan).notes.pilot
    predicted = plan.predicted_error**2 * plan.shots / result.shots if is_judged else 0.0
    if predicted and not _FAR_BELOW < seen / predicted < _FAR_ABOVE:
        yield (
            f"The variance seen is {seen / predicted:.3g} times the plan's prediction. If the "
            "counts are this plan's and in the right bit order, the state is not the one planned "
            "for. That alone causes no bias, and "
            "`shotcert refine PLAN COUNTS -o PLAN` plans for the state that was seen."
        )


def _as_run(plan: Plan, shots: list[int]) -> Plan:
    """A packed schedule is scored with the weights that it was exported with.

    Other shots keep the plan's weights: they may have been chosen by looking at the outcomes.
    """
    if shots == [measurement.shots for measurement in plan.measurements]:
        return plan
    packed = any(shots == shots_by_circuit(packing) for packing in every_packing(plan))
    return with_shots(plan, shots) if packed else plan
