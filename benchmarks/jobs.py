"""IBM's Executor on a local backend, and the whole bill. Usage: jobs.py [PART...]"""

import os

import numpy as np
from common import at_least, at_most, heading, main, planned, row
from noiseless import HERON, on_excitations, planning_once
from noisy_chains import ChainSampler, chain
from qiskit_ibm_runtime import Executor

from shotcert.integrations.qiskit import Estimator

SEEDS = int(os.environ.get("SEEDS", "100"))


class CountingExecutor(Executor):
    jobs = 0

    def run(self, program):
        CountingExecutor.jobs += 1
        return super().run(program)


def _on_the_noisy_state(case, backend):
    """What a value with no cure is an estimate of."""
    circuit, observable, values = case.pub
    bound = circuit.assign_parameters(values)
    gates = tuple(
        (s.name, tuple(bound.find_bit(q).index for q in s.qubits), *s.params) for s in bound.data
    )
    means = ChainSampler(backend).means(gates)
    terms = observable.to_list()
    return sum(c.real * means[tuple(map("IXYZ".index, label[::-1]))] for label, c in terms)


def executor():
    """Few shots and circuits, since each randomisation is a simulation of its own."""
    heading(
        f"Through Executor, over {SEEDS} seeds",
        "molecule",
        "jobs a call",
        "sent over previewed",
        "within 1",
        "within 2",
        "target",
    )
    for name, qubits, settings in (("h2", 4, {}), ("h2_631g", 8, {"max_circuits": 10})):
        backend, ratios, CountingExecutor.jobs = chain(HERON, qubits), [], 0
        case = on_excitations(name, 1, backend)
        truth = _on_the_noisy_state(case, backend)
        with planning_once():
            unseeded = Estimator(CountingExecutor(backend), shots=2000, **settings)
            bill = unseeded.preview([case.pub])
            unseeded.run([case.pub]).result()
            for seed in range(SEEDS):
                client = Executor(backend, options={"simulator": {"seed_simulator": seed}})
                data = Estimator(client, shots=2000, **settings).run([case.pub]).result()[0].data
                ratios.append(abs(data.evs - truth) / data.stds)
        sent = unseeded.total_shots / bill.shots
        one, two = (float(np.mean(np.array(ratios) <= k)) for k in (1, 2))
        row(name, CountingExecutor.jobs, sent, one, two, at_least(two, 0.9))


def circuit_cost():
    heading(
        "h2o_stretched, at 5,000 shots a circuit", "plan", "circuits", "shots", "bill", "target"
    )
    plain, cheap = planned("h2o_stretched"), planned("h2o_stretched", circuit_cost=5000)
    bills = [plan.shots + 5000 * len(plan.measurements) for plan in (plain, cheap)]
    row("default", len(plain.measurements), plain.shots, bills[0], None)
    verdict = at_most(bills[1] / bills[0], 0.62)
    row("--circuit-cost", len(cheap.measurements), cheap.shots, bills[1], verdict)


if __name__ == "__main__":
    main(executor, circuit_cost)
