"""The moments of an orbital rotation's parities, without those of its many strings.

On a basis state they follow from Wick's theorem. Any other state is taken through the circuit.
"""

from functools import lru_cache

import numpy as np

from ...model.arrays import Array, Floats, Ints, popcount, unpack
from ...model.circuit import Circuit
from ...model.context import Context
from ...model.paulis import Paulis
from ...model.rotation import Rotation, mode_sets
from ...model.state import State
from .rotations import GIVENS_GATES, split_circuit

_EPSILON = float(np.finfo(float).eps)
_MOST_AMPLITUDES = 2**22  # that are taken through a circuit, which then takes seconds
_GIVENS_ERROR = 4 * _EPSILON  # in the norm of the state
_MINOR_ERROR = 256 * _EPSILON  # of elimination on a contraction with four rows


def rotated_moments(
    state: object, context: Context
) -> tuple[Floats, Floats, Floats, Floats, float] | None:
    """Matrices below and above Γ, the scale of the scores, their means, and the margin.

    None if the context is no orbital rotation, or the state has no such short cut.
    """
    rotation = context.embedding
    if not (isinstance(state, State) and isinstance(rotation, Rotation) and context.circuit):
        return None
    if len(state.determinants) == 1:
        moments, error = _by_wick(state, rotation)
    elif len(state.amplitudes) * 2**state.qubits <= _MOST_AMPLITUDES:
        moments, error = _by_simulation(state, context.circuit, rotation.encoding.parities)
    else:
        return None
    # Each route gives ⟨Q_a Q_b⟩ with the identity last, and a bound on the error of an entry.
    p, unit = state.depolarize, np.eye(context.width)
    means = (1 - p) * moments[:-1, -1]
    covariance = (1 - p) * moments[:-1, :-1] + p * unit - np.outer(means, means)
    margin = 3 * error * context.width
    lower, upper = covariance - margin * unit, covariance + margin * unit
    return lower, upper, np.ones(context.width), means, margin


def _by_wick(state: State, rotation: Rotation) -> tuple[Floats, float]:
    """⟨Π_{k in S} Z_k⟩ = det C[S, S] for each spin, where C = U diag(⟨Z⟩) Uᵀ."""
    encoding, size = rotation.encoding, rotation.orbitals.shape[1]
    own = np.arange(2 * size**2).reshape(2, size, size).diagonal(axis1=1, axis2=2)  # the B_pp
    values = encoding.signs[own] * (
        1 - 2 * (popcount(encoding.strings.z[own] & state.determinants) % 2)
    )
    moments = np.ones(1)
    for spin, orbitals in enumerate(rotation.orbitals):
        sets, places = _products_of_scores(size, spin)
        moments = moments * _minors((orbitals * values[spin]) @ orbitals.T, sets)[places]
    # Each of the 16 entries of a minor is off by (size + 2) roundings, and no cofactor exceeds 1.
    return moments, 2 * (16 * (size + 2) * _EPSILON + _MINOR_ERROR)


@lru_cache(maxsize=2)
def _products_of_scores(size: int, spin: int) -> tuple[Ints, Ints]:
    """The sets of one spin's modes that occur in a product of two scores, and which each pair has.

    A set has four places, and an empty one holds -1. The identity is the last score.
    """
    scores = [modes for family in mode_sets(size) for modes in family.tolist()] + [[]]
    masks = np.array([sum(1 << m % size for m in modes if m // size == spin) for modes in scores])
    distinct, places = np.unique(masks[:, None] ^ masks, return_inverse=True)
    sets = [[mode for mode in range(size) if mask >> mode & 1] for mask in distinct.tolist()]
    return np.array([[*s, -1, -1, -1, -1][:4] for s in sets]), places.reshape(len(masks), -1)


def _minors(matrix: Floats, sets: Ints) -> Floats:
    """The principal minor on each set."""
    entries, used = matrix[sets[:, :, None], sets[:, None]], sets >= 0
    return np.linalg.det(np.where(used[:, :, None] & used[:, None], entries, np.eye(4)))


def _by_simulation(state: State, circuit: Circuit, parities: Paulis) -> tuple[Floats, float]:
    """The circuit has the form that rotations.py checks, so its first RY gives each Givens."""
    vectors, qubits = state.vectors(), state.qubits
    # The gates are real, so the real and the imaginary part go through by themselves.
    rows = np.vstack([vectors.real, vectors.imag]) if vectors.imag.any() else vectors.real
    rows = np.ascontiguousarray(rows)
    decoder, turns = split_circuit(circuit)
    for name, (a, b), _ in decoder:
        view = _on_pair(rows, qubits, a, b)
        if name == "CZ":
            view[1, 1] *= -1
        else:
            view[1] = view[1, ::-1].copy()
    for first, second in zip(turns[2::GIVENS_GATES], turns[3::GIVENS_GATES], strict=True):
        view = _on_pair(rows, qubits, *first.qubits, *second.qubits)
        cos, sin = np.cos(first.angle or 0.0), np.sin(first.angle or 0.0)
        upper, lower = view[1, 0].copy(), view[0, 1].copy()
        view[1, 0], view[0, 1] = cos * upper - sin * lower, sin * upper + cos * lower
    means = (rows**2).sum(axis=0)
    for _ in range(qubits):  # the Walsh transform gives the mean of every parity
        means = np.concatenate([means[::2] + means[1::2], means[::2] - means[1::2]])
    masks = np.append(unpack(parities.z, qubits) @ (1 << np.arange(qubits)[::-1]), 0)
    error = 2 * _GIVENS_ERROR * len(turns) / GIVENS_GATES + (qubits + len(rows)) * _EPSILON
    return means[masks[:, None] ^ masks] / means[0], 2 * error


def _on_pair(rows: Floats, qubits: int, a: int, b: int) -> Array:
    """A view whose first two axes are the bits of these qubits."""
    low, high = sorted((a, b))
    view = rows.reshape(-1, 2, 2 ** (high - low - 1), 2, 2 ** (qubits - high - 1))
    return view.transpose((1, 3, 0, 2, 4) if a < b else (3, 1, 0, 2, 4))
