"""The moments of an orbital rotation's parities, without those of its many strings.

On a basis state they follow from Wick's theorem. Any other state is taken through the circuit.
"""

import numpy as np

from ..model.arrays import Array, Floats, Ints, popcount, unpack
from ..model.circuit import Circuit
from ..model.context import Context
from ..model.paulis import Paulis
from ..model.rotation import Rotation, mode_sets
from ..model.state import State

_EPSILON = float(np.finfo(float).eps)
_MOST_AMPLITUDES = 2**22  # that are taken through a circuit, which then takes seconds
_GATE_ERROR = 4 * _EPSILON  # in the norm of the state, for a gate that is no permutation
_MINOR_ERROR = 256 * _EPSILON  # of elimination on a contraction with four rows


def rotated_moments(
    state: object, context: Context
) -> tuple[Floats, Floats, Floats, Floats] | None:
    """Matrices below and above Γ, the scale of the scores, and their means.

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
    margin = 3 * error * context.width * unit
    return covariance - margin, covariance + margin, np.ones(context.width), means


def _by_wick(state: State, rotation: Rotation) -> tuple[Floats, float]:
    """⟨Π_{k in S} Z_k⟩ = det C[S, S] for each spin, where C = U diag(⟨Z⟩) Uᵀ."""
    encoding, size = rotation.encoding, rotation.orbitals.shape[1]
    own = np.arange(2 * size**2).reshape(2, size, size).diagonal(axis1=1, axis2=2)  # the B_pp
    values = encoding.signs[own] * (
        1 - 2 * (popcount(encoding.strings.z[own] & state.determinants) % 2)
    )
    sets = [modes for family in mode_sets(size) for modes in family.tolist()] + [[]]
    moments = np.ones((len(sets), len(sets)))
    for spin, orbitals in enumerate(rotation.orbitals):
        parts = [[mode % size for mode in modes if mode // size == spin] for modes in sets]
        padded = np.array([[*part, -1, -1][:2] for part in parts])
        distinct, places = np.unique(padded, axis=0, return_inverse=True)
        minors = _minors((orbitals * values[spin]) @ orbitals.T, distinct)
        moments *= minors[np.ix_(places.ravel(), places.ravel())]
    # Each of the 16 entries of a minor is off by (size + 2) roundings, and no cofactor exceeds 1.
    return moments, 2 * (16 * (size + 2) * _EPSILON + _MINOR_ERROR)


def _minors(matrix: Floats, sets: Ints) -> Floats:
    """The principal minor on the symmetric difference of each two sets. An empty place holds -1."""
    members = np.concatenate(np.broadcast_arrays(sets[:, None], sets[None]), axis=2)
    counted = (members >= 0) & ((members[..., None] == members[..., None, :]).sum(axis=3) == 1)
    entries = matrix[members[..., None], members[..., None, :]]
    return np.linalg.det(np.where(counted[..., None] & counted[..., None, :], entries, np.eye(4)))


def _by_simulation(state: State, circuit: Circuit, parities: Paulis) -> tuple[Floats, float]:
    vectors, qubits, gates = state.vectors(), state.qubits, circuit.gates()
    # The gates are real, so the real and the imaginary part go through by themselves.
    rows = np.vstack([vectors.real, vectors.imag]) if vectors.imag.any() else vectors.real.copy()
    tensor = rows.reshape(-1, *[2] * qubits)
    for name, on, angle in gates:
        _apply(np.moveaxis(tensor, [1 + qubit for qubit in on], range(len(on))), name, angle)
    means = (tensor**2).sum(axis=0, keepdims=True)
    for axis in range(1, qubits + 1):  # the Walsh transform gives the mean of every parity
        zero, one = np.moveaxis(means, axis, 0)
        zero[...], one[...] = zero + one, zero - one
    masks = np.append(unpack(parities.z, qubits) @ (1 << np.arange(qubits)[::-1]), 0)
    inexact = sum(len(gate.qubits) == 1 for gate in gates)
    error = 2 * _GATE_ERROR * inexact + (qubits + len(rows)) * _EPSILON
    return means.ravel()[masks[:, None] ^ masks] / means.flat[0], 2 * error


def _apply(view: Array, name: str, angle: float | None) -> None:
    """One gate on the leading axes, in place."""
    if name == "CZ":
        view[1, 1] *= -1
    elif name == "CX":
        view[1] = view[1, ::-1].copy()
    elif angle is None:  # H, the only other gate of an orbital rotation
        view[0], view[1] = (view[0] + view[1]) * 0.5**0.5, (view[0] - view[1]) * 0.5**0.5
    else:
        cos, sin = np.cos(angle / 2), np.sin(angle / 2)
        view[0], view[1] = cos * view[0] - sin * view[1], sin * view[0] + cos * view[1]
