"""The manual's table of which features combine is what the planner does."""

import re
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import shotcert

PAGE = (Path(__file__).parents[2] / "docs/reference.md").read_text("utf-8")
HARTREE_FOCK = [np.eye(2)[bit].reshape(1, 2, 1) for bit in (1, 1, 0, 0)]
# The settings of each feature, and what a refusal may call it.
FEATURES = {
    "Device": ({"readout_error": 0.01, "gate_error": 0.002}, "device"),
    "Sector": ({"sector": True}, "sector"),
    "Several observables": ({}, "observables"),
    "Pilot data": ({}, "pilot"),
    "Rotations": ({"contexts": "fc,fermionic"}, "rotation|fermionic"),
    "Matrix product state": ({"state": HARTREE_FOCK}, "matrix product|state"),
    "`--ghosts`": ({"ghosts": True}, "ghosts"),
    "`--max-circuits`": ({"max_circuits": 4}, "max.circuits"),
    "`--circuit-cost`": ({"circuit_cost": 100}, "circuit.cost"),
    "`--drop-below`": ({"drop_below": 0.05}, "drop.below"),
    "`--checkpoint`": ({"checkpoint": "checkpoint.json"}, "checkpoint"),
    "`--class-bound`": ({"class_bound": True}, "class.bound"),
    "`verify --rigorous`": ({}, "rigorous"),
}


def refused_pairs():
    table = PAGE.partition("| Feature | Does not combine with |\n|---|---|\n")[2].partition("\n\n")[
        0
    ]
    rows = [[cell.strip() for cell in line.split("|")[1:3]] for line in table.splitlines()]
    names = {name.lower(): name for name in FEATURES}
    assert [name for name, _ in rows] == list(FEATURES)
    return {(a, names[b.lower()]) for a, others in rows for b in others.split(", ") if b}


def planned(pair):
    h2, settings = shotcert.read_hamiltonian("h2"), {"rounds": 1, "precision": 0.01}
    target = {"energy": h2, "z": {"ZIII": 1.0}} if "Several observables" in pair else h2
    for name in pair:
        settings |= FEATURES[name][0]
    if target is not h2 and "state" not in settings:
        settings["state_of"] = h2
    if "Pilot data" in pair:
        early = {"readout_error", "gate_error", "contexts", "state", "state_of", "rounds"}
        first = shotcert.plan(target, **{key: settings.pop(key) for key in early & {*settings}})
        trial = shotcert.pilot(first, shots_per_circuit=10_000)
        settings |= {"pilot": trial, "counts": shotcert.simulate(trial, seed=0)}
    plan = shotcert.plan(target, **settings)
    return shotcert.verify(plan, rigorous="`verify --rigorous`" in pair)


def test_the_table_is_symmetric():
    assert refused_pairs() == {pair[::-1] for pair in refused_pairs()}


@pytest.mark.parametrize("pair", list(combinations(FEATURES, 2)), ids=" with ".join)
def test_a_pair_works_or_is_refused_by_name(pair, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "`verify --rigorous`" in pair:
        pytest.importorskip("flint")
    if pair not in refused_pairs():
        verdict = planned(pair)
        assert 0 <= verdict.lower <= verdict.upper < 10
        return
    with pytest.raises(shotcert.InputError) as refusal:
        planned(pair)
    assert any(re.search(FEATURES[name][1], str(refusal.value)) for name in pair)
