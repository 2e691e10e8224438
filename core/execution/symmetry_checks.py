"""How often the shots broke a symmetry that the plan's sector declares."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..model.arrays import Array, unpack
from ..model.circuit import Circuit
from ..model.paulis import Paulis
from ..model.sector import MAX_PARITIES, Sector
from ..plans import Plan, contents_of
from .noisy_outcomes import OutcomeNoise
from .scoring import Tally

log = logging.getLogger("shotcert")

_RESAMPLED = 4000  # shots a circuit on which the device's noise is tried
_MODEL_SLACK = 1.05  # what the device explains is itself found by sampling
_SURPRISING = 4  # standard deviations


@dataclass(frozen=True)
class SymmetryBreaks:
    """Of the `checked` shots, whose circuits read a symmetry, `broken` had the wrong value.

    `expected` is how many the plan's device explains.
    """

    checked: int
    broken: int
    expected: float

    @property
    def is_surprising(self) -> bool:
        explained = _MODEL_SLACK * self.expected
        return self.broken > explained + _SURPRISING * math.sqrt(explained)


def symmetry_breaks(
    plan: Plan, tallies: Sequence[Tally], measured: Sequence[Sequence[int]] | None = None
) -> SymmetryBreaks | None:
    """None without a sector. A tally has a column for each `measured` qubit, or else for all."""
    if (shifts := contents_of(plan).problem.shifts) is None:
        return None
    checked, broken, expected, random = 0, 0, 0.0, np.random.default_rng(0)
    measured = measured or [range(plan.qubits)] * len(tallies)
    for measurement, tally, qubits in zip(plan.measurements, tallies, measured, strict=True):
        circuit = measurement.circuit or Circuit()
        tests = _readable(shifts.sector, circuit) if circuit.is_clifford else []
        tests = [test for test in tests if not np.delete(test.masks, qubits, axis=1).any()]
        if not tests:
            continue
        bits = np.zeros((len(tally.bits), plan.qubits), np.uint8)
        bits[:, qubits] = tally.bits
        breaks = _breaks(tests, bits)
        checked += tally.shots
        broken += int(tally.counts @ breaks)
        if plan.device is not None and (good := tally.counts * ~breaks).any():
            # The shots that passed stand for the outcomes that the device would give without noise.
            drawn = bits[random.choice(len(good), _RESAMPLED, p=good / good.sum())]
            noisy = OutcomeNoise(plan.device, circuit, measurement.name).on_shots(drawn, random)
            expected += tally.shots * float(_breaks(tests, noisy).mean())
    return SymmetryBreaks(checked, broken, expected)


def with_breaks(result: Any, breaks: SymmetryBreaks | None) -> Any:
    """The estimate or estimates with a remark on the breaks, and a warning if they surprise."""
    if breaks is None or not breaks.checked:
        return result
    share = breaks.broken / breaks.checked
    remark = f"{share:.2%} of the {breaks.checked:,} shots that read a symmetry broke it"
    if breaks.expected:
        remark += f", and the device's noise explains {breaks.expected / breaks.checked:.2%}"
    if breaks.is_surprising:
        cause = "the state leaves its sector"
        if breaks.expected:
            cause += " or the device's rates are wrong"
        log.warning("%s: %s, so the estimate is biased", remark, cause)
        remark += f". So {cause}, and the estimate is BIASED: plan without --sector"
    return replace(result, remarks=(*result.remarks, f"{remark}."), broke_symmetry=share)


class _Test(NamedTuple):
    """Holds if `wanted` of these parities of the bits, each flipped by its offset, are odd."""

    masks: Array
    offsets: Array
    wanted: int


def _readable(sector: Sector, circuit: Circuit) -> list[_Test]:
    """The counts that the circuit reads whole, and every product of parities that it reads."""
    totals = (np.bitwise_xor.reduce(group.z) for group in sector.counted)
    products = np.zeros((1, sector.parities.z.shape[1]), np.uint64)
    for word in [*sector.parities.z, *totals][:MAX_PARITIES]:
        products = np.vstack([products, products ^ word])
    parities = Paulis(sector.qubits, np.zeros_like(products[1:]), products[1:])
    read = parities[circuit.reads(parities)]
    groups = [group for group in sector.counted if circuit.reads(group).all()]
    tests = []
    for strings in [*groups, *(read[at : at + 1] for at in range(len(read)))]:
        images, signs = circuit.conjugate(strings)
        masks = unpack(images.z, sector.qubits)
        tests.append(_Test(masks, signs < 0, int(sector.occupations(strings).sum())))
    return tests


def _breaks(tests: Sequence[_Test], bits: Array) -> Array:
    counts = (((bits @ test.masks.T + test.offsets) % 2).sum(axis=1) for test in tests)
    return np.any([found != test.wanted for found, test in zip(counts, tests, strict=True)], axis=0)
