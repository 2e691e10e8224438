"""The paper's worked example, and the six failure modes of its repair appendix."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import optimum
from scipy.sparse import csr_matrix

import shotcert
from shotcert.certificate.repair import add_up, repair
from shotcert.certificate.verifier import verify_certificate
from shotcert.model.certificate import Certificate, Declared, Problem, Run
from shotcert.toolkit import Context


def certificate(target, terms, covariances, fragments, witness, costs=None):
    contexts = [
        Context(np.array(t), cost=c) for t, c in zip(terms, costs or [1] * len(terms), strict=True)
    ]
    problem = Problem(
        np.array(target, float), contexts, Declared([np.array(c, float) for c in covariances])
    )
    runs = [Run(index, 2, x) for index, x in repair(problem, ()).fragments.items()]
    return Certificate(
        problem, [np.array(x, float) for x in fragments], np.array(witness, float), runs
    )


def bracket(*arguments, rigorous=False):
    if rigorous:
        pytest.importorskip("flint")
    verdict = verify_certificate(certificate(*arguments), rigorous=rigorous)
    return verdict.lower, verdict.upper


EXAMPLE = ([1, 2, 1], [[0, 1], [1, 2]], [np.eye(2)] * 2)
both_ways = pytest.mark.parametrize("rigorous", [False, True])


@both_ways
def test_two_root_two(rigorous):
    lower, upper = bracket(*EXAMPLE, [[1, 1], [1, 1]], [0.5**0.5] * 3, rigorous=rigorous)
    assert lower <= 8**0.5 <= upper < lower + 1e-10


@both_ways
def test_scalar_uses_the_dual_norm(rigorous):
    assert bracket([1], [[0]], [[[0.01]]], [[1]], [1], rigorous=rigorous) == pytest.approx(
        (0.1, 0.1)
    )


@pytest.mark.parametrize("covariance", [[[1, 0], [0, 0]], [[1, 1], [1, 1]], [[0, 0], [0, 0]]])
def test_broken_range_condition_gives_zero(covariance):
    assert bracket([1, 1], [[0, 1]], [covariance], [[1, 1]], [1, 0.5])[0] == 0


@both_ways
def test_kept_range_condition_is_tight(rigorous):
    found = bracket([1, 1], [[0, 1]], [[[1, 1], [1, 1]]], [[1, 1]], [3, 3], rigorous=rigorous)
    assert found[0] <= 2 <= found[1] < found[0] + 1e-6


def test_corrupted_pair_is_repaired():
    broken = certificate(*EXAMPLE, [[5, -3], [0.2, 9]], [-4, 1, -7])
    left, _ = add_up(broken.problem, repair(broken.problem, broken.fragments).fragments)
    verdict = verify_certificate(broken)
    assert np.abs(left).max() < 1e-15 < verdict.residual
    assert 0 < verdict.lower <= 8**0.5 <= verdict.upper


def test_sparse_repair_of_ten_thousand_variables():
    pairs = [[at, at + 1] for at in range(5000)]
    lower, upper = bracket([1] * 5001, pairs, [np.eye(2)] * 5000, [[0.4, 0.4]] * 5000, [1] * 5001)
    assert lower == pytest.approx(5001 / 2**0.5) and lower <= upper < 1.05 * lower


@pytest.mark.parametrize("small", [1e-12, 1e-16, 1e-20, 1e-40])
def test_tiny_eigenvalue_never_raises_the_lower_bound(small):
    # Φ = 1: the second coordinate is huge, and its variance tiny.
    problem = ([0, small**-0.5], [[0, 1]], [np.diag([1, small])], [[0, small**-0.5]])
    for witness in ([1, 1e-11], [1, small**0.5], [0, 1]):
        lower, upper = bracket(*problem, witness)
        assert lower <= 1 <= upper


@pytest.mark.parametrize("angle", [1e-3, 1e-6, 1e-8])
def test_nearly_parallel_null_directions(angle):
    # Each context reads one direction for free, and the two span everything: Φ = 0.
    covariances = [np.diag([0, 1]), np.outer([angle, -1], [angle, -1])]
    assert bracket([0, 1], [[0, 1]] * 2, covariances, [[0, 1], [0, 0]], [0, 1])[0] == 0


def test_huge_fragments_cannot_cancel_the_target_away():
    fragments = [[1e20, -1e20], [-1e20, 1e20]]
    assert bracket([1, 1], [[0, 1]] * 2, [np.ones((2, 2))] * 2, fragments, [1, 1])[1] >= 2


def test_false_repair_map_is_refused():
    honest = certificate(*EXAMPLE, [[0, 0], [0, 0]], [1, 1, 1])
    for wrong in (np.zeros((4, 3)), 0.5 * np.eye(4, 3), np.eye(3)):
        with pytest.raises(shotcert.CertificateError, match="repair map"):
            verify_certificate(
                replace(honest, problem=replace(honest.problem, repair=csr_matrix(wrong)))
            )


@given(st.integers(0, 10**6), st.sampled_from([0, 1e-9, 1e-3, 10]), st.booleans())
def test_no_bracket_excludes_the_optimum(seed, damage, general):
    random = np.random.default_rng(seed)
    size, count = random.integers(1, 6, 2)
    embeddings = [
        np.eye(size)[:, random.permutation(size)[: random.integers(1, size + 1)]]
        for _ in range(count)
    ]
    if general:
        embeddings = [random.normal(size=a.shape) for a in embeddings]
    embeddings.append(np.eye(size))
    roots = [
        random.integers(-3, 4, (random.integers(1, a.shape[1] + 2), a.shape[1])) * 1.0
        for a in embeddings
    ]
    target, costs = random.normal(size=size), 10 ** random.uniform(-1, 1, len(roots))
    truth = optimum(target, embeddings, roots, costs)
    # Rescaling the scores changes nothing but the conditioning.
    units = [2.0 ** random.integers(-12, 13, a.shape[1]) for a in embeddings]
    entries = [
        {"embedding": a * unit, "covariance": (r * unit).T @ (r * unit), "cost": cost}
        for a, r, unit, cost in zip(embeddings, roots, units, costs, strict=True)
    ]
    honest = shotcert.plan_landscape({"target": target, "contexts": entries})._contents.certificate
    fragments = [
        x + damage * random.normal(size=len(x)) / u
        for x, u in zip(honest.fragments, units, strict=True)
    ]
    witness = honest.witness + damage * random.normal(size=size)
    verdict = verify_certificate(replace(honest, fragments=fragments, witness=witness))
    assert verdict.lower <= truth * (1 + 1e-6) + 1e-7 and truth * (1 - 1e-6) - 1e-7 <= verdict.upper
