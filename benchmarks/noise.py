"""Plans for noisy devices: true variances, and the error bar after a probe."""

import json
import time

import numpy as np
from common import OUT, at_most, heading, main, molecule, planned, row
from judging import ground_state, judged

import shotcert
from shotcert.execution.noisy_outcomes import OutcomeNoise
from shotcert.execution.simulation import probabilities
from shotcert.kernels.covariance.state_covariance import state_means
from shotcert.plans import contents_of

LINE = {
    "readout": [
        [0.0028, 0.0224],
        [0.0066, 0.0123],
        [0.005, 0.0156],
        [0.0059, 0.0214],
        [0.0026, 0.0085],
        [0.007, 0.0154],
        [0.0066, 0.008],
        [0.0047, 0.0203],
        [0.0034, 0.0241],
        [0.0074, 0.0085],
        [0.0022, 0.0172],
        [0.0076, 0.0145],
    ],
    "gates": [
        [0, 1, 0.0017],
        [1, 2, 0.00217],
        [2, 3, 0.00127],
        [3, 4, 0.00171],
        [4, 5, 0.00221],
        [5, 6, 0.00234],
        [6, 7, 0.00174],
        [7, 8, 0.00173],
        [8, 9, 0.0017],
        [9, 10, 0.00226],
        [10, 11, 0.00187],
    ],
}
DEVICES = {
    "even": {"readout": 0.01, "gates": 0.00225},
    "poor": {"readout": 0.02, "gates": 0.0075},
    "line12": LINE,
}


def device_file(name):
    OUT.mkdir(exist_ok=True)
    (path := OUT / f"{name}.json").write_text(
        json.dumps({"format": "shotcert-device", **DEVICES[name]})
    )
    return path


def variances():
    heading(
        "True variance on a device",
        "case",
        "variance",
        "predicted",
        "bias",
        "uncorrected",
        "against qwc",
        "gap",
        "seconds",
        "target",
    )
    for name, device, sector, target in (
        ("lih", "even", False, 0.11),
        ("h2o", "even", False, 0.77),
        ("h2o", "poor", False, 1.30),
        ("h2o", "line12", False, 1.40),
        ("h2o", "even", True, 0.54),
    ):
        (path, reference), file, began = molecule(name), device_file(device), time.perf_counter()
        plan = planned(name, covariance="exact", device=file, sector=sector)
        seconds, figures = time.perf_counter() - began, plan.summary()
        flags = ["--reference", reference, "--device", file, *(["--sector"] if sector else [])]
        found = judged(plan, path, ground_state(path, reference), *flags)
        row(
            f"{name}, {device}{', sector' if sector else ''}",
            found["variance"],
            figures["predicted_variance"],
            found["bias"],
            figures["uncorrected_bias"],
            figures["saving"]["qwc"],
            plan.gap,
            seconds,
            at_most(found["variance"], target),
        )


def sampler(plan, state, device):
    """Draws a plan's counts many times, from distributions that are worked out once."""
    outcomes = np.array([f"{index:0{plan.qubits}b}" for index in range(2**plan.qubits)])
    chances = [
        OutcomeNoise(device, m.circuit, m.name).on_chances(
            probabilities(state.vectors(), m.circuit, 0)
        )
        for m in plan.measurements
    ]

    def draw(random):
        tallies = (
            random.multinomial(m.shots, p) for m, p in zip(plan.measurements, chances, strict=True)
        )
        counts = [
            dict(zip(outcomes[n > 0].tolist(), n[n > 0].tolist(), strict=True)) for n in tallies
        ]
        return shotcert.Counts(dict(zip((m.name for m in plan.measurements), counts, strict=True)))

    return draw


def probing(seeds=200):
    heading(
        "h2o from stale rates, with a million shots each for probe and plan",
        "error bar",
        "from the rates",
        "within 1",
        "within 2",
        "misfits",
        "target",
    )
    true = shotcert.Device(LINE["readout"], {(a, b): e for a, b, e in LINE["gates"]})
    stale = {"readout": 0.008, "gates": [[a, b, 0.0015] for a, b, _ in LINE["gates"]]}
    plan = planned("h2o", covariance="exact", device=stale, shots=10**6)
    probe, state = shotcert.probe(plan, shots=10**6), ground_state(*molecule("h2o"))
    terms = plan.hamiltonian
    truth = terms.constant + terms.coefficients @ state_means(state, terms.paulis)
    run, probed = sampler(plan, state, true), sampler(probe, contents_of(probe).problem.model, true)
    random, found, misfits = np.random.default_rng(0), [], 0
    for _ in range(seeds):
        fit = shotcert.fit_device(probe, probed(random))
        result = shotcert.estimate(plan, run(random), device=fit)
        found.append((result.energy - truth, result.standard_error, result.calibration_error))
        misfits += bool(fit.misfits)
    errors, bars, rates = np.abs(found).T
    within = [float(np.mean(errors <= k * bars)) for k in (1, 2)]
    row(bars.mean(), rates.mean(), *within, misfits, at_most(bars.max(), 0.004))


if __name__ == "__main__":
    main(variances, probing)
