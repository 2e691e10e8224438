"""A device's noise on the outcomes of a circuit.

After a Clifford circuit a Pauli error only flips bits. So with the chance 4e/3 each gate flips a
uniformly random combination of four patterns: those of X and Z on its two qubits.
"""

import numpy as np

from ..errors import InputError
from ..model.arrays import Array, Floats, pack, row_keys
from ..model.circuit import Circuit
from ..model.device import Device
from ..model.paulis import Paulis


class OutcomeNoise:
    def __init__(self, device: Device, circuit: Circuit, name: str) -> None:
        self._flips = device.flips
        for a, b in circuit.pairs:
            if not device.joins(a, b):
                raise InputError(
                    f"circuit {name} has a gate on qubits {a} and {b}, which the device has not: "
                    "plan with --device"
                )
        self._survivals: dict[bytes, tuple[Array, float]] = {}  # gates of like patterns are merged
        if any(device.gate_error(*pair) for pair in circuit.pairs):
            if not circuit.is_clifford:
                raise InputError(f"circuit {name} has rotations, whose gate noise is not simulated")
            self._add_gates(device, circuit)

    def _add_gates(self, device: Device, circuit: Circuit) -> None:
        measured = Paulis.diagonal(np.eye(len(self._flips)))
        exposures = circuit.exposures(circuit.inverse().conjugate(measured)[0])
        choices = np.arange(16)[:, None]
        for pair, letters in zip(exposures.pairs, exposures.letters.T, strict=True):
            patterns = (np.bitwise_count(choices & letters) & 1).astype(np.uint8)
            key = np.sort(row_keys(pack(patterns))).tobytes()
            survival = self._survivals.get(key, (patterns, 1.0))[1]
            self._survivals[key] = patterns, survival * (1 - 4 * device.gate_error(*pair) / 3)

    def on_chances(self, chances: Floats) -> Floats:
        """Of every outcome, qubit 0 the most significant bit."""
        qubits, outcomes = len(self._flips), np.arange(len(chances))
        for patterns, survival in self._survivals.values():
            scrambled = chances
            for mask in patterns[[1, 2, 4, 8]] @ (1 << np.arange(qubits)[::-1]):
                scrambled = (scrambled + scrambled[outcomes ^ mask]) / 2
            chances = survival * chances + (1 - survival) * scrambled
        for qubit, (up, down) in enumerate(self._flips):
            confusion = np.array([[1 - up, down], [up, 1 - down]])
            chances = (confusion @ chances.reshape(2**qubit, 2, -1)).ravel()
        return chances

    def on_shots(self, bits: Array, random: np.random.Generator) -> Array:
        """A table of shots by qubits."""
        bits = bits.astype(np.uint8)
        for patterns, survival in self._survivals.values():
            struck = np.flatnonzero(random.random(len(bits)) >= survival)
            bits[struck] ^= patterns[random.integers(16, size=len(struck))]
        chances = np.where(bits, self._flips[:, 1], self._flips[:, 0])
        return bits ^ (random.random(bits.shape) < chances)
