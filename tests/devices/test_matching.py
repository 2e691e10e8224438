"""Counts, fits and layouts that belong to something else are matched or named, never misread."""

import json

import numpy as np
import pytest

import shotcert
from shotcert.plans import contents_of

SIX = {"readout": [[0.01 * (q + 1)] * 2 for q in range(6)], "gates": 0.002}


def on(layout, device=SIX):
    return shotcert.plan("h2", device=device, layout=layout, pricing="none", shots=20_000)


def test_a_part_of_a_device_is_matched_by_the_numbers_of_its_qubits(tmp_path):
    plan, backwards = on([2, 3, 4, 5]), on([5, 4, 3, 2]).device
    counts = shotcert.simulate(plan, seed=0)
    matched = shotcert.estimate(plan, counts, device=backwards)
    assert matched.energy == pytest.approx(shotcert.estimate(plan, counts).energy, abs=1e-12)
    assert np.array_equal(on([2, 3, 4, 5], backwards).device.flips, plan.device.flips)
    with pytest.raises(shotcert.InputError, match="not qubit 4"):
        shotcert.estimate(plan, counts, device=on([0, 1, 2, 3]).device)
    assert json.loads(shotcert.export(plan, tmp_path).read_text())["layout"] == [2, 3, 4, 5]


def test_refine_does_not_blame_the_state_for_a_newer_devices_noise():
    plan = shotcert.plan("h2", readout_error=0.002, pricing="none", shots=200_000)
    true = shotcert.Device(0.03, 0.0)
    counts = shotcert.simulate(plan, seed=0, device=true)
    stale, told = (
        contents_of(shotcert.refine(plan, counts, rounds=0, **given)).problem.model.depolarize
        for given in ({}, {"device": true})
    )
    assert told < 0.01 and stale > 0.04


def test_counts_that_are_spread_as_another_plans_get_a_warning(caplog):
    plan = shotcert.plan("h2", contexts="qwc", shots=5000)
    own = list(shotcert.simulate(plan, seed=0).circuits.values())
    shotcert.estimate(plan, own, bit_order="shotcert")
    assert not caplog.text
    shotcert.estimate(plan, own[::-1], bit_order="shotcert")
    assert "another plan" in caplog.text


def test_a_small_excess_of_broken_symmetries_is_noticed_on_a_noisy_device():
    noise = {"readout_error": 0.03, "gate_error": 0.005}
    plan = shotcert.plan("h2_631g", sector=True, shots=100_000, rounds=0, **noise)
    clean, leaky = (
        shotcert.estimate(plan, shotcert.simulate(plan, seed=0, depolarize=p)) for p in (0, 0.05)
    )
    assert "BIASED" in str(leaky) and "BIASED" not in str(clean)
