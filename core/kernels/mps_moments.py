"""Re ⟨P Q⟩ on a matrix product state, for every pair from two lists of Pauli strings."""

from ..model.arrays import Floats
from ..model.mps import MatrixProductState
from ..model.paulis import Paulis


def mps_pair_moments(state: MatrixProductState, left: Paulis, right: Paulis) -> Floats:
    """Re ⟨P_i Q_j⟩ before depolarisation."""
    raise NotImplementedError
