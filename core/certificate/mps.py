"""Contract a stored matrix product state, in plain NumPy."""

from ..model.arrays import Floats
from ..model.mps import MatrixProductState
from ..model.paulis import Paulis


def check_tensors(state: MatrixProductState) -> None:
    raise NotImplementedError


def mps_gram(state: MatrixProductState, strings: Paulis) -> tuple[Floats, float]:
    """Re⟨P_i P_j⟩ on the pure, normalised state, and a bound on each entry's rounding error."""
    raise NotImplementedError
