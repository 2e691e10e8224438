"""Circuits that suit a device's noise.

Many circuits read the same terms. For a fragment x, the noise adds about Σ E_ij x_i x_j ⟨P_i P_j⟩
to the variance, with E as in kernels/noise.py. So the circuit with the least of that is taken, and
then CX gates are put at its end for as long as one saves more readout than it costs.
"""

from dataclasses import replace

import numpy as np

from ...interfaces.covariance import Covariance
from ...kernels.covariance.noise import Noise
from ...kernels.paulis.synthesis import alternatives
from ...kernels.runtime.cholesky import RIDGE, ridged_inverse
from ...model.arrays import Array, Floats, Ints, popcount
from ...model.circuit import Circuit
from ...model.context import Context, Rule
from ...model.covariance import BlockCovariance
from ...model.paulis import Paulis
from ..solving.covariance_cache import Covariances
from ..solving.workspace import Workspace

_ATTEMPTS = 4  # at synthesis, for each candidate in each round
_WORTH_A_GATE = 1e-3  # of the noise that is left
_TYPICAL_BITS = 3  # that a score reads after an entangling circuit
_TYPICAL_GATES = 4  # that it passes on the way


class NoisyGuide(Covariance):
    """What an oracle sees on a device: each term's variance with the noise of a typical circuit."""

    def __init__(self, covariances: Covariances, noise: Noise) -> None:
        self._ideal, self._per_bit = covariances, float(np.median(noise.worst_bits))
        edges = noise.device.working_edges()
        self._per_gate = 2 * float(np.median(noise.losses(edges))) if edges else 0.0

    def added(self, paulis: Paulis) -> Floats:
        bits = np.minimum(popcount(paulis.x | paulis.z), _TYPICAL_BITS)
        return np.expm1(bits * self._per_bit + _TYPICAL_GATES * self._per_gate)

    def matrix(self, paulis: Paulis) -> Floats:
        return self._ideal.matrix(paulis) + np.diag(self.added(paulis))

    def structure(self, paulis: Paulis) -> BlockCovariance | None:
        ideal = self._ideal.structure(paulis)
        return ideal and replace(ideal, diagonal=ideal.diagonal + self.added(paulis))


class QuietCircuits:
    """Gives a set of terms the circuit that this witness values most."""

    def __init__(self, work: Workspace, noise: Noise, witness: Floats, round_: int) -> None:
        self._work, self._noise, self._witness = work, noise, witness
        self._guide = NoisyGuide(work.covariances, noise)
        self._attempts = range(round_ * _ATTEMPTS, (round_ + 1) * _ATTEMPTS)

    def fitted(self, context: Context, rule: Rule) -> Context:
        """The context with a circuit, and with every further term that the circuit reads.

        A circuit that it already has competes with the new ones.
        """
        work, terms = self._work, context.terms
        strings = work.paulis[terms]
        circuits = alternatives(strings, rule, self._attempts)
        if context.circuit is not None:
            circuits.append(context.circuit)
        circuit = circuits[0]
        if len(circuits) > 1:
            stakes = self._stakes(terms, context.circuit)
            added = [np.vdot(self._noise.exponents(c.exposures(strings)), stakes) for c in circuits]
            circuit = circuits[int(np.argmin(added))]
        more = np.setdiff1d(np.flatnonzero(circuit.reads(work.paulis)), terms)
        terms = np.append(terms, more[: max(0, work.width - len(terms))])
        return replace(context, terms=terms, circuit=self._with_last_gates(circuit, terms, rule))

    def _stakes(self, terms: Ints, circuit: Circuit | None) -> Floats:
        """x_i x_j ⟨P_i P_j⟩, for the best fragment under this circuit or a typical one."""
        strings, means = self._work.paulis[terms], self._work.covariances.means[terms]
        ideal = self._work.covariances.matrix(strings)
        products = ideal + np.outer(means, means)
        if circuit is None:
            noisy = ideal + np.diag(self._guide.added(strings))
        else:
            noisy = ideal + np.expm1(self._noise.exponents(circuit.exposures(strings))) * products
        fragments = ridged_inverse(noisy, RIDGE) @ self._witness[terms]
        return fragments @ fragments.T * products

    def _with_last_gates(self, circuit: Circuit, terms: Ints, rule: Rule) -> Circuit:
        edges = [pair for pair in self._noise.device.working_edges() if rule.joins(*pair)]
        room = self._work.costs.max_gates
        room = len(edges) if room is None else room - circuit.two_qubit_gates
        if not edges or room <= 0:
            return circuit
        controls, targets = np.array(edges + [(b, a) for a, b in edges]).T
        losses, per_bit = np.tile(self._noise.losses(edges), 2), self._noise.worst_bits
        stakes, lines = self._stakes(terms, circuit), circuit.text.splitlines()
        bits = circuit.exposures(self._work.paulis[terms]).bits.astype(bool)

        def harm(flipped: Array) -> Floats:
            """Of an error that flips these scores, for each column."""
            return np.einsum("ie,ie->e", flipped, stakes @ flipped)

        for _ in range(room):
            # After CX, a score that read the target's bit toggles whether it reads the control's.
            single, both = harm(bits), harm(bits[:, controls] ^ bits[:, targets])
            gains = per_bit[controls] * (single[controls] - both)
            gains -= losses * (single[controls] + single[targets] + both)
            best = int(np.argmax(gains))
            if gains[best] <= _WORTH_A_GATE * (per_bit @ single):
                break
            bits[:, controls[best]] ^= bits[:, targets[best]]
            lines.append(f"CX {controls[best]} {targets[best]}")
        return Circuit("\n".join(lines))
