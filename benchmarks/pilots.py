"""How often a pilot's bounds hold, in 1,000 seeded pilots a row. Usage: pilots.py [PART...]"""

import itertools

import numpy as np
from common import at_least, heading, main, planned, row

import shotcert
from shotcert.certificate.extensions.sandwich import sandwich
from shotcert.certificate.readout import parity_values
from shotcert.execution.simulation import probabilities
from shotcert.kernels.runtime.blas_threads import serial_blas
from shotcert.plans import contents_of

DELTA, PILOTS = 0.05, 1000


def _molecule(name, p, most):
    """The scores and their chances, for a plan's heaviest circuits."""
    plan = planned(name, covariance="exact", depolarize=p, pricing="none")
    state = contents_of(plan).problem.model
    outcomes = ["".join(bits) for bits in itertools.product("01", repeat=state.qubits)]
    return [
        (parity_values(outcomes, m.parities), probabilities(state.vectors(), m.circuit, p))
        for m in plan.measurements[:most]
    ]


def _held(contexts, shots, radius, random):
    """Whether each pilot's sandwiches hold for all the contexts at once."""
    held = np.ones(PILOTS, bool)
    for values, chances in contexts:
        truth, lifted = (
            np.atleast_2d(np.cov(values.T, aweights=chances, bias=True)),
            np.insert(values, 0, 1, axis=1),
        )
        for at, tallies in enumerate(random.multinomial(shots, chances / chances.sum(), PILOTS)):
            pair = sandwich(
                lifted.T * tallies @ lifted / shots, shots, DELTA / len(contexts), radius
            )
            held[at] &= np.linalg.eigvalsh([truth - pair.lower, pair.upper - truth]).min() > -1e-11
    return float(held.mean())


def coverage():
    cube = np.array(list(itertools.product([1.0, -1.0], repeat=4)))
    cases = {
        "h2, p = 0.02": _molecule("h2", 0.02, 3),
        "h2, p = 0": _molecule("h2", 0, 3),
        "h2_631g, p = 0.001": _molecule("h2_631g", 1e-3, 2),
        "one fair coin": [(cube[:2, 3:], np.ones(2))],
        "rare outcomes": [(cube, np.array([1, *[1e-5] * 15]))],
        "perfectly correlated": [(cube[[0, 15]], np.array([0.9, 0.1]))],
    }
    heading(f"Coverage at δ = {DELTA}", "state", "shots", "relative", "paper", "target")
    with serial_blas():
        for (name, contexts), shots in itertools.product(cases.items(), (10, 1000, 10**6)):
            shares = [
                _held(contexts, shots, radius, np.random.default_rng(shots))
                for radius in ("relative", "paper")
            ]
            row(name, shots, *shares, at_least(min(shares), 1 - DELTA))


def _bracket_held(plan, shots):
    """The share of whole pilots whose verified bracket meets that of the true state."""
    trial, held = shotcert.pilot(plan, shots_per_circuit=shots), 0
    for seed in range(PILOTS):
        found = shotcert.certify(trial, shotcert.simulate(trial, seed=seed), delta=DELTA, gap=1e-3)
        held += found.lower <= plan.upper and plan.lower <= found.upper
    return held / PILOTS


def brackets():
    heading(f"Whole brackets at δ = {DELTA}", "state", "shots", "held", "target")
    terms = {"ZI": 1.0, "IZ": -0.6, "ZZ": 0.3, "XX": 0.5, "YY": 0.2, "XI": 0.1}
    device = {"readout": [[0.002, 0.05], [0.03, 0.004]], "gates": 0.01}
    for name, settings in {
        "rare outcomes": {"state": {"00": 1, "11": 0.03, "01": 0.01}},
        "singular covariances": {"state": {"00": 1, "11": -0.4}},
        "a device": {"state": {"00": 1, "11": -0.1}, "device": device},
    }.items():
        plan = shotcert.plan(terms, depolarize=0, pricing="none", **settings)
        for shots in (100, 10**4):
            row(name, shots, held := _bracket_held(plan, shots), at_least(held, 1 - DELTA))


def lower_bounds():
    heading("A million shots a circuit, on a pure state", "molecule", "lower", "upper", "target")
    for name, target in (("h2", 0.33), ("h2_631g", 0.38), ("lih", 0.23)):
        trial = shotcert.pilot(planned(name), shots_per_circuit=10**6)
        found = shotcert.certify(trial, shotcert.simulate(trial, seed=0))
        row(name, found.lower, found.upper, at_least(found.lower, target))


if __name__ == "__main__":
    main(coverage, brackets, lower_bounds)
