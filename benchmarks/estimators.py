"""Mean squared error on the ground state of `lih`, at equal total shots, by simulation.

    python benchmarks/estimators.py [--repeats N] [--shots-per-group N] [--no-state]

Qiskit's BackendEstimatorV2 sets the total: it gives each of its groups the same shots. It and
shotcert's estimator run on one ideal backend, and PennyLane runs on default.qubit. The plans are
made from the Hartree-Fock reference, by the `cisd` model. The exit code is 1 if a target is missed.
"""

import argparse
import sys
from collections import Counter
from types import SimpleNamespace
from typing import Any

import numpy as np
import pennylane as qml
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import Statevector
from qiskit.result import Result

import shotcert
from shotcert.integrations import pennylane, qiskit

TARGETS = {"qwc": 3, "fc": 20}


class IdealBackend(BasicSimulator):
    """Starts in a given state, and simulates each distinct circuit only once."""

    def __init__(self, vector: np.ndarray, seed: int) -> None:
        super().__init__()
        self.state, self.random = Statevector(vector), np.random.default_rng(seed)
        self.shots_taken, self.known = 0, {}

    def run(self, circuits: Any, *, shots: int, **options: Any) -> Any:
        results = []
        for circuit in circuits:
            chances = self.probabilities(circuit)
            memory = list(map(hex, self.random.choice(len(chances), shots, p=chances).tolist()))
            data = {"counts": dict(Counter(memory)), "memory": memory}
            header = {"memory_slots": circuit.num_clbits}
            results.append({"shots": shots, "success": True, "data": data, "header": header})
            self.shots_taken += shots
        about = {"backend_name": "ideal", "backend_version": "1", "job_id": "", "success": True}
        return SimpleNamespace(result=lambda: Result.from_dict({**about, "results": results}))

    def probabilities(self, circuit: QuantumCircuit) -> np.ndarray:
        steps = tuple((s.name, *s.params, s.qubits, s.clbits) for s in circuit.data)
        if steps not in self.known:
            sources = {s.clbits[0]: s.qubits[0] for s in circuit.data if s.name == "measure"}
            read = [circuit.find_bit(sources[bit]).index for bit in circuit.clbits]
            final = self.state.evolve(circuit.remove_final_measurements(inplace=False))
            self.known[steps] = final.probabilities(read)
        return self.known[steps]


def repeated(estimator: Any, backend: IdealBackend, repeats: int) -> tuple[np.ndarray, int]:
    """Independent energies, and the shots that the backend took for each."""
    pub = (QuantumCircuit(backend.state.num_qubits), qiskit.to_operator("lih"))
    energies = [estimator.run([pub]).result()[0].data.evs for _ in range(repeats)]
    return np.array(energies), backend.shots_taken // repeats


def by_qiskit(vector: np.ndarray, shots_per_group: int, repeats: int) -> tuple[np.ndarray, int]:
    backend, precision = IdealBackend(vector, 1), (shots_per_group - 0.5) ** -0.5
    estimator = BackendEstimatorV2(backend=backend, options={"default_precision": precision})
    return repeated(estimator, backend, repeats)


def by_shotcert(vector: np.ndarray, repeats: int, **settings: Any) -> tuple[np.ndarray, int]:
    backend = IdealBackend(vector, 2)
    estimator = qiskit.Estimator(BackendSamplerV2(backend=backend), **settings)
    return repeated(estimator, backend, repeats)


def by_pennylane(vector: np.ndarray, total: int, repeats: int) -> tuple[np.ndarray, int]:
    """Qubit-wise commuting groups with equal shots. A shot vector gives the repeats."""
    operator, device = pennylane.to_operator("lih"), qml.device("default.qubit", seed=3)
    preparation = qml.StatePrep(vector, wires=sorted(operator.wires, reverse=True))
    tape = qml.tape.QuantumScript([preparation], [qml.expval(operator)])
    groups, combine = qml.transforms.split_non_commuting(tape, grouping_strategy="qwc")
    shots = -(-total // len(groups))
    with qml.Tracker(device) as tracker:
        results = device.execute([group.copy(shots=[shots] * repeats) for group in groups])
    energies = [combine(repeat) for repeat in zip(*results, strict=True)]
    return np.array(energies), tracker.totals["shots"] // repeats


def squared_error(energies: np.ndarray, exact: float) -> tuple[float, float]:
    """The mean squared error, and its own relative standard error."""
    squares = (energies - exact) ** 2
    return squares.mean(), squares.std(ddof=1) / len(squares) ** 0.5 / squares.mean()


def report(runs: dict[str, tuple[np.ndarray, int]], exact: float, targets: dict[str, int]) -> bool:
    """Print the table, and say whether every target is met."""
    baseline, baseline_spread = squared_error(runs["Qiskit"][0], exact)
    print(f"{'estimator':<12}{'shots':>8}{'mean squared error':>24}{'Qiskit / this':>18}  target")
    met = True
    for name, (energies, shots) in runs.items():
        error, spread = squared_error(energies, exact)
        ratio, target = baseline / error, targets.get(name, 0)
        doubt = 0 if name == "Qiskit" else ratio * np.hypot(spread, baseline_spread)
        verdict = f"{target}: {'met' if ratio >= target else 'MISSED'}" if target else ""
        cells = f"{error:.2e} ± {error * spread:.1e}", f"{ratio:.2f} ± {doubt:.2f}"
        print(f"{name:<12}{shots:>8}{cells[0]:>24}{cells[1]:>18}  {verdict}")
        met &= ratio >= target
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=300)
    parser.add_argument("--shots-per-group", type=int, default=200)
    parser.add_argument("--no-state", action="store_true", help="add plans that know no state")
    options = parser.parse_args()

    hamiltonian, repeats = shotcert.read_hamiltonian("lih"), options.repeats
    energies, vectors = np.linalg.eigh(qiskit.to_operator(hamiltonian).to_matrix().real)
    vector = vectors[:, 0]
    runs = {"Qiskit": by_qiskit(vector, options.shots_per_group, repeats)}
    total = runs["Qiskit"][1]
    runs["PennyLane"] = by_pennylane(vector, total, repeats)
    model = {"covariance": "cisd", "reference": hamiltonian.reference}
    for contexts in TARGETS:
        runs[contexts] = by_shotcert(vector, repeats, shots=total, contexts=contexts, **model)
        if options.no_state:
            runs[f"{contexts}, mixed"] = by_shotcert(
                vector, repeats, shots=total, contexts=contexts, covariance="mixed"
            )
    print(f"{repeats} repeats; ± is one standard error")
    return int(not report(runs, energies[0], TARGETS))


if __name__ == "__main__":
    sys.exit(main())
