"""Telling floating-point rounding from a small term that somebody meant."""

from collections.abc import Iterable, Sequence

import numpy as np

from ...model.arrays import Array, Floats

_EPSILON = float(np.finfo(float).eps)
# Of the largest entry. A transformation of orbitals leaves a few ε where the true value is 0.
_RESOLUTION = 64 * _EPSILON
# Of the largest entry. An SCF run without symmetry mixes orbitals of different symmetry this much.
_SYMMETRY_RESOLUTION = 1e-12
# Of the largest entry. The worst of that mixing stays below this, and so does not hide a symmetry.
_BREAKS_SYMMETRY = 1e-10
# No integral of a light molecule is larger, in hartree. An entry past it may be a penalty, which
# says nothing about the precision of the others.
_LARGEST_SCALE = 100.0
# Of the sum of the parts' sizes: the error of the addition itself.
_ADDITION_ERROR = 16 * _EPSILON
# Of the same sum: a result this small has lost half its digits, so its parts have cancelled.
_CANCELLED = _EPSILON**0.5
# People write 2.5e-14, and rounding writes 2.3575299028703285e-16.
_TYPED_DIGITS = 5


def resolution(arrays: Iterable[Array]) -> float:
    """The rounding error that each number may carry, if they were all computed together."""
    return _RESOLUTION * _scale(arrays)


def looks_typed(values: Array) -> Array:
    """Which values have as few digits as a person writes."""
    if np.iscomplexobj(values):
        return looks_typed(values.real) & looks_typed(values.imag)
    shortened = np.array([float(f"{value:.{_TYPED_DIGITS}g}") for value in values.tolist()])
    return np.abs(shortened - values) <= _ADDITION_ERROR * np.abs(values)


def is_rounding(values: Array, error: float) -> Array:
    """Which computed values are no more than their rounding `error`."""
    small = np.abs(values) <= error
    small[small] = ~looks_typed(values[small])
    return small


def has_cancelled(sums: Floats, sizes: Floats, error: float) -> Array:
    """Which sums hold only the rounding of their parts, whose absolute values add up to `sizes`."""
    inherited = np.minimum(error, _CANCELLED * sizes)
    return np.abs(sums) <= np.maximum(_ADDITION_ERROR * sizes, inherited)


def rounding_among_integrals(indices: Sequence[Sequence[int]], values: Floats, gap: float) -> Array:
    """Which integrals, each over the orbitals in its index, are small enough to be rounding.

    `gap` is the largest difference seen between integrals that should be equal. True integrals can
    be smaller than that, so it condemns only those that a symmetry of all the larger ones forbids.
    """
    sizes, scale = np.abs(values), _scale([values])
    rounding = sizes <= resolution([values])
    doubtful = sizes <= max(gap, _SYMMETRY_RESOLUTION * scale)
    larger = sizes > max(gap, _BREAKS_SYMMETRY * scale)
    allowed: list[int] = []  # a basis, over GF(2), of the parities that the larger integrals change
    for parities in {_parities(indices[row]) for row in np.flatnonzero(larger).tolist()}:
        if rest := _reduced(parities, allowed):
            allowed.append(rest)
    for row in np.flatnonzero(doubtful & ~rounding).tolist():
        rounding[row] = _reduced(_parities(indices[row]), allowed) != 0
    return rounding


def rounding_notes(place: str, norm: float) -> tuple[str, ...]:
    """The 1-norm of the Pauli terms removed also bounds the change in any energy."""
    if not norm:
        return ()
    shown_above = 1.05 * norm  # still a bound once it is rounded to two digits
    return (f"rounding removed {place}: terms of 1-norm at most {shown_above:.1e}",)


def _scale(arrays: Iterable[Array]) -> float:
    largest = max((float(np.abs(array).max(initial=0)) for array in arrays), default=0.0)
    return min(largest, _LARGEST_SCALE)


def _parities(index: Sequence[int]) -> int:
    """A bit for each orbital that the index names an odd number of times."""
    bits = 0
    for orbital in index:
        bits ^= 1 << orbital
    return bits


def _reduced(bits: int, basis: list[int]) -> int:
    for vector in basis:
        bits = min(bits, bits ^ vector)
    return bits
