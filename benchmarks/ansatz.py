"""A VQE circuit for any molecule and encoding: the reference, then rotations that excite it."""

from itertools import pairwise

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import Statevector
from scipy.optimize import minimize

import shotcert
from shotcert.integrations.qiskit import to_operator


def ansatz(name: str, rotations: int) -> QuantumCircuit:
    """One rotation for each of the excitations that lower the energy most, at second order."""
    hamiltonian = shotcert.read_hamiltonian(name)
    matrix, width = to_operator(hamiltonian).to_matrix(sparse=True).real, hamiltonian.qubits
    reference = int(hamiltonian.reference[::-1], 2)
    gaps = np.abs(matrix.diagonal() - matrix[reference, reference])
    gains = matrix[[reference]].toarray()[0] ** 2 / np.where(gaps > 0, gaps, np.inf)
    circuit = QuantumCircuit(width)
    circuit.x([qubit for qubit in range(width) if reference >> qubit & 1])
    best = np.argsort(-gains, kind="stable")[:rotations]
    for angle, excited in zip(ParameterVector("θ", rotations), best, strict=True):
        flipped = [qubit for qubit in range(width) if (excited ^ reference) >> qubit & 1]
        ladder = list(pairwise(flipped))
        for pair in reversed(ladder):
            circuit.cx(*pair)
        circuit.ry(angle, flipped[0])
        for pair in ladder:
            circuit.cx(*pair)
    return circuit


class Energies:
    """Exact energies of an ansatz, and its best angles."""

    def __init__(self, name: str, circuit: QuantumCircuit) -> None:
        self.circuit, self.matrix = circuit, to_operator(name).to_matrix(sparse=True)
        self.best = minimize(self, np.zeros(circuit.num_parameters), method="L-BFGS-B").x

    def state(self, angles: np.ndarray) -> Statevector:
        return Statevector(self.circuit.assign_parameters(angles))

    def __call__(self, angles: np.ndarray) -> float:
        vector = self.state(angles).data
        return float(np.vdot(vector, self.matrix @ vector).real)
