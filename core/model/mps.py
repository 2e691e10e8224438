"""A quantum state as a chain of tensors, plus depolarisation."""

from dataclasses import dataclass

from .arrays import Array
from .state import State, check_depolarize


@dataclass(frozen=True, eq=False)
class MatrixProductState:
    """ρ = (1 - depolarize) |ψ⟩⟨ψ| / ⟨ψ|ψ⟩ + depolarize · I/2ⁿ.

    The amplitude of the bits b is the product of the matrices tensors[q][:, b_q, :].
    Each tensor has the axes (left bond, qubit, right bond), and the two outer bonds have size 1.
    """

    tensors: tuple[Array, ...]
    depolarize: float = 0.0

    def __post_init__(self) -> None:
        check_depolarize(self.depolarize)

    @property
    def qubits(self) -> int:
        return len(self.tensors)

    @property
    def bond_dimension(self) -> int:
        return max(tensor.shape[2] for tensor in self.tensors)


KnownState = State | MatrixProductState
