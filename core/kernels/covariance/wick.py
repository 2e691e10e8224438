"""The covariance of an orbital rotation's scores on one determinant, by Wick's theorem.

For each spin, ⟨Π_{k in S} Z_k⟩ = det C[S, S] with C = U diag(⟨Z⟩) Uᵀ. The product of two scores is
such a product over at most four modes.
"""

import itertools
from functools import lru_cache

import numpy as np

from ...model.arrays import Floats, Ints, popcount
from ...model.rotation import Rotation, mode_sets
from ...model.state import State

_MOST_MODES = 4


def wick_covariance(state: State, rotation: Rotation) -> Floats:
    encoding, size = rotation.encoding, rotation.orbitals.shape[1]
    own = np.arange(2 * size**2).reshape(2, size, size).diagonal(axis1=1, axis2=2)  # the B_pp
    occupied = popcount(encoding.strings.z[own] & state.determinants) % 2
    values, (sets, places) = encoding.signs[own] * (1 - 2 * occupied), _tables(size)
    factors = []
    for orbitals, signs, place in zip(rotation.orbitals, values, places, strict=True):
        padded = np.eye(size + _MOST_MODES)
        padded[:size, :size] = (orbitals * signs) @ orbitals.T
        factors.append(_determinants(padded[sets[:, None], sets]).take(place))
    moments, p = factors[0], state.depolarize
    moments *= factors[1]
    moments *= 1 - p
    covariance = moments[:-1, :-1] - np.outer(moments[-1, :-1], moments[-1, :-1])
    covariance[np.diag_indices(len(covariance))] += p
    return covariance


@lru_cache(maxsize=2)
def _tables(size: int) -> tuple[Ints, list[Ints]]:
    """The sets of up to four modes as columns, filled up with modes past the last.

    Then for each spin, the set of each two scores' product. The identity is the last score.
    """
    sets = [
        s for count in range(_MOST_MODES + 1) for s in itertools.combinations(range(size), count)
    ]
    masks = np.array([sum(1 << mode for mode in modes) for modes in sets])
    order = np.argsort(masks)
    filled = np.array([[*s, *range(size, size + _MOST_MODES - len(s))] for s in sets])[order]
    places = []
    for spin in range(2):
        parts = [
            ((family // size == spin) << family % size).sum(axis=1) for family in mode_sets(size)
        ]
        scores = np.concatenate([*parts, [0]])
        places.append(np.searchsorted(masks[order], scores[:, None] ^ scores))
    return filled.T, places


def _determinants(m: Floats) -> Floats:
    """Of 4 by 4 matrices along the first two axes, by Laplace's expansion in the first two rows."""
    total = np.zeros(m.shape[2])
    for i, j in itertools.combinations(range(4), 2):
        k, last = (column for column in range(4) if column not in (i, j))
        upper = m[0, i] * m[1, j] - m[0, j] * m[1, i]
        total -= (-1) ** (i + j) * upper * (m[2, k] * m[3, last] - m[2, last] * m[3, k])
    return total
