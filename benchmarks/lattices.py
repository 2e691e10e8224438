"""Lattices, planned on matrix product states. Needs the `mps` extra.

SHOTCERT_REFEREE may name a script that scores an export independently, for `small`.
"""

import json
import os
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import OUT, at_least, at_most, heading, main, measured, outcome_scores, row

import shotcert
from shotcert.certificate.verifier import verify_certificate
from shotcert.execution.simulation import probabilities
from shotcert.plans import as_plan, contents_of
from shotcert.toolkit import CovarianceRequest, load_plugin

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from lattice_models import half_filling, heisenberg, hubbard, ising


def written(name, terms):
    OUT.mkdir(exist_ok=True)
    shotcert.write_hamiltonian(shotcert.Hamiltonian.from_terms(terms), path := OUT / f"{name}.txt")
    return path


def saving(plan):
    """Over plain QWC with its best shots, on the plan's own state."""
    return (contents_of(plan).notes.grouping["qwc"] / plan.upper) ** 2


def true_variance(plan, path, reference):
    if referee := os.environ.get("SHOTCERT_REFEREE"):
        plan.save(saved := OUT / "plan.json.gz")
        folder = OUT / f"export-{plan.fingerprint}"
        measured(
            sys.executable, "-m", "shotcert", "export", saved, "--format", "qasm2", "-o", folder
        )
        out = measured(sys.executable, referee, path, folder, "--reference", reference)[2]
        return json.loads(out)["variance"]
    request = CovarianceRequest(plan.hamiltonian, reference)
    vectors, total = load_plugin("covariance", "exact").prepare(request).state.vectors(), 0.0
    for measurement in plan.measurements:
        chances = probabilities(vectors, measurement.circuit, 0.0)
        scores = outcome_scores(measurement, np.arange(len(chances)))
        total += chances @ (scores - chances @ scores) ** 2 / measurement.shots
    return plan.shots * total


def small():
    heading("Heisenberg, 14 sites: the true variance", "exact", "mps", "Ratio", "Target")
    path = written("heisenberg14", heisenberg(1, 14))
    exact, mps = (
        true_variance(shotcert.plan(path, covariance=model, ghosts=True), path, "01" * 7)
        for model in ("exact", "mps")
    )
    row(exact, mps, mps / exact, at_most(mps / exact, 1.1))


def large():
    """`shotcert plan` and then `shotcert verify`, each in its own process."""
    heading("Large lattices", "Model", "State", "Saving", "Target", "Plan, s", "Verify, s", "Gap")
    saved, command = OUT / "plan.json.gz", (sys.executable, "-m", "shotcert")
    for name, terms, flags, target in (
        ("heisenberg100", heisenberg(1, 100), ["--ghosts"], 1.8),
        ("hubbard4x8", hubbard(4, 8), ["--reference", half_filling(4, 8)], 2.5),
        ("hubbard7x8", hubbard(7, 8), [], None),
    ):
        planning = measured(*command, "plan", written(name, terms), *flags, "-o", saved, "-q")[0]
        checking = measured(*command, "verify", saved)[0]
        plan = as_plan(saved)
        verdict = target and at_least(saving(plan), target)
        row(name, plan.summary()["covariance"], saving(plan), verdict, planning, checking, plan.gap)


def rough():
    """A plan for a rough state, scored on a better one."""
    heading("Hubbard, 4 x 8, planned at bond 32 and scored at 64", "Saving", "Target")
    hamiltonian = shotcert.Hamiltonian.from_terms(hubbard(4, 8), reference=half_filling(4, 8))
    plan = shotcert.plan(hamiltonian, covariance="mps", ghosts=False)
    better = shotcert.plan(
        hamiltonian,
        covariance="mps",
        bond_dimension=64,
        depolarize=0,
        contexts="qwc",
        pricing="none",
    )
    certificate, model = contents_of(plan).certificate, contents_of(better).problem.model
    moved = replace(certificate, problem=replace(certificate.problem, model=model))
    variance = plan.shots * verify_certificate(moved).predicted_error ** 2
    ratio = contents_of(better).notes.grouping["qwc"] ** 2 / variance
    row(ratio, at_least(ratio, 2.5))


def ghosts():
    heading("Φ² and CPU seconds", "Operator", "Without ghosts", "s", "With", "s")
    for name, source, reference in (
        ("Heisenberg, 14", heisenberg(1, 14), None),
        ("Heisenberg, 3 x 4", heisenberg(3, 4), None),
        ("Heisenberg, 4 x 8", heisenberg(4, 8), "01011010" * 4),
        ("Ising, 60", ising(60), None),
        ("Hubbard, 2 x 3", hubbard(2, 3), half_filling(2, 3)),
        ("Hubbard, 1 x 12", hubbard(1, 12), half_filling(1, 12)),
        *((name, name, None) for name in ("lih", "beh2", "h2o")),
    ):
        cells = []
        for wanted in False, True:
            began = time.process_time()
            plan = shotcert.plan(source, reference=reference, ghosts=wanted)
            cells += [plan.upper**2, round(time.process_time() - began)]
        row(name, *cells)


if __name__ == "__main__":
    main(small, large, rough, ghosts)
