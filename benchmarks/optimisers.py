"""The Qiskit estimator when it is told nothing about the state, on an ideal simulator.

    python benchmarks/optimisers.py [point] [path] [vqe] [joint] [--repeats N] [--seeds N]

point: at the optimum of a VQE circuit for `lih`, against BackendEstimatorV2 at equal shots.
path:  100 steps towards that optimum: the planning time, and the variance on the kept circuits.
vqe:   SPSA on `h2_631g`, with a fifth of the shots that BackendEstimatorV2 gets.
joint: 15 ZZ correlators in one pub, against the dearest of them alone.
The exit code is 1 if a target is missed.
"""

import argparse
import sys
import time
from itertools import combinations
from types import SimpleNamespace
from typing import Any

import numpy as np
from ansatz import Energies, ansatz
from estimators import squared_error
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import (
    BackendEstimatorV2,
    BaseSamplerV2,
    BitArray,
    DataBin,
    SamplerPubResult,
    StatevectorSampler,
)
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.result import Result

import shotcert
from shotcert.integrations.qiskit import Estimator, to_circuits, to_operator

SHOTS_A_GROUP = 200  # for BackendEstimatorV2, which sets the total
VQE_SHOTS_A_GROUP = 4000  # with which it comes near chemical accuracy
STEPS = 100


class Simulator(BasicSimulator):
    """Simulates the ansatz once for each `move`, and then only what follows it in a circuit."""

    def __init__(self, energies: Energies, seed: int) -> None:
        super().__init__()
        self.energies, self.random = energies, np.random.default_rng(seed)
        self.shots_taken, self.seconds = 0, 0.0

    def move(self, angles: np.ndarray) -> None:
        self.state, self.known = self.energies.state(angles), {}

    def counts(self, circuit: Any, shots: int) -> dict[int, int]:
        steps = circuit.data[len(self.energies.circuit.data) :]
        if (key := tuple((s.name, *s.params, s.qubits, s.clbits) for s in steps)) not in self.known:
            final, read = self.state, {}
            for step in steps:
                qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
                if step.name == "measure":
                    read[step.clbits[0]] = qubits[0]
                else:
                    final = final.evolve(step.operation, qubits)
            self.known[key] = final.probabilities([read[bit] for bit in circuit.clbits])
        self.shots_taken += shots
        counts = self.random.multinomial(shots, self.known[key] / self.known[key].sum())
        return {int(outcome): int(counts[outcome]) for outcome in np.flatnonzero(counts)}

    def run(self, circuits: Any, *, shots: int, **options: Any) -> Any:
        results = [
            {
                "shots": shots,
                "success": True,
                "data": {"counts": {hex(k): n for k, n in self.counts(circuit, shots).items()}},
                "header": {"memory_slots": circuit.num_clbits},
            }
            for circuit in circuits
        ]
        about = {"backend_name": "ideal", "backend_version": "1", "job_id": "", "success": True}
        return SimpleNamespace(result=lambda: Result.from_dict({**about, "results": results}))


class Sampler(BaseSamplerV2):
    def __init__(self, simulator: Any) -> None:
        self.simulator = simulator

    def run(self, pubs: Any, *, shots: None = None) -> Any:
        start, results = time.process_time(), []
        for circuit, _, count in pubs:
            bits = BitArray.from_counts(self.simulator.counts(circuit, count), circuit.num_clbits)
            results.append(SamplerPubResult(DataBin(**{circuit.cregs[-1].name: bits})))
        self.simulator.seconds += time.process_time() - start
        return SimpleNamespace(result=lambda: results)


class Objective:
    """Energies by BackendEstimatorV2, or by shotcert if it is given settings."""

    def __init__(
        self,
        name: str,
        energies: Energies,
        seed: int,
        group_shots: int = SHOTS_A_GROUP,
        **settings: Any,
    ) -> None:
        self.simulator, self.pub = Simulator(energies, seed), (energies.circuit, to_operator(name))
        if settings:
            self.estimator = Estimator(Sampler(self.simulator), jobs=None, **settings)
        else:
            options = {"default_precision": (group_shots - 0.5) ** -0.5}
            self.estimator = BackendEstimatorV2(backend=self.simulator, options=options)

    def repeated(self, angles: np.ndarray, repeats: int) -> np.ndarray:
        self.simulator.move(angles)
        runs = (self.estimator.run([(*self.pub, angles)]).result()[0] for _ in range(repeats))
        return np.array([run.data.evs for run in runs])

    def __call__(self, angles: np.ndarray) -> float:
        return float(self.repeated(angles, 1)[0])


def true_variance(plan: shotcert.Plan, state: Statevector) -> float:
    """Times the shots, from the exact outcome probabilities of each circuit."""
    total = 0.0
    for measurement, circuit in zip(plan.measurements, to_circuits(plan), strict=True):
        chances = state.evolve(circuit.remove_final_measurements(inplace=False)).probabilities()
        labels = [label[::-1] for label in measurement.parities.labels()]
        scores = SparsePauliOp(labels, measurement.weights).to_matrix(sparse=True).diagonal().real
        total += chances @ (scores - chances @ scores) ** 2 / measurement.shots
    return total * plan.shots


