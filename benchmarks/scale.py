"""Time and memory of the whole command as problems grow. Usage: scale.py [PART...]"""

import sys

import numpy as np
from common import MOLECULES, OUT, at_most, geometry, heading, main, measured, row, whole_command

import shotcert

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


def unstructured():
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
        shotcert.write_hamiltonian(
            shotcert.Hamiltonian.from_terms(terms), path := OUT / f"{name}.txt"
        )
        _row(name, whole_command(path, *HF, "--pricing", "none"))


def million():
    heading("h2o_triple, --time-limit 600", "step", "terms", "seconds", "GB", "target")
    read = "import shotcert, sys; shotcert.read_hamiltonian(sys.argv[1], basis=sys.argv[2])"
    source = geometry("h2o_triple"), MOLECULES["h2o_triple"][1]
    seconds, memory, _ = measured(sys.executable, "-c", read, *source)
    row("from its geometry", None, seconds, memory, at_most(memory, 2))
    run = whole_command("h2o_triple", "--time-limit", 600)
    row("planned and verified", run["terms"], run["wall"], run["gb"], at_most(run["gb"], 4))
    print(f"\n{run['shots']:,} shots on {run['circuits']:,} circuits, to a gap of {run['gap']:.2g}")


if __name__ == "__main__":
    main(growth, unstructured, million)
