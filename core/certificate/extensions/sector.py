"""Check in whole numbers that a combination of strings is constant on a sector.

Strings with the X-mask m have the entries ⟨b ^ m|P_j|b⟩ = phase_j · (-1)^(z_j·b). A combination k
has no entry inside the sector exactly when Σ_b |Σ_j k_j ⟨b ^ m|P_j|b⟩|² = kᵀGk is 0, summed over
the b for which b and b ^ m both lie in it. Such a b fills half of the modes that m flips in each
counted group, so the sum over b is a product of Krawtchouk polynomials.
"""

import itertools
import math
from functools import cache
from typing import Any

import numpy as np

from ...errors import demand
from ...model.arrays import Array, Floats, Ints, row_reduce, unpack
from ...model.certificate import Problem
from ...model.limits import require_memory
from ...model.paulis import Paulis
from ...model.sector import MAX_PARITIES, Sector, Shifts
from .columns import check_table

_EPSILON = float(np.finfo(float).eps)
_LARGEST_ENTRY = 2**31


def check_shifts(problem: Problem) -> None:
    if (shifts := problem.shifts) is None:
        return
    paulis, sector = problem.paulis, shifts.sector
    demand(
        paulis is not None and paulis.qubits == sector.qubits, "the sector does not fit the qubits"
    )
    assert paulis is not None
    check_table(shifts.matrix, (len(paulis), len(shifts.constants)), "the table of shifts")
    for numbers in (shifts.matrix.data, shifts.constants):
        is_whole = (np.abs(numbers) < _LARGEST_ENTRY) & (numbers == np.round(numbers))
        demand(is_whole.all(), "the sector's shifts must be whole numbers")
    sums, by_shift = SectorSums(sector), shifts.matrix.T.tocsr()
    identity = Paulis.from_labels(["I" * paulis.qubits])
    for at, constant in enumerate(shifts.constants):
        own = slice(by_shift.indptr[at], by_shift.indptr[at + 1])
        strings, weights = paulis[by_shift.indices[own]], by_shift.data[own]
        if constant:
            strings, weights = strings.extended(identity), np.append(weights, -constant)
        demand(len(strings) and (strings.x == strings.x[0]).all(), f"shift {at} mixes X-masks")
        demand(sums.vanishes(strings, weights), f"shift {at} is not constant on the sector")


def without_shifts(shifts: Shifts | None, residual: Any, rounding: Any) -> tuple[Any, Any]:
    """What is left of h - Ax after the nearest K z, and a bound on its rounding. Any z will do."""
    if shifts is None:
        return residual, rounding
    amounts, terms = shifts.amounts(residual), np.diff(shifts.matrix.indptr).max(initial=0)
    sizes = abs(shifts.matrix) @ abs(amounts) + abs(residual)
    return residual - shifts.matrix @ amounts, rounding + (terms + 2) * _EPSILON * sizes


def constrained(shifts: Shifts, witness: Any) -> tuple[Any, float]:
    """The witness moved onto Kᵀy = 0, and a bound on each entry of what is left of Kᵀy."""
    moved = witness - shifts.matrix @ shifts.amounts(witness)
    transposed = shifts.matrix.T.tocsr()
    rounding = (np.diff(transposed.indptr).max(initial=0) + 1) * _EPSILON
    left = abs(transposed @ moved) + rounding * (abs(transposed) @ abs(moved))
    return moved, float(left.max()) if len(shifts.constants) else 0.0


class SectorSums:
    """Sums over the basis states of a sector, in Python's unbounded integers."""

    def __init__(self, sector: Sector) -> None:
        demand(len(sector.parities) <= MAX_PARITIES, "the sector has too many parities")
        self._sector, qubits = sector, sector.qubits
        counted = [unpack(group.z, qubits) for group in sector.counted]
        stacked = np.vstack([np.zeros((0, qubits), np.uint8), *counted])
        self._basis, self._inverse = _completed(stacked)
        self._groups = np.split(
            np.arange(qubits), np.cumsum([len(group) for group in counted], dtype=int)
        )
        self._counts = [int(sector.occupations(group).sum()) for group in sector.counted]
        choices = np.array(list(itertools.product((0, 1), repeat=len(sector.parities))), int)
        choices = choices.reshape(2 ** len(sector.parities), -1)
        self._products = self._in_occupations(choices @ unpack(sector.parities.z, qubits))
        self._product_signs = 1 - 2 * (choices @ sector.occupations(sector.parities)[0] % 2)

    def vanishes(self, strings: Paulis, weights: Floats) -> bool:
        whole = np.array([int(weight) for weight in weights], object)
        return bool(whole @ self.gram(strings) @ whole == 0)

    def gram(self, strings: Paulis) -> Array:
        """G, up to a positive factor, for strings of one X-mask."""
        qubits, size = strings.qubits, len(strings)
        require_memory(size**2 * (3 * qubits + 100), "checking the sector's shifts")
        gram = np.zeros((size, size), object)
        if self._sector.occupations(self._sector.parities, strings.x[:1]).any():
            return gram  # the mask breaks a parity, so no b is left
        flipped = self._basis @ unpack(strings.x[:1], qubits)[0] % 2 == 1
        modes = self._in_occupations(unpack(strings.z, qubits))
        pairs = modes[:, None] ^ modes
        # The projector on the parities is the mean of their products, each with its sign.
        for product, sign in zip(self._products, self._product_signs.tolist(), strict=True):
            gram += sign * self._sums(pairs ^ product, flipped)
        phases = strings.phases()
        return gram * (phases[:, None].conj() * phases).real.astype(int)

    def _in_occupations(self, masks: Array) -> Array:
        return (masks.astype(int) @ self._inverse % 2).astype(bool)

    def _sums(self, modes: Array, flipped: Array) -> Array:
        """Σ over the occupations o with the right counts, before and after, of (-1)^(modes·o)."""
        total = (~modes[..., self._groups[-1]].any(axis=-1)).astype(int).astype(object)
        for group, count in zip(self._groups, self._counts, strict=False):
            moving, staying = group[flipped[group]], group[~flipped[group]]
            if len(moving) % 2:
                return 0 * total
            for part, ones in ((moving, len(moving) // 2), (staying, count - len(moving) // 2)):
                total = total * _krawtchouk(len(part), ones)[modes[..., part].sum(axis=-1)]
        return total


@cache
def _krawtchouk(size: int, ones: int) -> Array:
    """For each s: Σ over the strings of `size` bits with so many ones, of (-1)^(ones among s)."""
    return np.array(
        [
            sum(
                (-1) ** j * math.comb(s, j) * math.comb(size - s, ones - j) for j in range(ones + 1)
            )
            for s in range(size + 1)
        ],
        object,
    )


def _completed(rows: Array) -> tuple[Ints, Ints]:
    """An invertible matrix over GF(2) that begins with these rows, and its inverse."""
    size = rows.shape[1]
    work = np.hstack([rows.T, np.eye(size, dtype=np.uint8)])
    pivots = row_reduce(work)
    demand(pivots[: len(rows)] == list(range(len(rows))), "the counted strings are not independent")
    basis = np.vstack([rows, np.eye(size, dtype=np.uint8)])[pivots].astype(int)
    inverse = work[:, len(rows) :].T.astype(int)
    demand(
        (basis @ inverse % 2 == np.eye(size)).all(), "the sector's strings could not be inverted"
    )
    return basis, inverse
