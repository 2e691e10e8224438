"""OpenFermion's operators and molecules as Hamiltonians."""

from ..adapters.openfermion import to_hamiltonian

__all__ = ["to_hamiltonian"]
