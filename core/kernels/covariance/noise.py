"""A device's noise as exponents: the corrected scores have ⟨P_i P_j⟩ · exp(E_ij) as second moments.

A gate with the loss γ = -log(1 - 4e/3) adds γ to E_ij where both strings act on its pair, and γ
again where their letters there are equal. A bit adds log⟨v²⟩ where both strings read it.
"""

from collections.abc import Sequence

import numpy as np

from ...model.arrays import Array, Floats
from ...model.circuit import Exposures
from ...model.covariance import Sandwich
from ...model.device import Device
from ..runtime.compiling import kernel


class Noise:
    def __init__(self, device: Device) -> None:
        self.device = device
        up, down = device.flips.T
        zero, one = (device.bit_values**2).T
        by_true_bit = np.log([(1 - up) * zero + up * one, down * zero + (1 - down) * one])
        self.best_bits, self.worst_bits = by_true_bit.min(axis=0), by_true_bit.max(axis=0)
        self.is_even = bool((up == down).all())

    def losses(self, pairs: Sequence[tuple[int, int]]) -> Floats:
        return -np.log1p(-4 / 3 * np.array([self.device.gate_error(*pair) for pair in pairs]))

    def gate_exponents(self, exposures: Exposures) -> Floats:
        size = len(exposures.letters)
        exponents = np.zeros((size, size))
        if exposures.pairs:
            letters = np.ascontiguousarray(exposures.letters.T, np.uint8)
            _add_gates(letters, self.losses(exposures.pairs), exponents)
        return exponents

    def gate_damping(self, exposures: Exposures) -> Floats:
        return np.exp(-((exposures.letters != 0) @ self.losses(exposures.pairs)))

    def exponents(self, exposures: Exposures) -> Floats:
        """E, with each bit's worse direction."""
        bits = exposures.bits.astype(float)
        return self.gate_exponents(exposures) + (bits * self.worst_bits) @ bits.T

    def covariance(self, exposures: Exposures, ideal: Floats, means: Floats) -> Floats | Sandwich:
        """Of the corrected scores, from the covariance and the means without noise."""
        squares, exponents = np.outer(means, means), self.exponents(exposures)
        upper = ideal + np.expm1(exponents) * (ideal + squares)
        if self.is_even:
            return upper
        bits = exposures.bits.astype(float)
        exponents -= (bits * (self.worst_bits - self.best_bits)) @ bits.T
        return Sandwich(ideal + np.expm1(exponents) * (ideal + squares), upper)


@kernel
def _add_gates(letters: Array, losses: Floats, exponents: Floats) -> None:
    for gate in range(len(losses)):
        at_gate = letters[gate]
        for i in range(len(at_gate)):
            if at_gate[i]:
                for j in range(len(at_gate)):
                    shared = np.int64(at_gate[j] != 0) + np.int64(at_gate[j] == at_gate[i])
                    exponents[i, j] += losses[gate] * shared
