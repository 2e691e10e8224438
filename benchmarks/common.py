"""What the benchmarks share: molecules made with PySCF, timed commands, tables and targets."""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from judging import on_state

import shotcert
from shotcert.toolkit import CovarianceRequest, load_plugin

OUT = Path(__file__).parent / "out"


def _water(length, degrees):
    x, z = (length * f(math.radians(degrees / 2)) for f in (math.sin, math.cos))
    return [("O", 0, 0, 0), ("H", x, 0, z), ("H", -x, 0, z)]


def _ammonia(radius, height):
    turns = (2 * math.pi * k / 3 for k in range(3))
    return [
        ("N", 0, 0, 0),
        *(("H", radius * math.sin(t), radius * math.cos(t), height) for t in turns),
    ]


_CORNERS = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
# name: (atoms in ångström, basis, encoding, frozen orbitals)
MOLECULES = {
    "h2_1a_bk": ([("H", 0, 0, 0), ("H", 0, 0, 1)], "sto-3g", "bk", 0),
    "lih_1a_bk": ([("Li", 0, 0, 0), ("H", 0, 0, 1)], "sto-3g", "bk", 0),
    "beh2_1a_bk": ([("Be", 0, 0, 0), ("H", 0, 0, 1), ("H", 0, 0, -1)], "sto-3g", "bk", 0),
    "h2o_1a_bk": (_water(1, 107.6), "sto-3g", "bk", 0),
    "nh3_1a_bk": (_ammonia(0.928214, 0.372047), "sto-3g", "bk", 0),
    "ch4": (
        [("C", 0, 0, 0), *(("H", *(0.62758 * s for s in c)) for c in _CORNERS)],
        "sto-3g",
        "jw",
        0,
    ),
    "n2_631g": ([("N", 0, 0, 0), ("N", 0, 0, 1.0977)], "6-31g", "jw", 0),
    "nh3_631g": (_ammonia(0.93753, 0.381028), "6-31g", "jw", 0),
    "h2o_ccpvdz": (_water(0.9584, 104.45), "cc-pvdz", "jw", 1),
    # Nothing was tuned on these.
    "h2o_triple": (_water(0.9572, 104.52), "6-311g(2d,2p)", "jw", 0),
    "h2o_stretched": (_water(2.0, 104.5), "sto-3g", "jw", 0),
    "h4_1.0": ([("H", 0, 0, 1.0 * k) for k in range(4)], "sto-3g", "jw", 0),
    "h4_1.8": ([("H", 0, 0, 1.8 * k) for k in range(4)], "sto-3g", "jw", 0),
    "h2s": ([("S", 0, 0, 0), ("H", 0.96, 0, 0.93), ("H", -0.96, 0, 0.93)], "sto-3g", "parity", 4),
    "h6_bent": ([("H", 0.95 * k, 0.3 * (k * k % 3), 0) for k in range(6)], "sto-3g", "jw", 0),
    "co": ([("C", 0, 0, 0), ("O", 0, 0, 1.128)], "sto-3g", "bk", 0),
    "hf_631g": ([("F", 0, 0, 0), ("H", 0, 0, 0.917)], "6-31g", "jw", 0),
    "c2h4": (
        [("C", 0, 0, z) for z in (0.667, -0.667)]
        + [("H", 0, y, z) for y in (0.923, -0.923) for z in (1.238, -1.238)],
        "sto-3g",
        "jw",
        0,
    ),
}


def geometry(name):
    """The molecule as an XYZ file."""
    atoms = MOLECULES[name][0]
    OUT.mkdir(exist_ok=True)
    (path := OUT / f"{name}.xyz").write_text(
        f"{len(atoms)}\n{name}\n" + "".join(" ".join(map(str, a)) + "\n" for a in atoms)
    )
    return path


