"""The short cuts that pricing takes with its candidates change no answer."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import random_terms

import shotcert
from shotcert.errors import ShotcertError
from shotcert.kernels.information import matrix as information
from shotcert.planning.pricing import oracle
from shotcert.planning.setup import dictionary
from shotcert.planning.solving.covers import main_readers
from shotcert.toolkit import Context, Landscape, Paulis, Rule
from shotcert_plugins.search.growing import Grower
from shotcert_plugins.search.variety import signatures


def passes(offer, paulis):
    try:
        dictionary.check_offer(offer, paulis, "it")
    except ShotcertError:
        return False
    return True


@settings(max_examples=20, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([1, 20]))
def test_the_quick_look_passes_what_the_full_check_does(seed, stride):
    random = np.random.default_rng(seed)
    labels = [("I" * (stride - 1)).join(label) for label in random_terms(random, 6, 600)]
    paulis, sizes = Paulis.from_labels(labels), random.integers(5, size=200)
    offers = [Context(random.integers(600, size=size)) for size in sizes]
    offers += [Context(np.array(terms)) for terms in ([3, 3], [-1], [600], [2**40])] + ["text"]
    expected = {at for at, offer in enumerate(offers) if passes(offer, paulis)}
    assert dictionary.plainly_sound(offers, paulis) == expected and 20 < len(expected) < 150


def test_only_starts_that_end_as_a_known_context_are_left_unfinished():
    random = np.random.default_rng(1)
    paulis = Paulis.from_labels(list(random_terms(random, 6, 600)))
    half = random.normal(size=(600, 700))
    grower = Grower(paulis, random.normal(size=600), half @ half.T, 200)
    starts = (
        Rule.clifford(6),
        list(random.integers(600, size=(60, 3))),
        np.zeros(60),
        np.arange(60),
    )
    groups, prices = grower.grow(*starts)
    known = signatures(groups[:20], 600)
    is_new = ~np.isin(signatures(groups, 600), known)
    again, same = replace(grower, known=known).grow(*starts)
    assert same.tolist() == (prices * is_new).tolist() and is_new.sum() > 20
    assert all(np.array_equal(again[at], groups[at]) for at in np.flatnonzero(is_new))


def test_cheap_candidates_would_not_have_entered(monkeypatch):
    lean = shotcert.plan("h2_631g", rounds=3)
    monkeypatch.setattr(oracle, "_NEAR_PAR", 0.0)
    assert lean.upper == pytest.approx(shotcert.plan("h2_631g", rounds=3).upper, rel=1e-5)


@pytest.mark.parametrize("depolarize", [0, 1e-8])
def test_loose_iterative_solves_cope_with_singular_covariances(depolarize, monkeypatch):
    settings = {"covariance": "exact", "depolarize": depolarize, "rounds": 2}
    direct = shotcert.plan("lih", **settings)
    monkeypatch.setattr(information, "DENSE_COORDINATES", 10)
    iterative = shotcert.plan("lih", **settings)
    first, same = (plan.summary()["history"][0]["upper"] for plan in (direct, iterative))
    assert same == pytest.approx(first, rel=0.01)
    assert iterative.upper == pytest.approx(direct.upper, rel=0.03) and iterative.gap < 1e-3


def test_main_readers_are_the_heaviest_for_each_term_of_the_target():
    contexts = [Context(np.array(terms)) for terms in ([0, 1], [1, 2], [2], [3])]
    weights, target = np.array([5.0, 1.0, 2.0, 9.0]), np.array([1.0, 1.0, 1.0, 0.0, 1.0])
    assert main_readers(contexts, target, weights).tolist() == [0, 2]


@pytest.mark.parametrize("ridge", [1e-9, 2e-11])
@pytest.mark.parametrize(("least", "is_stiff"), [(1e-5, False), (1e-9, True), (0.0, True)])
def test_stiffness_goes_by_the_covariance_and_not_by_the_ridge(ridge, least, is_stiff):
    matrix = 1e3 * (np.ones((20, 20)) + least * np.eye(20))
    landscape = Landscape(np.ones(20), [Context(np.arange(20))], [matrix])
    assert information.Matrix(landscape, ridge, False).precisions.is_stiff == is_stiff
