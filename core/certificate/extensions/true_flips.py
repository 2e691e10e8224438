"""The covariance of a device's corrected scores, from the chance of every outcome.

With unequal flips the moments of the strings do not determine it. So the state is taken through the
circuit, every parity is damped by the gates that it meets, and the bits are flipped.
"""

from functools import reduce

import numpy as np

from ...model.arrays import Floats, unpack
from ...model.circuit import Circuit
from ...model.device import Device
from ...model.paulis import Paulis
from ...model.state import State
from ..readout import read_terms
from .expansion import conjugation_table
from .noise import confusion, gate_loss

# Past these, a plan's contexts take longer to check than to find.
_MOST_QUBITS, _MOST_AMPLITUDES = 14, 2**16
_EPSILON = float(np.finfo(float).eps)
_WALSH = np.array([[1.0, 1.0], [1.0, -1.0]])
_GATES = {
    "H": _WALSH / 2**0.5,
    "S": np.diag([1, 1j]),
    "S_DAG": np.diag([1, -1j]),
    "X": np.eye(2)[::-1],
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
    "CX": np.eye(4)[[0, 1, 3, 2]],
    "CZ": np.diag([1, 1, 1, -1]),
}


def can_list_outcomes(state: object) -> bool:
    if not isinstance(state, State):
        return False
    return (
        state.qubits <= _MOST_QUBITS and len(state.amplitudes) << state.qubits <= _MOST_AMPLITUDES
    )


def corrected_moments(
    device: Device, state: State, circuit: Circuit, paulis: Paulis
) -> tuple[Floats, Floats, float]:
    """The scores' means and second moments, and an entry's rounding error for their sizes."""
    size, damping = paulis.qubits, _dampings(device, circuit, paulis.qubits)
    parities = _on_each([_WALSH] * size, _ideal_chances(state, circuit))
    parities *= (1 - state.depolarize) * damping / parities[0]
    parities[0] = 1.0
    chances = _on_each([confusion(device, q).T @ _WALSH / 2 for q in range(size)], parities)
    strings, signs = read_terms(circuit, paulis, "a context")
    bits = unpack(strings.z, size)
    factors = np.where(bits.T[:, None], device.bit_values[:, :, None], 1.0)
    first = signs / damping[bits @ (1 << np.arange(size)[::-1])]
    scores = reduce(lambda a, b: (a[:, None] * b).reshape(-1, len(bits)), factors, first[None])
    weighted = chances[:, None] * scores
    # A transform's rounding is bounded in the 2-norm, and a sum's by its number of parts.
    steps = 8 * (len(circuit.gates()) + size + len(state.amplitudes))
    summed = _EPSILON * (steps * len(chances) ** 0.5 + len(chances) + 40 * size)
    products = weighted.T @ scores
    spread = (np.abs(scores).max(axis=0) ** 2 / products.diagonal()).max()
    return weighted.sum(axis=0), (products + products.T) / 2, float(3 * summed * spread)


def _ideal_chances(state: State, circuit: Circuit) -> Floats:
    vectors = state.vectors().reshape(-1, *(2,) * state.qubits)
    for name, qubits, _ in circuit.gates():
        axes, front = [1 + qubit for qubit in qubits], range(len(qubits))
        moved = np.moveaxis(vectors, axes, front)
        turned = _GATES[name] @ moved.reshape(2 ** len(qubits), -1)
        vectors = np.moveaxis(turned.reshape(moved.shape), front, axes)
    return (np.abs(vectors) ** 2).sum(axis=0).ravel()


def _dampings(device: Device, circuit: Circuit, size: int) -> Floats:
    """Of every parity. Its letters at a gate are the XOR of those of its bits."""
    codes, losses = 2 * np.eye(size, dtype=np.uint8), np.zeros(2**size)
    for name, qubits, _ in reversed(circuit.gates()):
        numbers = codes[:, qubits] @ 4 ** np.arange(len(qubits))
        if len(qubits) == 2:
            letters = reduce(lambda a, b: np.append(a, a ^ b), numbers[::-1], np.zeros(1, int))
            losses += gate_loss(device, *qubits) * (letters != 0)
        codes[:, qubits] = conjugation_table(name, len(qubits), inverse=True)[0][numbers]
    return np.exp(-losses)


def _on_each(matrices: list[Floats], vector: Floats) -> Floats:
    """Their Kronecker product times the vector."""
    for matrix in matrices:
        vector = (matrix @ vector.reshape(2, -1)).T.ravel()
    return vector