def molecule(name):
    """(file, reference). It is made once, and kept in out/."""
    path, bits = OUT / f"{name}.txt", OUT / f"{name}.reference"
    if not bits.exists():
        if name in MOLECULES:
            _, basis, encoding, frozen = MOLECULES[name]
            made = shotcert.read_hamiltonian(
                geometry(name), basis=basis, encoding=encoding, frozen_orbitals=frozen
            )
        else:
            made = shotcert.read_hamiltonian(name)
        OUT.mkdir(exist_ok=True)
        # Smaller terms are what an SCF's rounding leaves of those that symmetry forbids.
        terms = {label: value for label, value in made.terms().items() if abs(value) > 1e-8}
        shotcert.write_hamiltonian(shotcert.Hamiltonian.from_terms(terms), path)
        bits.write_text(made.reference)
    return path, bits.read_text()


def planned(name, **settings):
    path, reference = molecule(name)
    return shotcert.plan(path, reference=reference, **settings)


def true_variance(plan, name):
    """Shots times the estimator's variance on the exact ground state, which the plan never saw."""
    request = CovarianceRequest(plan.hamiltonian, molecule(name)[1], depolarize=0.0)
    state = load_plugin("covariance", "exact").prepare(request).state
    from shotcert.execution.simulation import probabilities

    vectors, total = state.vectors(), 0.0
    for measurement in plan.measurements:
        chances = probabilities(vectors, measurement.circuit, 0.0)
        seen = np.flatnonzero(chances > 1e-18)
        scores = outcome_scores(measurement, seen)
        total += chances[seen] @ (scores - chances[seen] @ scores) ** 2 / measurement.shots
    return plan.shots * total


def variance_on(plan, state):
    """Shots times the estimator's variance on a state of any size, by the verifier's arithmetic."""
    return plan.shots * on_state(plan, state).predicted_error ** 2


def outcome_scores(measurement, outcomes):
    """For outcomes numbered with qubit 0 as the most significant bit."""
    masks = np.array(
        [
            int(label.replace("I", "0").replace("Z", "1"), 2)
            for label in measurement.parities.labels()
        ]
    )
    return (1 - 2.0 * (np.bitwise_count(outcomes[:, None] & masks) % 2)) @ measurement.weights


def measured(*command, **environment):
    """Run a program with these variables set: (seconds, peak GB, standard output)."""
    with tempfile.TemporaryFile("w+") as out:
        began = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=out, env=os.environ | environment
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        if status:
            sys.exit(f"{' '.join(map(str, command))} failed")
        out.seek(0)
        return seconds, usage.ru_maxrss / 2**20, out.read()


def whole_command(source, *flags, **environment):
    """`shotcert plan` in its own process: its figures, with `wall`, `cpu`, `gb` and the `mb`."""
    path, reference = molecule(source) if isinstance(source, str) else (source, None)
    OUT.mkdir(exist_ok=True)
    flags = (
        *flags,
        *(("--reference", reference) if reference else ()),
        "-o",
        OUT / "plan.json.gz",
        "--json",
        "-q",
    )
    command, before = (sys.executable, "-m", "shotcert", "plan", path, *flags), os.times()
    seconds, memory, out = measured(*command, **environment)
    after = os.times()
    return json.loads(out) | {
        "wall": seconds,
        "cpu": sum(after[2:4]) - sum(before[2:4]),
        "gb": memory,
        "mb": (OUT / "plan.json.gz").stat().st_size / 1e6,
    }


def last_plan():
    """That of the latest `whole_command`."""
    return shotcert.Plan.load(OUT / "plan.json.gz")


def heading(title, *columns):
    print(f"\n## {title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)


def row(*cells):
    texts = ("" if c is None else f"{c:.5g}" if isinstance(c, float) else str(c) for c in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def at_most(value, target):
    return f"≤ {target:g}: {'met' if value <= target else 'MISSED'}"


def at_least(value, target):
    return f"≥ {target:g}: {'met' if value >= target else 'MISSED'}"


def main(*parts):
    """Run the parts named on the command line, or all of them."""
    named = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(named):
        sys.exit(f"unknown part {unknown.pop()!r}. Valid: {', '.join(named)}")
    for name in sys.argv[1:] or named:
        named[name]()
