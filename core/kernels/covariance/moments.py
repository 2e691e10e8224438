"""Re ⟨P Q⟩ on a state, for every pair from two lists of Pauli strings.

A state of few determinants has a module of its own. The two routes here form the vectors P|ψ⟩ and
take their inner products: through BLAS when the state fills much of the 2ⁿ basis states, and by
matching the basis states reached when it is sparse.
"""

from collections.abc import Iterator

import numpy as np

from ...model.arrays import Array, Floats, Ints, Words, row_keys
from ...model.libraries import blas
from ...model.limits import require_memory
from ...model.mps import KnownState, MatrixProductState
from ...model.paulis import Paulis
from ...model.state import State
from ..paulis.bits import ZERO, overlap_sign
from ..runtime.blas_threads import parallel_blas
from ..runtime.compiling import helper, in_threads, kernel
from .determinant_pairs import fills_space, has_few_pairs, moments_from_pairs
from .mps_moments import mps_pair_moments

_CHUNK = 1 << 24  # elements of the vectors P|ψ⟩ held at once
_MIX = np.uint64(0x9E3779B97F4A7C15)


def pair_moments(state: KnownState, left: Paulis, right: Paulis) -> Floats:
    """Re ⟨P_i Q_j⟩ before depolarisation."""
    require_memory(24 * len(left) * len(right), "a covariance matrix", "use --covariance hf")
    if not len(left) or not len(right):
        return np.zeros((len(left), len(right)))
    if isinstance(state, MatrixProductState):
        return mps_pair_moments(state, left, right)
    if state.is_dephased:
        return _dephased_moments(state, left, right)
    if has_few_pairs(state):
        return moments_from_pairs(state, left, right)
    if fills_space(state):
        return _dense_moments(state, left, right)
    moments = np.zeros((len(left), len(right)))
    step = max(1, _CHUNK // len(state.determinants))
    for top in range(0, len(left), step):
        for side in range(0, len(right), step):
            rows, columns = slice(top, top + step), slice(side, side + step)
            moments[rows, columns] = _sparse_moments(state, left[rows], right[columns])
    return moments


def signs_on(determinants: Words, z: Words) -> Floats:
    """Determinants by strings."""
    signs = np.empty((len(determinants), len(z)))
    _fill_signs(determinants, z, signs)
    return signs


def _dephased_moments(state: State, left: Paulis, right: Paulis) -> Floats:
    """Only strings of one X-mask have a product with a mean, which is that of a Z-string."""
    rows, columns = np.nonzero(row_keys(left.x)[:, None] == row_keys(right.x))
    products = left.z[rows] ^ right.z[columns]
    _, firsts, places = np.unique(row_keys(products), return_index=True, return_inverse=True)
    chunks = np.array_split(firsts, 1 + len(firsts) * len(state.weights) // _CHUNK)
    means = np.concatenate(
        [state.weights @ signs_on(state.determinants, products[c]) for c in chunks]
    )
    moments = np.zeros((len(left), len(right)))
    phases = (left.phases().conj()[rows] * right.phases()[columns]).real
    moments[rows, columns] = phases * means[places]
    return moments


def _dense_moments(state: State, left: Paulis, right: Paulis) -> Floats:
    size = 1 << state.qubits
    amplitudes = np.zeros((size, len(state.amplitudes)), state.amplitudes.dtype)
    amplitudes[state.determinants[:, 0]] = state.amplitudes.T
    phases = [paulis.phases() for paulis in (left, right)]
    if not (np.iscomplexobj(amplitudes) or phases[0].imag.any() or phases[1].imag.any()):
        phases = [phase.real.copy() for phase in phases]
    amplitudes = amplitudes.astype(phases[0].dtype, copy=False)

    def images(paulis: Paulis, phase: Array, start: int, count: int) -> Floats:
        vectors = np.empty((len(paulis), count, amplitudes.shape[1]), amplitudes.dtype)
        arguments = (paulis.x, paulis.z, phase, amplitudes, start, vectors)
        in_threads(_fill_images, len(paulis), vectors.size, *arguments)
        return vectors.reshape(len(paulis), -1).view(float)

    moments = np.zeros((len(right), len(left)), order="F")
    step = max(1, _CHUNK // (max(len(left), len(right)) * amplitudes.shape[1]))
    for start in range(0, size, step):
        count = min(step, size - start)
        bras = images(left, phases[0], start, count)
        kets = bras if right is left else images(right, phases[1], start, count)
        with parallel_blas(moments.size * bras.shape[1]):
            moments = blas.dgemm(1.0, kets.T, bras.T, 1.0, moments, trans_a=True, overwrite_c=True)
    return moments.T


@kernel
def _fill_images(
    first: int,
    last: int,
    x: Words,
    z: Words,
    phase: Array,
    amplitudes: Array,
    start: int,
    out: Array,
) -> None:
    source = np.zeros((1, 1), np.uint64)
    for term in range(first, last):
        for slot in range(out.shape[1]):
            source[0, 0] = np.uint64(start + slot) ^ x[term, 0]
            factor = phase[term] * overlap_sign(z, term, source, 0)
            for row in range(out.shape[2]):
                out[term, slot, row] = factor * amplitudes[source[0, 0], row]


class _ByMask:
    """Strings sorted by X-mask: those of one mask send a basis state to the same place."""

    def __init__(self, paulis: Paulis, determinants: Words) -> None:
        keys = row_keys(paulis.x)
        self.order = np.argsort(keys, kind="stable")
        starts = np.unique(keys[self.order], return_index=True)[1]
        self.bounds = np.append(starts, len(keys))
        ordered = paulis[self.order]
        self.masks, self.phases = ordered.x[starts], ordered.phases()
        self.signs = signs_on(determinants, ordered.z)

    def parts(self, amplitudes: Array) -> Iterator[Floats | None]:
        """The real, then the imaginary part of P|ψ⟩ by source determinant; None where it is 0."""
        a, p = amplitudes, self.phases
        for pairs in ((a.real, p.real), (-a.imag, p.imag)), ((a.real, p.imag), (a.imag, p.real)):
            products = [np.outer(u, v) for u, v in pairs if u.any() and v.any()]
            yield self.signs * sum(products[1:], products[0]) if products else None


def _sparse_moments(state: State, left: Paulis, right: Paulis) -> Floats:
    determinants = state.determinants
    bras, kets = _ByMask(left, determinants), _ByMask(right, determinants)
    reached = len(kets.masks) * len(determinants)
    heads, links = np.full(2 << reached.bit_length(), -1, np.int32), np.empty(reached, np.int32)
    _index_reached(determinants, kets.masks, heads, links)
    moments = np.zeros((len(left), len(right)))
    for amplitudes in state.amplitudes:
        for bra, ket in zip(bras.parts(amplitudes), kets.parts(amplitudes), strict=True):
            if bra is not None and ket is not None:
                sides = (bras.masks, bras.bounds, bra, kets.masks, kets.bounds, ket)
                arguments = (determinants, *sides, heads, links, moments)
                in_threads(_match, len(bras.masks), 5 * bra.size, *arguments)
    return moments[np.ix_(np.argsort(bras.order), np.argsort(kets.order))]


@kernel
def _fill_signs(determinants: Words, z: Words, signs: Floats) -> None:
    for row in range(len(determinants)):
        for term in range(len(z)):
            signs[row, term] = overlap_sign(determinants, row, z, term)


@helper
def _bucket(determinants: Words, row: int, masks: Words, mask: int, buckets: int) -> int:
    code = ZERO
    for word in range(masks.shape[1]):
        code = (code ^ determinants[row, word] ^ masks[mask, word]) * _MIX
        code = (code ^ (code >> np.uint64(32))) * _MIX
    return np.int64(code >> np.uint64(32)) & (buckets - 1)  # type: ignore[return-value]


@kernel
def _index_reached(determinants: Words, masks: Words, heads: Ints, links: Ints) -> None:
    for row in range(len(determinants)):
        for mask in range(len(masks)):
            bucket = _bucket(determinants, row, masks, mask, len(heads))
            links[row * len(masks) + mask] = heads[bucket]
            heads[bucket] = row * len(masks) + mask


@kernel
def _match(
    first: int,
    last: int,
    determinants: Words,
    bra_masks: Words,
    bra_bounds: Ints,
    bra: Floats,
    ket_masks: Words,
    ket_bounds: Ints,
    ket: Floats,
    heads: Ints,
    links: Ints,
    moments: Floats,
) -> None:
    for mask in range(first, last):
        for row in range(len(determinants)):
            entry = heads[_bucket(determinants, row, bra_masks, mask, len(heads))]
            while entry >= 0:
                other_row = np.uint32(entry) // np.uint32(len(ket_masks))
                other = entry - np.int64(other_row) * len(ket_masks)
                entry = links[entry]
                differs = ZERO
                for word in range(determinants.shape[1]):
                    here = determinants[row, word] ^ bra_masks[mask, word]
                    differs |= here ^ determinants[other_row, word] ^ ket_masks[other, word]
                if differs:
                    continue
                for i in range(bra_bounds[mask], bra_bounds[mask + 1]):
                    value = bra[row, i]
                    for j in range(np.uint64(ket_bounds[other]), np.uint64(ket_bounds[other + 1])):
                        moments[i, j] += value * ket[other_row, j]
