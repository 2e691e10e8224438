"""The Qiskit estimator on Aer with the noise of an IBM fake backend, which is not its own model.

    python benchmarks/noisy_estimators.py [MOLECULE ...] [--shots N] [--probes N]

Errors are against the mean on the noisy state that the circuit prepared, at equal total shots with
probes and calibrations included. Aer gives each circuit's exact distribution once. A mean squared
error is then exact for given calibration shots, and is averaged over draws of those.

The rival is qubit-wise grouping with each qubit's measured confusion matrix inverted, which is
the correction that M3 makes. It gets its best share of calibration shots, and either equal shots
for each group, as in Qiskit, or the best shots for the true variances, which no user knows.
The exit code is 1 if the goal is missed.
"""

import argparse
import sys
from functools import reduce
from typing import Any

import numpy as np
from ansatz import Energies, ansatz
from optimisers import Sampler, verdict
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.quantum_info import Pauli, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

from shotcert.integrations.qiskit import Estimator, to_operator

ROTATIONS = {"h2": 1, "h2_631g": 3}
CALIBRATION_SHARES = (0.05, 0.1, 0.2, 0.3, 0.4)
CALIBRATION_DRAWS = 100


class NoisyDevice:
    """Samples from Aer's exact distributions, and remembers what it ran."""

    def __init__(self, backend: Any) -> None:
        noise = NoiseModel.from_backend(backend)
        self.aer = AerSimulator(method="density_matrix", noise_model=noise, max_parallel_threads=1)
        self.confusions = {
            error["gate_qubits"][0][0]: np.transpose(error["probabilities"])
            for error in noise.to_dict()["errors"]
            if error["type"] == "roerror"
        }
        self.random, self.known, self.ran, self.seconds = np.random.default_rng(0), {}, [], 0.0

    def simulate(self, circuits: list[QuantumCircuit]) -> list[np.ndarray]:
        """Bit 0 is the least significant."""
        keys = [tuple((s.name, *s.params, s.qubits, s.clbits) for s in c.data) for c in circuits]
        new = {key: c for key, c in zip(keys, circuits, strict=True) if key not in self.known}
        bare, reads = [], []
        for circuit in new.values():
            sources = {s.clbits[0]: s.qubits[0] for s in circuit.data if s.name == "measure"}
            reads.append([circuit.find_bit(sources[bit]).index for bit in circuit.clbits])
            bare.append(circuit.remove_final_measurements(inplace=False))
            bare[-1].save_probabilities(reads[-1])
        result = self.aer.run(bare, shots=1).result() if bare else None
        for at, (key, read) in enumerate(zip(new, reads, strict=True)):
            confusion = reduce(np.kron, [self.confusions[qubit] for qubit in reversed(read)])
            chances = np.maximum(confusion @ result.data(at)["probabilities"], 0)
            self.known[key] = chances / chances.sum()
        return [self.known[key] for key in keys]

    def counts(self, circuit: QuantumCircuit, shots: int) -> dict[int, int]:
        (chances,) = self.simulate([circuit])
        self.ran.append((chances, shots))
        counts = self.random.multinomial(shots, chances)
        return {int(outcome): int(counts[outcome]) for outcome in np.flatnonzero(counts)}

    def mean(self, circuit: QuantumCircuit, operator: SparsePauliOp, places: list[int]) -> float:
        circuit = circuit.copy()
        circuit.save_expectation_value(operator, places)
        return float(self.aer.run(circuit, shots=1).result().data()["expectation_value"])


class BatchSampler(Sampler):
    def run(self, pubs: Any, *, shots: None = None) -> Any:
        self.simulator.simulate([circuit for circuit, *_ in pubs])
        return super().run(pubs)


def scores(masks: Any, weights: Any, values: Any) -> np.ndarray:
    """Of every outcome: Σ weight · Π over a mask's bits of the bit's value."""
    return sum(
        weight
        * reduce(
            np.kron, [v if bit else np.ones(2) for bit, v in zip(mask, values, strict=True)][::-1]
        )
        for mask, weight in zip(masks, weights, strict=True)
    )


def mean_and_variance(chances: np.ndarray, table: np.ndarray) -> tuple[float, float]:
    return chances @ table, chances @ (table - chances @ table) ** 2


