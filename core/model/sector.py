"""A symmetry sector, and the combinations of terms that are constant on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Array, Floats, Words, pack_strings, popcount
from .libraries import csgraph, sparse
from .limits import require_memory
from .observables import Sparse, used_columns
from .paulis import Paulis

MAX_PARITIES = 8  # the verifier sums over all their products


@dataclass(frozen=True, eq=False)
class Sector:
    """The basis states that agree with `reference` on some counts and some parities.

    Each of `counted` is a list of Z-strings, such as the occupations of one spin, and the count is
    how many have the value -1. Each of `parities` is a Z-string that keeps its value.
    """

    reference: str
    counted: tuple[Paulis, ...]
    parities: Paulis

    @property
    def qubits(self) -> int:
        return len(self.reference)

    def occupations(self, strings: Paulis, states: Words | None = None) -> Array:
        """States by strings: 1 where a string has the value -1. By default on the reference."""
        states = pack_strings([self.reference], self.qubits) if states is None else states
        return popcount(states[:, None] & strings.z) % 2

    def holds(self, states: Words) -> Array:
        inside = (self.occupations(self.parities, states) == self.occupations(self.parities)).all(
            axis=1
        )
        for group in self.counted:
            inside &= self.occupations(group, states).sum(axis=1) == self.occupations(group).sum()
        return inside

    @property
    def description(self) -> str:
        counts = [f"{self.occupations(group).sum()} of {len(group)}" for group in self.counted]
        parts = [f"particle numbers {', '.join(counts)}"] if counts else []
        if len(self.parities):
            parts.append(
                f"{len(self.parities)} more {'parity' if len(self.parities) == 1 else 'parities'}"
            )
        return f"the sector of {self.reference} ({'; '.join(parts) or 'no symmetry'})"


@dataclass(frozen=True, eq=False)
class Shifts:
    """What may be added to the target freely: K, as coordinates by shifts, in whole numbers.

    On the sector, column f of `matrix` has the mean `constants[f]`.
    """

    sector: Sector
    matrix: Sparse
    constants: Floats

    @cached_property
    def pseudo_inverse(self) -> Sparse:
        """K⁺, found for each set of shifts that share terms."""

        by_shift = self.matrix.T.tocsr()
        if not by_shift.shape[0]:
            return by_shift
        labels = csgraph.connected_components(abs(by_shift) @ abs(self.matrix), directed=False)[1]
        order = np.argsort(labels, kind="stable")
        shifts, rows, blocks = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1), [], []
        for own in shifts:
            used, dense = used_columns(by_shift[own])
            require_memory(64 * dense.size, "the sector's shifts")
            rows.append(used)
            blocks.append(sparse.csr_array(np.linalg.pinv(dense.T)))
        entries = sparse.block_diag(blocks, format="coo")
        places = order[entries.row], np.concatenate(rows)[entries.col]
        return sparse.csr_array((entries.data, places), by_shift.shape)

    @cached_property
    def projector(self) -> Sparse:
        """Onto the witnesses with Kᵀy = 0."""

        return (sparse.eye_array(self.matrix.shape[0]) - self.matrix @ self.pseudo_inverse).tocsr()

    def amounts(self, vector: Floats | Sparse) -> Floats | Sparse:
        """The z that brings K z nearest to a vector, or to each column of a table."""
        first = self.pseudo_inverse @ vector
        return first + self.pseudo_inverse @ (vector - self.matrix @ first)
