"""When the search ends, what it leaves out at scale, and what it shows meanwhile."""

import io
import logging
import subprocess
import sys
import time

import numpy as np
import pytest

import shotcert
from shotcert.cli.output import progress
from shotcert.formats.plan_schema import Round
from shotcert.planning.control.clock import Clock, limit_counting_from
from shotcert.planning.pricing import column_generation
from shotcert.planning.pricing.stopping import worth


def falling(factor, rounds):
    return [Round(factor**number, 10) for number in range(rounds + 1)]


def test_the_same_gain_repays_a_light_round_and_not_a_heavy_one():
    assert worth(falling(0.99, 5), 0.1, False) > 1 > worth(falling(0.99, 5), 30, False)
    assert worth(falling(0.9999, 5), 0, False) < 1


def test_ghosts_get_their_turn_before_the_search_is_judged():
    assert worth(falling(1, 3), 1, True) > 1 > worth(falling(1, 3), 1, False)


def test_the_rounds_do_not_depend_on_the_clock(monkeypatch, tmp_path):
    shotcert.plan("h2_631g").save(tmp_path / "quick")
    monkeypatch.setattr(Clock, "elapsed", property(lambda _: 1e3 * time.perf_counter()))
    shotcert.plan("h2_631g").save(tmp_path / "slow")
    assert (tmp_path / "quick").read_bytes() == (tmp_path / "slow").read_bytes()


@pytest.mark.parametrize("budget", [{}, {"shots": 30}, {"max_circuits": 12}])
def test_a_large_start_is_left_out_at_little_cost(monkeypatch, budget):
    whole = shotcert.plan("h2_631g", rounds=5, **budget)
    monkeypatch.setattr(column_generation, "_LARGE_START", 10)
    lean = shotcert.plan("h2_631g", rounds=5, **budget)
    assert lean.summary()["history"][0]["contexts"] < whole.summary()["history"][0]["contexts"]
    assert lean.gap <= 1e-6 and lean.upper < 1.1 * whole.upper


def test_the_limit_covers_reading_and_finishing():
    with limit_counting_from(time.time() - 100):
        clock = Clock(1000)
    clock.keep_back(300)
    assert clock.deadline.remaining == pytest.approx(600, abs=30)
    assert Clock(1000).deadline.remaining == pytest.approx(1000, abs=30)


@pytest.mark.parametrize("is_terminal", [False, True])
def test_the_bar_never_goes_back_and_ends_its_line(monkeypatch, is_terminal):
    stream, log = io.StringIO(), logging.getLogger("shotcert")
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    with progress():
        log.info("first", extra={"done": 0.5})
        log.info("second", extra={"done": 0.2})
    text = stream.getvalue()
    assert "[##########..........] second" in text and text.endswith("\n")
    assert text.count("\n") == (1 if is_terminal else 2)


def test_the_shots_so_far_foretell_the_plan(caplog):
    with caplog.at_level(logging.INFO, "shotcert"):
        plan = shotcert.plan("h2_631g", rounds=2)
    last = [record.getMessage() for record in caplog.records if hasattr(record, "done")][-1]
    assert float(last.split()[-2].replace(",", "")) == pytest.approx(plan.shots, rel=0.02)


def test_the_smallest_plan_loads_no_compiler():
    script = "import shotcert, sys; shotcert.plan('h2'); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize("budget", [{"precision": 0.01}, {"shots": 150}, {"shots": 10**5}])
def test_a_plan_that_is_out_of_time_still_keeps_its_budget(budget):
    plan = shotcert.plan("h2_631g", time_limit=1e-6, **budget)
    assert plan.shots == budget.get("shots", plan.shots)
    assert plan.predicted_error <= budget.get("precision", 1)


def test_rounds_that_mend_light_terms_do_not_end_the_search():
    def after_a_plateau(residual):
        return [Round(upper, 10, residual) for upper in (1.2, 1.1, 1.0, 1.0, 1.0)]

    assert worth(after_a_plateau(0.9), 0.1, False) > 1 > worth(after_a_plateau(0.05), 0.1, False)


@pytest.mark.parametrize("seed", [0, 2])
def test_the_full_gap_is_met_though_loose_solves_misjudge_light_contexts(seed, monkeypatch):
    random = np.random.default_rng(0)
    labels = sorted({"".join(random.choice(list("IXYZ"), 10)) for _ in range(700)})
    terms = {label: random.normal() * 10 ** random.uniform(-6, 0) for label in labels}
    monkeypatch.setattr(column_generation, "main_readers", lambda *_: [])
    assert shotcert.plan(terms, depolarize=1e-3, rounds=7, seed=seed).gap <= 1e-6
