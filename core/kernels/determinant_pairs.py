"""Re ⟨P Q⟩ on a state of few determinants, from its pairs of determinants indexed by difference.

P Q is a phase times X^x Z^z, whose mean is Σ ψ*(d ^ x) ψ(d) (-1)^|z & d|. So all strings of two
X-masks share one short list of pairs, and an entry does not depend on which others are asked for.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ..model.arrays import Floats, Ints, Words
from ..model.mps import KnownState
from ..model.paulis import Paulis
from ..model.state import State
from .bits import bit_count, signed_sum
from .runtime import in_threads, kernel

_MOST_DETERMINANTS = 1500  # the index then holds a million pairs
_MOST_PRODUCTS = 2e7  # pairs times the states of a mixture, which building the index multiplies
_WORD = 64  # qubits


@dataclass(frozen=True)
class _Pairs:
    """The unordered pairs with the difference differences[k] are at bounds[k] : bounds[k + 1]."""

    differences: Words
    bounds: Ints
    firsts: Words
    weights: Floats  # the real and the imaginary part of ψ*(second) ψ(first), for both orders


_indexed: WeakKeyDictionary[State, _Pairs] = WeakKeyDictionary()


def fills_space(state: State) -> bool:
    """Whether so many basis states are in use that dense vectors are the quickest route."""
    return bool(8 * len(state.determinants) >= 2**state.qubits)


def has_few_pairs(state: KnownState) -> bool:
    """Whether this route applies. One context's covariance is then as quick to make as to copy."""
    if not isinstance(state, State) or state.qubits > _WORD:
        return False
    count = len(state.determinants)
    return (
        not fills_space(state)
        and count <= _MOST_DETERMINANTS
        and count * state.amplitudes.size <= _MOST_PRODUCTS
    )


def _pairs_of(state: State) -> _Pairs:
    if state not in _indexed:
        words = state.determinants[:, 0]
        first, second = np.triu_indices(len(words))
        order = np.argsort(words[first] ^ words[second], kind="stable")
        first, second = first[order], second[order]
        differences, starts = np.unique(words[first] ^ words[second], return_index=True)
        density = state.amplitudes.T @ state.amplitudes.conj()
        products = density[first, second] * np.where(first == second, 1.0, 2.0)
        weights = np.array([products.real, np.where(first == second, 0.0, products.imag)])
        _indexed[state] = _Pairs(differences, np.append(starts, len(first)), words[first], weights)
    return _indexed[state]


def _by_mask(paulis: Paulis) -> tuple[Words, Ints, Ints, Words]:
    """The distinct X-masks, where each one's strings begin, and their rows and Z-masks."""
    order = np.argsort(paulis.x[:, 0], kind="stable")
    masks, starts = np.unique(paulis.x[order, 0], return_index=True)
    return masks, np.append(starts, len(order)), order, paulis.z[order, 0]


def moments_from_pairs(state: State, left: Paulis, right: Paulis) -> Floats:
    pairs, bras = _pairs_of(state), _by_mask(left)
    kets = bras if right is left else _by_mask(right)
    moments = np.zeros((len(left), len(right)))
    index = (pairs.differences, pairs.bounds, pairs.firsts, pairs.weights)
    in_threads(_fill, len(bras[0]), 4 * moments.size, *bras, *kets, *index, moments)
    return moments


@kernel
def _fill(
    first: int,
    last: int,
    bra_masks: Words,
    bra_bounds: Ints,
    bra_rows: Ints,
    bra_z: Words,
    ket_masks: Words,
    ket_bounds: Ints,
    ket_rows: Ints,
    ket_z: Words,
    differences: Words,
    bounds: Ints,
    firsts: Words,
    weights: Floats,
    moments: Floats,
) -> None:
    for bra in range(first, last):
        for ket in range(len(ket_masks)):
            x = bra_masks[bra] ^ ket_masks[ket]
            found, span = 0, len(differences)
            while span > 1:
                half = span >> 1
                found += half if differences[found + half] <= x else 0
                span -= half
            if differences[found] != x:
                continue
            for i in range(bra_bounds[bra], bra_bounds[bra + 1]):
                own = bit_count(bra_masks[bra] & bra_z[i]) + 2 * bit_count(
                    ket_masks[ket] & bra_z[i]
                )
                for j in range(ket_bounds[ket], ket_bounds[ket + 1]):
                    z = bra_z[i] ^ ket_z[j]
                    # The two orders of a pair add to its real part, or to i times its imaginary.
                    part = bit_count(x & z) & 1
                    power = own + bit_count(ket_masks[ket] & ket_z[j]) + part
                    if power & 1 == 0:  # otherwise the strings anticommute
                        total = signed_sum(
                            weights[part], firsts, z, bounds[found], bounds[found + 1]
                        )
                        moments[bra_rows[i], ket_rows[j]] = -total if power & 2 else total
