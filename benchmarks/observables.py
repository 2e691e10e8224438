"""Many observables in one plan, and symmetry sectors. Usage: observables.py [PART...]"""

import itertools
import json
import time

from common import OUT, at_most, heading, main, molecule, planned, row, whole_command
from judging import ground_state, judged

import shotcert
from shotcert.integrations.openfermion import DensityMatrix, commutators


def written(name, build):
    if not (path := OUT / f"{name}.json").exists():
        path.write_text(json.dumps({key: own.terms() for key, own in build().items()}))
    return path


def two_rdm(modes, encoding="jw"):
    return DensityMatrix(modes, encoding=encoding, real=True, conserve_spin=True).observables


def gradients():
    """The singles and doubles out of the two lowest spin orbitals."""
    from openfermion import FermionOperator, hermitian_conjugated

    ups, downs = (2, 4, 6), (3, 5, 7)
    moves = [f"{a}^ {a % 2}" for a in ups + downs]
    moves += [f"{a}^ {b}^ 1 0" for a, b in itertools.product(ups, downs)]
    pool = [FermionOperator(move) for move in moves]
    return commutators("h2_631g", [move - hermitian_conjugated(move) for move in pool])


def small():
    heading(
        "On the ground state of h2_631g",
        "observables",
        "objective",
        "true value",
        "against plain fc",
        "gap",
        "bias",
        "seconds",
        "target",
    )
    path, reference = molecule("h2_631g")
    rdm, pool = written("h2_631g_rdm2", lambda: two_rdm(8)), written("h2_631g_gradients", gradients)
    for file, objective, more, target in (
        (rdm, "sum", {}, 7.9),
        (rdm, "max", {}, None),
        (rdm, "sum", {"sector": True}, 2.5),
        (pool, "sum", {}, 54),
    ):
        began = time.perf_counter()
        plan = shotcert.plan(
            file,
            state_of=path,
            reference=reference,
            covariance="cisd",
            objective=objective,
            **more,
        )
        seconds = time.perf_counter() - began
        flags = [
            "--state-of",
            path,
            "--reference",
            reference,
            *(["--sector"] if "sector" in more else []),
        ]
        found = judged(plan, file, ground_state(path, reference), *flags)
        value = found["variance" if objective == "sum" else "worst"]
        name = ", ".join([file.stem, *(f"{key}={value}" for key, value in more.items())])
        row(
            name,
            objective,
            value,
            plan.summary()["saving"]["fc"],
            plan.gap,
            found["bias"],
            seconds,
            target and at_most(value, target),
        )


def water():
    heading(
        "The real 2-RDM of h2o_1a_bk",
        "objective",
        "entries",
        "shots",
        "against plain fc",
        "gap",
        "",
        "seconds",
        "",
        "GB",
        "",
    )
    path, reference = molecule("h2o_1a_bk")
    file = written("h2o_1a_bk_rdm2", lambda: two_rdm(14, "bk"))
    flags = ["--state-of", path, "--reference", reference, "--covariance", "cisd"]
    for objective in ("sum", "max"):
        run = whole_command(file, *flags, "--objective", objective)
        limits = {"gap": 0.05, "wall": 180, "gb": 4}
        cells = (
            cell for key, most in limits.items() for cell in (run[key], at_most(run[key], most))
        )
        row(objective, run["observables"], run["shots"], run["saving"]["fc"], *cells)


def sectors():
    heading("qwc in the sector", "molecule", "true variance", "bias in the sector", "target")
    for name, target in (("lih_1a_bk", 0.38), ("beh2_1a_bk", 2.5), ("h2o_1a_bk", 6.2)):
        plan, (path, reference) = (
            planned(name, covariance="cisd", contexts="qwc", sector=True),
            molecule(name),
        )
        found = judged(
            plan, path, ground_state(path, reference), "--reference", reference, "--sector"
        )
        row(name, found["variance"], found["bias"], at_most(found["variance"], target))


if __name__ == "__main__":
    main(small, water, sectors)
