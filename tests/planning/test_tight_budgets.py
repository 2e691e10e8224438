"""Single shots, dropped terms, and shallow circuits."""

import re

import numpy as np
import pytest
from lattice_models import hubbard

import shotcert

GROUND = -1.1516827


def test_single_shots_keep_an_honest_error_bar():
    plan = shotcert.plan("h2_631g", contexts="qwc", shots=80, rounds=1)
    assert plan.shots == 80 and sum(m.shots == 1 for m in plan.measurements) > 20
    runs = [shotcert.estimate(plan, shotcert.simulate(plan, seed=seed)) for seed in range(60)]
    assert np.mean([abs(run.energy - GROUND) < 2 * run.standard_error for run in runs]) >= 0.9
    assert np.median([run.standard_error for run in runs]) < 1.5 * plan.predicted_error


def test_the_offered_threshold_fits_the_budget_and_bounds_the_bias(tmp_path):
    with pytest.raises(shotcert.InputError) as refusal:
        shotcert.plan("h2_631g", contexts="qwc", shots=20)
    threshold, bound = re.search(
        r"--drop-below (\S+) .* at most (\S+)\. ", str(refusal.value)
    ).groups()
    shotcert.plan("h2_631g", contexts="qwc", shots=20, drop_below=float(threshold)).save(
        tmp_path / "p"
    )
    sizes = np.abs(shotcert.read_hamiltonian("h2_631g").coefficients)
    verdict = shotcert.verify(tmp_path / "p", "h2_631g")
    assert sizes[sizes < float(threshold)].sum() == pytest.approx(verdict.bias)
    assert verdict.bias <= float(bound) and any("BIASED" in line for line in verdict.scope)
    counts = shotcert.simulate(tmp_path / "p", seed=0)
    assert "dropped terms" in shotcert.estimate(tmp_path / "p", counts).remarks[0]


def test_a_slight_gain_does_not_buy_deep_circuits():
    shallow, deep = (
        shotcert.plan(hubbard(4, 4), covariance="mixed", shallower=spare).summary()
        for spare in (None, 0)
    )
    assert shallow["mean_two_qubit_gates"] < 0.6 * deep["mean_two_qubit_gates"]
    assert deep["shots"] <= shallow["shots"] <= 1.1 * deep["shots"]
    assert any("--shallower 0" in remark for remark in shallow["remarks"])


def test_the_interval_covers_the_dropped_terms():
    plan = shotcert.plan({"ZI": 1.0, "IZ": 0.05}, state={"00": 1}, drop_below=0.1, shots=10**5)
    low, high = shotcert.estimate(plan, shotcert.simulate(plan, seed=0), confidence=0.95).interval
    assert low < 1.05 < high
