import numpy as np
import pytest

import shotcert
from shotcert.toolkit import Covariance, Sandwich, pilot_moment

QWC = {"contexts": "qwc", "covariance": "exact", "depolarize": 0.02, "pricing": "none"}


def piloted(molecule, shots=10**6):
    plan = shotcert.plan(molecule, **QWC)
    trial = shotcert.pilot(plan, shots_per_circuit=shots)
    return plan, trial, shotcert.simulate(trial, seed=1)


@pytest.fixture(scope="module")
def h2():
    return piloted("h2")


@pytest.mark.parametrize(("molecule", "ratio"), [("h2", 1.08), ("lih", 1.20)])
def test_relative_radius_is_tight_and_holds(molecule, ratio, tmp_path):
    plan, trial, counts = piloted(molecule)
    assert len(trial.measurements) == plan.summary()["contexts"]
    shotcert.certify(trial, counts).save(tmp_path / "p.json.gz")
    verdict = shotcert.verify(tmp_path / "p.json.gz", molecule)
    assert verdict.lower < plan.upper < verdict.upper < ratio * verdict.lower
    assert verdict.basis == "statistical" and "piloted contexts" in verdict.scope[0]


def test_paper_radius_gives_the_papers_bracket(h2):
    plan = shotcert.plan("h2", covariance="pilot", pilot=h2[1], counts=h2[2], radius="paper")
    assert (plan.lower, plan.upper) == pytest.approx((0.176, 0.480), abs=2e-3)


def test_ten_shots_give_a_wide_but_true_bracket():
    plan, trial, counts = piloted("h2", 10)
    certified = shotcert.certify(trial, counts, shots=4000)
    assert certified.lower <= plan.lower < certified.upper
    assert shotcert.estimate(certified, shotcert.simulate(certified, seed=0)).shots == 4000


def test_compression_keeps_paying_for_every_piloted_context(h2_plan):
    trial = shotcert.pilot(h2_plan, shots_per_circuit=10**5)
    model = shotcert.certify(
        trial, shotcert.simulate(trial, seed=2), max_circuits=2
    )._contents.certificate.problem.model
    assert (len(model.counts), model.piloted) == (2, len(trial.measurements))


@pytest.mark.parametrize("change", [None, {}, {"010": 5}, {"0101": 0.5, "0100": 0.5}])
def test_bad_counts_name_the_circuit(h2, change):
    circuits = {name: c for name, c in {**h2[2].circuits, "c003": change}.items() if c is not None}
    with pytest.raises(shotcert.InputError, match="c003"):
        shotcert.certify(h2[1], circuits, bit_order="shotcert")


def test_a_production_plan_is_no_pilot(h2):
    with pytest.raises(shotcert.InputError, match="not a pilot plan"):
        shotcert.certify(h2[0], shotcert.simulate(h2[0], seed=0))


def test_fitted_radius_covers_and_is_marked_empirical(h2, tmp_path):
    fit = shotcert.calibrate(h2[0], budgets=[1000, 10_000], ensembles=150)
    fit.save(tmp_path / "radius.json")
    plan = shotcert.certify(h2[1], h2[2], radius=tmp_path / "radius.json")
    assert min(fit.coverage) >= 0.95 and fit.tightening > 3
    assert "empirical" in repr(plan) and "EMPIRICAL" in plan.verdict.scope[1]


class TenPercent(Covariance):
    def prepare(self, request):
        self.pilot = request.pilot
        return self

    def sandwich(self, paulis):
        index = [self.pilot.paulis[c.terms].labels() for c in self.pilot.contexts].index(
            paulis.labels()
        )
        moment, _ = pilot_moment(self.pilot, index)
        seen = moment[1:, 1:] - np.outer(moment[0, 1:], moment[0, 1:])
        return Sandwich(seen / 1.21, seen * 1.21)


def test_third_party_sandwich_is_taken_as_declared(h2):
    plan = shotcert.certify(h2[1], h2[2], covariance=TenPercent())
    assert (
        plan.upper / plan.lower == pytest.approx(1.21, rel=1e-5)
        and plan.verdict.basis == "declared"
    )


def test_limits_that_the_pilot_breaks_are_refused(h2_plan):
    trial = shotcert.pilot(h2_plan, shots_per_circuit=100)
    counts = shotcert.simulate(trial, seed=0)
    for limit in (
        {"contexts": "qwc"},
        {"contexts": "qwc,singleton"},
        {"contexts": "blocks"},
        {"max_two_qubit_gates": 1},
    ):
        with pytest.raises(shotcert.InputError, match="3 two-qubit gates"):
            shotcert.certify(trial, counts, **limit)
    assert "Unused: cost" in shotcert.certify(trial, counts, cost="gates").summary()["remarks"][0]
