"""Orbital rotations: python benchmarks/rotations.py [gates] [speed] [shots]."""

import time

import numpy as np
from common import OUT, at_most, heading, main, planned, row, true_variance, whole_command

import shotcert

TARGETS = {"lih_1a_bk": 0.030, "beh2_1a_bk": 0.11, "h2o_1a_bk": 0.22, "nh3_1a_bk": 0.50}
MODEL = {"covariance": "cisd", "depolarize": 1e-4}
LADDER = [("qwc", None), ("fc", 10), ("fc", None), ("fc,fermionic", 50), ("fc,fermionic", None)]


def gates():
    heading("lih_1a_bk", "Contexts", "Gate limit", "Variance", "Gates a shot", "Most", "Circuits")
    for contexts, limit in LADDER:
        plan = planned("lih_1a_bk", contexts=contexts, max_two_qubit_gates=limit, rounds=3, **MODEL)
        counts = [m.circuit.two_qubit_gates for m in plan.measurements]
        mean = np.average(counts, weights=[m.shots for m in plan.measurements])
        row(contexts, limit, true_variance(plan, "lih_1a_bk"), mean, max(counts), len(counts))


def speed():
    heading("h2o_1a_bk, one round", "Variance", "", "Seconds", "", "GB", "")
    flags = ("--contexts", "fc,fermionic", "--covariance", "cisd", "--depolarize", "1e-4")
    run = whole_command("h2o_1a_bk", *flags, "--rounds", "1")
    variance = true_variance(shotcert.Plan.load(OUT / "plan.json.gz"), "h2o_1a_bk")
    figures = ((variance, 0.316), (run["wall"], 30), (run["gb"], 1))
    row(*(cell for value, target in figures for cell in (value, at_most(value, target))))


def shots():
    heading("With the sector, in five minutes", "Molecule", "Variance", "", "Circuits", "Seconds")
    for name, target in TARGETS.items():
        began = time.perf_counter()
        plan = planned(name, contexts="fc,fermionic", sector=True, time_limit=280, **MODEL)
        seconds, variance = time.perf_counter() - began, true_variance(plan, name)
        row(name, variance, at_most(variance, target), len(plan.measurements), seconds)


if __name__ == "__main__":
    main(gates, speed, shots)
