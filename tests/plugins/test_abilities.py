"""A third party's plugin gets all that a built-in gets."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pytest

import shotcert
from shotcert.interfaces import registry
from shotcert.model.context import Context, Rule
from shotcert.toolkit import PilotCovariance, Priced, StateCovariance, load_plugin

if TYPE_CHECKING:
    from decimal import Decimal

STATE = replace(shotcert.State.from_determinants({"1100": 0.99, "0011": -0.11}), depolarize=0.02)


class Counting(StateCovariance):
    scale = 1.0

    def prepare(self, request):
        return self

    def matrix(self, paulis):
        return self.scale * super().matrix(paulis)


def test_a_subclass_of_state_covariance_keeps_its_state():
    plan = shotcert.plan("h2", covariance=Counting(STATE))
    assert plan.verdict.basis == "model"
    assert plan.upper == pytest.approx(shotcert.plan("h2", state=STATE).upper, rel=1e-5)


def test_a_subclass_that_departs_from_its_state_is_told():
    doubled = Counting(STATE)
    doubled.scale = 4.0
    plan = shotcert.plan("h2", covariance=doubled)
    assert plan.verdict.basis == "declared"
    assert plan.upper == pytest.approx(2 * shotcert.plan("h2", state=STATE).upper, rel=1e-5)
    assert any("taken as declared" in remark for remark in plan.summary()["remarks"])


def test_a_pilot_covariance_gets_the_proved_sandwiches(h2_plan):
    class FromCounts:
        def prepare(self, request):
            return PilotCovariance(request.pilot, "ours")

    trial = shotcert.pilot(h2_plan, shots_per_circuit=2000)
    counts = shotcert.simulate(trial, seed=0)
    plan = shotcert.certify(trial, counts, covariance=FromCounts())
    assert plan.verdict.basis == "statistical"
    assert plan.upper == shotcert.certify(trial, counts).upper


def test_an_oracle_that_aims_at_a_class_is_told_when_it_fails():
    class Silent:
        lists_class = True

        def price(self, request):
            return Priced([])

    remarks = shotcert.plan("h2", pricing=Silent()).summary()["remarks"]
    assert any("No class-wide bound" in remark for remark in remarks)


def test_a_solver_status_is_shown():
    class Unsure:
        def solve(self, landscape, request):
            answer = load_plugin("solver", "native").solve(landscape, request)
            return replace(answer, status="inaccurate")

    landscape = {"target": [1.0], "contexts": [{"terms": [0], "covariance": np.eye(1).tolist()}]}
    for plan in (
        shotcert.plan("h2", solver=Unsure()),
        shotcert.plan_landscape(landscape, solver=Unsure()),
    ):
        assert "The solver Unsure ended with the status 'inaccurate'." in plan.summary()["remarks"]
    assert not any("status" in remark for remark in shotcert.plan("h2").summary()["remarks"])


def test_options_are_checked_under_postponed_annotations(monkeypatch):
    class Source:
        def __init__(self, size: int = 1, rate: float | None = None, other: Decimal = 0):
            pass

    monkeypatch.setattr(registry, "find_factory", lambda role, name: Source)
    assert registry.check_options("contexts", "s", {"size": 2, "rate": 1, "other": "x"}) == {
        "size": 2,
        "rate": 1.0,
        "other": "x",
    }
    for bad in ({"size": "two"}, {"rate": "fast"}):
        with pytest.raises(shotcert.InputError, match=r"options\.contexts\.s\..*Expected"):
            registry.check_options("contexts", "s", bad)


def test_a_rule_takes_lists_and_a_context_names_the_type_of_its_circuit():
    assert {Rule("spin", 4, [[0, 2], [1, 3]])} == {Rule("spin", 4, ((0, 2), (1, 3)))}
    with pytest.raises(shotcert.InputError, match="must be a toolkit"):
        Context([0], circuit="H 0")
