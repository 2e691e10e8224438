"""Plans for the state that the counts show, and what a plan says of states that it is not for."""

import numpy as np
import pytest
from noisy_oracle import exact_moments
from support import density

import shotcert
from shotcert.plans import contents_of


def variance_on(plan, rho, folder, device=None):
    shotcert.export(plan, folder, format="stim")
    return exact_moments(folder, rho, device)[1][0, 0] * plan.shots


def ground(plan):
    return contents_of(plan).problem.model.vectors()[0]


@pytest.mark.parametrize("options", [{}, {"covariance": "hf"}, {"gate_error": 0.01}], ids=str)
def test_the_errors_on_noisier_states_are_exact(options, tmp_path):
    plan = shotcert.plan("h2", depolarize=0.02, **options)
    device = {"readout": 0, "gates": 0.01} if plan.device else None
    for weight, error in plan.verdict.errors_if_noisy.items():
        rho = density(density(ground(plan), 0.02), weight)
        assert error**2 * plan.shots == pytest.approx(variance_on(plan, rho, tmp_path, device))


@pytest.mark.parametrize("noise", [0.01, 0.1])
@pytest.mark.parametrize("covariance", ["exact", "mixed"])
def test_refining_comes_near_a_plan_that_was_told(noise, covariance, tmp_path):
    told = shotcert.plan("h2_631g", depolarize=noise, rounds=3)
    first = shotcert.plan("h2_631g", covariance=covariance, shots=20_000, rounds=3)
    counts = shotcert.simulate(first, seed=0, state=ground(told), depolarize=noise)
    refined = shotcert.refine(first, counts, rounds=3, reference="11000000")
    assert contents_of(refined).problem.model.depolarize == pytest.approx(noise, rel=0.35)
    rho = density(ground(told), noise)
    assert variance_on(refined, rho, tmp_path) < 1.1 * told.upper**2
    assert refined.shots == 20_000


def test_the_weight_of_a_second_state_is_found():
    plan = shotcert.plan("h2", shots=200_000)
    other = np.eye(16)[0b0011]
    rho = 0.7 * density(ground(plan)) + 0.3 * density(other)
    refined = shotcert.refine(plan, shotcert.simulate(plan, seed=0, state=rho), state=other)
    model = contents_of(refined).problem.model
    fitted = density(model.vectors().T @ model.vectors().conj(), model.depolarize)
    assert np.abs(fitted - rho).max() < 0.01


def test_estimate_names_refine_when_the_variance_is_far_off():
    plan = shotcert.plan("lih", rounds=1)
    assert not shotcert.estimate(plan, shotcert.simulate(plan, seed=0)).remarks
    (remark,) = shotcert.estimate(plan, shotcert.simulate(plan, seed=0, depolarize=0.1)).remarks
    assert "shotcert refine" in remark


@pytest.mark.parametrize(
    "options",
    [
        {"contexts": "qwc"},
        {"max_two_qubit_gates": 1},
        {"contexts": "blocks"},
        {"gate_error": 0.01, "contexts": "qwc"},
        {"sector": True, "contexts": "qwc"},
        {"drop_below": 0.01, "contexts": "qwc"},
    ],
    ids=str,
)
def test_refining_keeps_what_the_plan_was_limited_to(options):
    plan = shotcert.plan("h2_631g", rounds=1, **options)
    refined = shotcert.refine(plan, shotcert.simulate(plan, seed=0, depolarize=0.05), rounds=1)
    before, after = plan.summary(), refined.summary()
    limit = {"blocks": 4}.get(options.get("contexts"), options.get("max_two_qubit_gates", 0))
    assert after["max_two_qubit_gates"] <= limit
    assert all(after[key] == before[key] for key in ("device", "sector", "dropped_bias"))
