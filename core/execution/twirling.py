"""Pauli twirling: copies of a circuit whose gate errors average to Pauli errors."""

from collections.abc import Sequence

import numpy as np

from ..certificate.extensions.expansion import conjugation_table
from ..model.arrays import Ints
from ..model.circuit import Circuit, Gate

_LETTERS = "IXZY"  # position = x + 2z


def twirled(circuit: Circuit, random: np.random.Generator) -> Circuit:
    """The same unitary up to a phase, with random Paulis around each two-qubit gate."""
    gates = []
    for gate in circuit.gates():
        if len(gate.qubits) == 1:
            gates.append(gate)
            continue
        before = random.integers(4, size=2)
        after = conjugation_table(gate.name, 2)[0][before @ (1, 4)]
        gates += [*_paulis(before, gate.qubits), gate, *_paulis(after, gate.qubits)]
    return Circuit.from_gates(gates)


def _paulis(letters: Ints, qubits: Sequence[int]) -> list[Gate]:
    return [Gate(_LETTERS[at], (qubit,)) for at, qubit in zip(letters, qubits, strict=True) if at]
