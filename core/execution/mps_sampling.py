"""Sample a circuit on a matrix product state."""

import numpy as np

from ..model.arrays import Array
from ..model.circuit import Circuit
from ..model.mps import MatrixProductState


def sample_mps(
    state: MatrixProductState, circuit: Circuit, shots: int, random: np.random.Generator
) -> Array:
    """A table of shots by qubits, on the pure state."""
    raise NotImplementedError