def against_the_state_given(objective: Objective, state: Statevector) -> float:
    used = objective.estimator.plans[-1]
    told = shotcert.plan(used.hamiltonian, state=state, shots=used.shots)
    return true_variance(used, state) / true_variance(told, state)


def verdict(words: str, value: float, target: float, *, most: bool = True) -> bool:
    met = value <= target if most else value >= target
    bound = "at most" if most else "at least"
    print(f"{words}: {value:.3g} ({bound} {target:g}: {'met' if met else 'MISSED'})", flush=True)
    return met


def point(options: argparse.Namespace) -> list[bool]:
    energies = Energies("lih", ansatz("lih", 10))
    best, theirs = energies.best, Objective("lih", energies, 1)
    baseline, spread = squared_error(theirs.repeated(best, options.repeats), energies(best))
    shots = theirs.simulator.shots_taken // options.repeats
    ours = Objective("lih", energies, 2, shots=shots)
    error, own_spread = squared_error(ours.repeated(best, options.repeats), energies(best))
    print(f"{shots:,} shots: {baseline:.2e} ± {spread:.0%} against {error:.2e} ± {own_spread:.0%}")
    ratio = against_the_state_given(ours, energies.state(best))
    return [
        verdict("Qiskit's mean squared error over ours", baseline / error, 15, most=False),
        verdict("variance over that with the state given", ratio, 1.25),
    ]


def path(options: argparse.Namespace) -> list[bool]:
    energies, met = Energies("lih", ansatz("lih", 10)), []
    start = np.random.default_rng(0).normal(0, 0.3, len(energies.best))
    for budget in ({"shots": 15_000}, {"precision": 3e-3}):
        ours, seconds, ratios = Objective("lih", energies, 3, **budget), [], []
        for step in range(STEPS):
            angles = energies.best + (start - energies.best) * 0.95**step
            before = time.process_time() - ours.simulator.seconds
            ours(angles)
            seconds.append(time.process_time() - ours.simulator.seconds - before)
            if step % 33 == 0 and step:
                ratios.append(against_the_state_given(ours, energies.state(angles)))
        print(f"{budget}: first step {seconds[0]:.2f} s, median {np.median(seconds):.3f} s")
        met.append(
            verdict("mean CPU seconds a later step, sampling aside", np.mean(seconds[1:]), 0.2)
        )
        met.append(verdict("worst variance over that with the state given", max(ratios), 1.25))
    return met


def spsa(objective: Objective, energies: Energies, seed: int) -> float:
    """The energy's error, averaged over the last third of the steps."""
    random, errors = np.random.default_rng(seed), []
    angles, least = np.zeros(len(energies.best)), energies(energies.best)
    for _ in range(STEPS):
        nudge = 0.1 * random.choice([-1, 1], len(angles))
        angles = angles - 0.2 * (objective(angles + nudge) - objective(angles - nudge)) / (
            2 * nudge
        )
        errors.append(energies(angles) - least)
    return float(np.mean(errors[-STEPS // 3 :]))


def vqe(options: argparse.Namespace) -> list[bool]:
    energies, errors = Energies("h2_631g", ansatz("h2_631g", 5)), []
    print(f"the start is {energies(0 * energies.best) - energies(energies.best):.2e} too high")
    for seed in range(options.seeds):
        theirs = Objective("h2_631g", energies, seed, VQE_SHOTS_A_GROUP)
        baseline = spsa(theirs, energies, seed)
        ours = Objective(
            "h2_631g", energies, seed, shots=theirs.simulator.shots_taken // (10 * STEPS)
        )
        errors.append((baseline, spsa(ours, energies, seed)))
        for name, run, error in zip(
            ("Qiskit", "shotcert"), (theirs, ours), errors[-1], strict=True
        ):
            print(f"{name}: error {error:.2e} from {run.simulator.shots_taken:,} shots", flush=True)
    baseline, error = np.mean(errors, axis=0)
    return [verdict("our energy error over Qiskit's, at a fifth of the shots", error / baseline, 1)]


def joint(options: argparse.Namespace) -> list[bool]:
    circuit = real_amplitudes(6, reps=1)
    angles = np.random.default_rng(0).uniform(0, np.pi, circuit.num_parameters)
    pairs = [SparsePauliOp.from_sparse_list([("ZZ", p, 1)], 6) for p in combinations(range(6), 2)]

    def shots(observables: Any) -> int:
        job = Estimator(StatevectorSampler(seed=1)).run(
            [(circuit, observables, angles)], precision=0.02
        )
        return job.result()[0].metadata["shots"]

    together, dearest = shots(pairs), max(map(shots, pairs))
    return [verdict(f"{together:,} shots over the dearest's {dearest:,}", together / dearest, 1.3)]


def main() -> int:
    parts = {part.__name__: part for part in (point, path, vqe, joint)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--seeds", type=int, default=2)
    options = parser.parse_args()
    verdicts = [met for name in options.parts for met in parts[name](options)]
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
