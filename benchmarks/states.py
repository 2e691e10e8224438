"""Models of the state, scored on a better one. Usage: states.py [PART...]"""

import numpy as np
from common import (
    at_most,
    heading,
    last_plan,
    main,
    molecule,
    planned,
    row,
    variance_on,
    whole_command,
)
from judging import ground_state, judged

from shotcert.model.arrays import unpack


def dephased():
    heading("h2o_1a_bk, on its ground state", "model", "true variance", "predicted", "target")
    path, reference = molecule("h2o_1a_bk")
    for model, target in (("hf", None), ("dephased", 0.68), ("cisd", None)):
        plan = planned("h2o_1a_bk", covariance=model)
        found = judged(plan, path, ground_state(path, reference), "--reference", reference)
        variance, predicted = found["variance"], plan.summary()["predicted_variance"]
        row(model, variance, predicted, target and at_most(variance, target))


def from_counts():
    heading("h2o_stretched, on its ground state", "model", "true variance", "over cisd", "target")
    state = ground_state(*molecule("h2o_stretched"))
    drawn = np.random.default_rng(0).multinomial(20_000, state.weights)
    strings = ("".join(map(str, bits)) for bits in unpack(state.determinants, state.qubits))
    counts = {bits: int(count) for bits, count in zip(strings, drawn, strict=True) if count}
    models = {model: {"covariance": model} for model in ("cisd", "exact", "hf", "mixed")}
    variances = {
        name: variance_on(planned("h2o_stretched", **settings), state)
        for name, settings in (models | {"20,000 counts": {"counts": counts}}).items()
    }
    for name, variance in variances.items():
        ratio = variance / variances["cisd"]
        row(name, variance, ratio, None if name in models else at_most(ratio, 1.5))


def _large(name, target):
    heading(
        f"{name}, on its CISD state", "model", "true variance", "predicted", "seconds", "GB", ""
    )
    state = ground_state(*molecule(name), "cisd")
    runs = []
    for model in ("hf", "auto"):
        run = whole_command(name, "--covariance", model)
        runs.append(variance_on(last_plan(), state))
        verdict = at_most(runs[-1], target(runs[0])) if model == "auto" else None
        row(model, runs[-1], run["predicted_variance"], run["wall"], run["gb"], verdict)


def nitrogen():
    _large("n2_631g", lambda _: 9.5)


def water():
    _large("h2o_ccpvdz", lambda plain: plain * 9.5 / 19.5)


if __name__ == "__main__":
    main(dephased, from_counts, nitrogen, water)