def by_shotcert(device: NoisyDevice, backend: Any, pub: Any, shots: int) -> tuple[float, ...]:
    """A new estimator's mean and variance given its probe, its error bar, and all its shots."""
    estimator = Estimator(BatchSampler(device), backend=backend, shots=shots, jobs=None)
    data = estimator.run([pub]).result()[0].data
    plan = estimator.plans[-1]
    mean, variance = plan.hamiltonian.constant, 0.0
    runs = device.ran[-len(plan.measurements) :]
    for measurement, (chances, count) in zip(plan.measurements, runs, strict=True):
        masks = np.array([[letter == "Z" for letter in p] for p in measurement.parities.labels()])
        read = masks.any(axis=0)
        table = scores(masks[:, read], measurement.weights, plan.device.bit_values[read])
        own, spread = mean_and_variance(chances, table)
        mean, variance = mean + own, variance + spread / count
    return mean, variance, float(data.stds), int(data.shots)


def by_grouping(
    device: NoisyDevice, backend: Any, circuit: Any, operator: Any, truth: float, total: int
) -> tuple[float, float]:
    """The mean squared errors with equal shots for the groups, and with the best ones."""
    places, width = circuit.layout.final_index_layout(), operator.num_qubits
    groups, wholes = operator.group_commuting(qubit_wise=True), []
    for group in groups:
        basis = Pauli((group.paulis.z.any(axis=0), group.paulis.x.any(axis=0)))
        whole = circuit.copy()
        whole.add_register(ClassicalRegister(width))
        for qubit in np.flatnonzero(basis.x):
            if not basis.z[qubit]:
                whole.rz(np.pi / 2, places[qubit])
            whole.sx(places[qubit])
        whole.measure(places, range(width))
        wholes.append(whole)
    distributions = device.simulate(wholes)
    flips = np.array([[device.confusions[q][1, 0], device.confusions[q][0, 1]] for q in places])
    errors = np.zeros((len(CALIBRATION_SHARES), 2))
    for row, share in zip(errors, CALIBRATION_SHARES, strict=True):
        each = int(share * total / 2)  # all zeros, and all ones
        for _ in range(CALIBRATION_DRAWS):
            up, down = device.random.binomial(each, flips).T / each
            values = np.stack([1 + up - down, -1 + up - down], axis=1) / (1 - up - down)[:, None]
            tables = (scores(g.paulis.x | g.paulis.z, g.coeffs.real, values) for g in groups)
            means, variances = np.transpose(list(map(mean_and_variance, distributions, tables)))
            sampling = np.array([len(groups) * variances.sum(), np.sqrt(variances).sum() ** 2])
            row += ((means.sum() - truth) ** 2 + sampling / (total - 2 * each)) / CALIBRATION_DRAWS
    return tuple(errors.min(axis=0))


def compare(name: str, options: argparse.Namespace) -> bool:
    backend, operator = FakeGuadalupeV2(), to_operator(name)
    energies, device = Energies(name, ansatz(name, ROTATIONS[name])), NoisyDevice(backend)
    circuit = transpile(
        energies.circuit.assign_parameters(energies.best), backend, seed_transpiler=0
    )
    truth = device.mean(circuit, operator, circuit.layout.final_index_layout())
    pub = (circuit, operator.apply_layout(circuit.layout))
    runs = [by_shotcert(device, backend, pub, options.shots) for _ in range(options.probes)]
    means, variances, bars, totals = np.transpose(runs)
    squares, total = (means - truth) ** 2 + variances, int(totals.mean())
    ours, doubt = squares.mean(), squares.std(ddof=1) / len(runs) ** 0.5
    equal, best = by_grouping(device, backend, circuit, operator, truth, total)
    print(f"{name}: {total:,} shots, of which the probe took {total - options.shots:,}")
    print(
        f"  shotcert: {ours:.2e} ± {doubt:.1e}, with a mean offset of {means.mean() - truth:+.1e}"
    )
    print(f"  its own error bar, squared: {np.mean(bars**2):.2e}")
    print(f"  grouping with readout mitigation: {equal:.2e}; with the best shots {best:.2e}")
    return verdict("  our mean squared error over that of grouping", ours / equal, 1 / 3)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("molecules", nargs="*", default=list(ROTATIONS))
    parser.add_argument("--shots", type=int, default=100_000)
    parser.add_argument("--probes", type=int, default=8)
    options = parser.parse_args()
    verdicts = [compare(name, options) for name in options.molecules]
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
