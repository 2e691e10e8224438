"""Many observables in one plan, and symmetry sectors. SHOTCERT_OBSERVABLES may name a folder with
h2_631g_rdm2.json and h2_631g_gradients.json; otherwise they are built here.
"""

import itertools
import json
import os
import sys
import time
from pathlib import Path

from common import OUT, at_most, heading, main, measured, molecule, planned, row
from judging import ground_state, judged, on_state

import shotcert
from shotcert.integrations.openfermion import DensityMatrix, commutators


def written(name, build):
    if (given := Path(os.environ.get("SHOTCERT_OBSERVABLES", OUT), f"{name}.json")).exists():
        return given
    OUT.mkdir(exist_ok=True)
    (OUT / given.name).write_text(json.dumps({key: o.terms() for key, o in build().items()}))
    return OUT / given.name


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
        (rdm, "max", {}, 0.25),
        (rdm, "max", {"contexts": "fc", "depolarize": 1e-5, "rounds": 14}, 0.25),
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
            at_most(value, target),
        )


def water():
    heading(
        "The real 2-RDM of h2o_1a_bk",
        "observables",
        "sum of variances",
        "against plain fc",
        "gap",
        "seconds",
        "GB",
    )
    path, reference = molecule("h2o_1a_bk")
    file = written("h2o_1a_bk_rdm2", lambda: two_rdm(14, "bk"))
    saved = OUT / "h2o_rdm2_plan.json"
    flags = [
        "--state-of",
        path,
        "--reference",
        reference,
        "--covariance",
        "cisd",
        "--objective",
        "sum",
    ]
    seconds, gigabytes, output = measured(
        sys.executable, "-m", "shotcert", "plan", file, *flags, "-o", saved, "--json"
    )
    figures, plan = json.loads(output), shotcert.Plan.load(saved)
    variance = plan.shots * on_state(plan, ground_state(path, reference)).predicted_error ** 2
    row(
        figures["observables"],
        variance,
        figures["saving"]["fc"],
        figures["gap"],
        seconds,
        gigabytes,
    )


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
