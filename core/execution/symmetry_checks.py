"""How often the shots broke a symmetry that the plan's sector declares."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model.arrays import Array, unpack
from ..model.circuit import Circuit
from ..model.paulis import Paulis
from ..model.sector import MAX_PARITIES, Sector
from ..plans import Plan, contents_of
from .noisy_outcomes import OutcomeNoise
from .scoring import Tally

_RESAMPLED = 4000  # shots a circuit on which the device's noise is tried
_MODEL_SLACK = 1.25  # rates are seldom known better than this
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


def symmetry_breaks(plan: Plan, tallies: Sequence[Tally]) -> SymmetryBreaks | None:
    """None without a sector. The tallies have a column for every qubit."""
    if (shifts := contents_of(plan).problem.shifts) is None:
        return None
    checked, broken, expected, random = 0, 0, 0.0, np.random.default_rng(0)
    for measurement, tally in zip(plan.measurements, tallies, strict=True):
        circuit = measurement.circuit or Circuit()
        if not circuit.is_clifford or not (tests := _readable(shifts.sector, circuit)):
            continue
        breaks = _breaks(tests, tally.bits)
        checked += tally.shots
        broken += int(tally.counts @ breaks)
        if plan.device is not None and (good := tally.counts * ~breaks).any():
            # The shots that passed stand for the outcomes that the device would give without noise.
            drawn = tally.bits[random.choice(len(good), _RESAMPLED, p=good / good.sum())]
            noisy = OutcomeNoise(plan.device, circuit, measurement.name).on_shots(drawn, random)
            expected += tally.shots * float(_breaks(tests, noisy).mean())
    return SymmetryBreaks(checked, broken, expected)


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
