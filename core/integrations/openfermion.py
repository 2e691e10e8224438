"""OpenFermion's operators as Hamiltonians, and the observables that it can build."""

from ..adapters.openfermion import to_hamiltonian
from ._chemistry import DensityMatrix, commutators

__all__ = ["DensityMatrix", "commutators", "to_hamiltonian"]
