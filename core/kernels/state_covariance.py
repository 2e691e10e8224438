"""Covariances of Pauli strings on a known state."""

import numpy as np

from ..model.arrays import Floats, Ints, popcount, row_keys
from ..model.covariance import BlockCovariance
from ..model.mps import KnownState
from ..model.paulis import Paulis
from ..model.state import State
from .moments import pair_moments


def flip_classes(paulis: Paulis) -> Ints:
    """Labels that are equal for strings with the same X-mask and parity of the number of Ys."""
    masks = np.unique(row_keys(paulis.x), return_inverse=True)[1]
    return np.unique(2 * masks + popcount(paulis.x & paulis.z) % 2, return_inverse=True)[1]


def state_means(state: KnownState, paulis: Paulis) -> Floats:
    """⟨P⟩ for each string."""
    identity = Paulis.from_labels(["I" * state.qubits])
    return (1 - state.depolarize) * pair_moments(state, paulis, identity)[:, 0]


def state_covariance(state: KnownState, left: Paulis, right: Paulis) -> Floats:
    """Re ⟨P Q⟩ - ⟨P⟩⟨Q⟩ for every pair of non-identity strings."""
    identity = Paulis.from_labels(["I" * state.qubits])
    bras = left.extended(identity)
    moments = pair_moments(state, bras, bras if right is left else right.extended(identity))
    moments *= 1 - state.depolarize
    covariance = moments[:-1, :-1] - np.outer(moments[:-1, -1], moments[-1, :-1])
    twins = right.find(left)
    covariance[twins >= 0, twins[twins >= 0]] += state.depolarize
    return covariance


def state_structure(state: KnownState, paulis: Paulis) -> BlockCovariance | None:
    """On a basis state, strings are correlated only with those that flip the same qubits."""
    if not isinstance(state, State) or len(state.determinants) > 1:
        return None
    p = state.depolarize
    phases = paulis.phases() * (1 - 2 * (popcount(paulis.z & state.determinants) % 2))
    # A diagonal string's mean takes (1 - p)² away from the shared part.
    shared = np.where(paulis.x.any(axis=1), 1 - p, p * (1 - p))
    blocks = flip_classes(paulis) if p < 1 else np.arange(len(paulis))
    loadings = (phases.real + phases.imag) * np.sqrt(shared)
    return BlockCovariance(np.full(len(paulis), float(p)), blocks, loadings)
