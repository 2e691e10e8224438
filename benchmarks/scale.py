"""Time and memory of the whole command as problems grow. Usage: scale.py [PART...]"""

import json
import os
import time
from pathlib import Path

import numpy as np
from common import OUT, at_least, at_most, heading, main, molecule, row, whole_command

import shotcert
from shotcert.kernels.runtime.compiling import in_threads
from shotcert.toolkit import ContextRequest, CovarianceRequest, Information, Landscape, load_plugin

HF = ("--covariance", "hf", "--depolarize", 0.02)
STAGES = ("contexts", "solve", "circuits", "verify", "write")
COLUMNS = ("terms", "contexts", "circuits", "upper", "gap", "wall", "cpu", "gb", "mb")


def _row(name, figures):
    row(
        name,
        *(figures[key] for key in COLUMNS),
        *(round(figures["seconds"].get(s, 0.0), 1) for s in STAGES),
    )


def growth():
    heading(
        "hf, p = 0.02, qwc,fc, no pricing",
        "molecule",
        *COLUMNS,
        *(f"{stage} s" for stage in STAGES),
    )
    whole_command("h2o_1a_bk", *HF, "--pricing", "none")  # compiles
    runs = []
    for name in ("h2o_1a_bk", "nh3_1a_bk", "ch4", "n2_631g", "nh3_631g", "h2o_ccpvdz"):
        runs.append(whole_command(name, *HF, "--pricing", "none"))
        _row(name, runs[-1])
    print("\nh2o_ccpvdz, seconds", at_most(runs[-1]["wall"], 30))
    (OUT / "growth.json").write_text(json.dumps([{k: run[k] for k in COLUMNS} for run in runs]))
    plot()


def plot():
    """Draws the last run of `growth` as out/scaling.svg, with a power law fitted to each curve."""
    import matplotlib

    matplotlib.use("svg")
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "shotcert"})
    from matplotlib import pyplot

    runs = json.loads((OUT / "growth.json").read_text())
    terms = np.array([run["terms"] for run in runs])
    figure, panels = pyplot.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    for axes, key, label in zip(panels, ("cpu", "gb"), ("CPU seconds", "Peak GB"), strict=True):
        values = [run[key] for run in runs]
        exponent, offset = np.polyfit(np.log(terms), np.log(values), 1)
        last = np.polyfit(np.log(terms[-3:]), np.log(values[-3:]), 1)[0]
        print(f"{label}: exponent {exponent:.2f}, and {last:.2f} over the last three")
        axes.loglog(terms, values, "o")
        axes.loglog(terms, np.exp(offset) * terms**exponent, label=f"exponent {exponent:.2f}")
        axes.set(xlabel="Terms", ylabel=label)
        axes.legend(frameon=False)
    figure.savefig(OUT / "scaling.svg", metadata={"Date": None})


def largest():
    heading(
        "h2o_ccpvdz, default flags",
        "upper",
        "shots saved",
        "target",
        "wall",
        "target",
        "gb",
        "target",
    )
    plain, priced = (whole_command("h2o_ccpvdz", *f) for f in (("--pricing", "none"), ()))
    saved, wall, memory = 1 - priced["shots"] / plain["shots"], priced["wall"], priced["gb"]
    row(
        priced["upper"],
        saved,
        at_least(saved, 0.25),
        wall,
        at_most(wall, 300),
        memory,
        at_most(memory, 4),
    )


def pricing():
    heading(
        "n2_631g, greedy pricing for 300 s",
        "plain lower",
        "priced upper",
        "gap",
        "shots saved",
        "target",
        "wall",
        "gb",
    )
    plain, priced = (
        whole_command("n2_631g", *HF, *f) for f in (("--pricing", "none"), ("--time-limit", 300))
    )
    saved = 1 - (priced["upper"] / plain["lower"]) ** 2
    row(
        plain["lower"],
        priced["upper"],
        priced["gap"],
        saved,
        at_least(saved, 0.3),
        priced["wall"],
        priced["gb"],
    )


def cisd():
    heading(
        "n2_631g, cisd, p = 0.02, fc, no pricing",
        "molecule",
        *COLUMNS,
        *(f"{stage} s" for stage in STAGES),
    )
    flags = (
        "--covariance",
        "cisd",
        "--depolarize",
        0.02,
        "--contexts",
        "fc",
        "--pricing",
        "none",
        "--gap",
        1e-3,
    )
    _row("n2_631g", figures := whole_command("n2_631g", *flags))
    print("\nseconds", at_most(figures["wall"], 1200), "; GB", at_most(figures["gb"], 16))


def unstructured():
    """DENSE_OPERATOR may name a file to use in place of the random 8-qubit operator."""
    heading("No fermionic structure", "operator", *COLUMNS, *(f"{stage} s" for stage in STAGES))
    bonds = [
        (a, b) for a in range(100) for b in (a + 1, a + 10) if b < 100 and (b - a == 10 or b % 10)
    ]
    lattice = {
        "".join(p if q in bond else "I" for q in range(100)): 1.0 for bond in bonds for p in "XYZ"
    }
    random = np.random.default_rng(0)
    dense = {
        "".join(letters): random.normal() * 10 ** random.uniform(-4, 0)
        for letters in random.choice(list("IXYZ"), (44_000, 8))
    }
    for name, terms in (("heisenberg_10x10", lattice), ("dense_8", dense)):
        shotcert.write_hamiltonian(shotcert.Hamiltonian.from_terms(terms), OUT / f"{name}.txt")
    for path in (
        OUT / "heisenberg_10x10.txt",
        Path(os.environ.get("DENSE_OPERATOR", OUT / "dense_8.txt")),
    ):
        _row(path.stem, whole_command(path, *HF, "--pricing", "none"))


def _fastest(action):
    times = []
    for _ in range(12):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return min(times)


def bandwidth():
    """The solver's inner loop is G·w and Gᵀ·v: 12 bytes an entry, streamed once each."""
    heading("The inner loop against memory bandwidth", "", "entries", "GB/s", "of a plain sum")
    plain = np.ones((2, 40_000_000))
    best = plain.nbytes / _fastest(lambda: in_threads(lambda a, b: plain[a:b].sum(), 2, 1e9)) / 1e9
    row("NumPy sum, all threads", plain.size, best, 1.0)
    path, reference = molecule("h2o_ccpvdz")
    operator = shotcert.read_hamiltonian(path)
    contexts = list(load_plugin("contexts", "qwc").contexts(ContextRequest(operator)))
    covariance = load_plugin("covariance", "hf").prepare(CovarianceRequest(operator, reference))
    information = Information(
        Landscape(operator.coefficients, contexts, covariance.structure(operator.paulis))
    )
    design = information.at(np.ones(len(contexts)))
    columns = design._columns
    for name, action in (
        ("G·w", lambda: information._spread(columns, design.weights)),
        ("Gᵀ·v", lambda: information._collect(columns, design.witness)),
    ):
        rate = 12 * len(columns) / _fastest(action) / 1e9
        row(name, len(columns), rate, rate / best)


if __name__ == "__main__":
    main(growth, plot, largest, unstructured, bandwidth, cisd, pricing)
