"""A mixture of basis states. On each, P|d⟩ is a phase and a sign times |d ^ x⟩."""

import numpy as np

from ...model.arrays import Floats, popcount, row_keys
from ...model.limits import require_memory
from ...model.paulis import Paulis
from ...model.state import State


def dephased_gram(state: State, strings: Paulis) -> Floats:
    """Re Σ_d weight_d ⟨d|P_i P_j|d⟩."""
    require_memory(40 * len(strings) * (len(strings) + state.determinants.size), "a covariance")
    signs = 1.0 - 2.0 * (popcount(strings.z[:, None] & state.determinants) % 2)
    masks, phases = row_keys(strings.x), strings.phases()
    turns = (masks[:, None] == masks) * np.outer(phases.conj(), phases).real
    # Weights in two parts: sums of the coarse one are exact, and the rest is too small to err.
    weights = state.weights
    coarse = np.round(weights * 2.0**40) / 2.0**40
    return turns * ((signs * coarse) @ signs.T + (signs * (weights - coarse)) @ signs.T)
