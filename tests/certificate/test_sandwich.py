"""Coverage of the pilot sandwiches. benchmarks/coverage.py runs more pilots on more states."""

import itertools

import numpy as np
import pytest

from shotcert.certificate.extensions.sandwich import sandwich

CUBE = np.array(list(itertools.product([1.0, -1.0], repeat=3)))
CASES = {
    "uniform": np.ones(8),
    "skewed": np.arange(1.0, 9) ** 3,
    "rare outcomes": np.array([1, *[1e-4] * 7]),
    "perfectly correlated": np.array([0.7, 0, 0, 0, 0, 0, 0, 0.3]),
    "deterministic": np.eye(8)[2],
}


def pilots(chances, shots, radius, count, delta):
    random, lifted = np.random.default_rng(shots), np.hstack([np.ones((8, 1)), CUBE])
    for tallies in random.multinomial(shots, chances / chances.sum(), count):
        yield sandwich(lifted.T * tallies @ lifted / shots, shots, delta, radius)


@pytest.mark.parametrize("radius", ["relative", "paper"])
@pytest.mark.parametrize("shots", [10, 1000, 10**6])
@pytest.mark.parametrize("case", CASES)
def test_sandwich_holds_as_often_as_promised(case, shots, radius):
    truth = np.cov(CUBE.T, aweights=CASES[case], bias=True)
    held = [
        np.linalg.eigvalsh([truth - pair.lower, pair.upper - truth, pair.lower]).min() > -1e-12
        for pair in pilots(CASES[case], shots, radius, 40, delta=0.2)
    ]
    assert np.mean(held) >= 0.8


def test_relative_radius_closes_in_and_beats_the_papers():
    chances = np.array([1, *[3e-3] * 7])
    (ours,), (theirs,) = (
        pilots(chances, 10**6, radius, 1, 0.05) for radius in ("relative", "paper")
    )
    assert not theirs.lower.any()
    assert 1 < np.linalg.eigvals(np.linalg.solve(ours.lower, ours.upper)).real.max() < 1.2
