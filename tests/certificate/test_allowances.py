"""The verifier's values for a covariance, against exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shotcert.certificate.bracket import dual_norm
from shotcert.certificate.extensions.blocks import block_deviations
from shotcert.toolkit import BlockCovariance


def exact_variance(covariance, fragment):
    x, u = (list(map(Fraction, values)) for values in (fragment, covariance.loadings))
    own = sum(Fraction(d) * value**2 for d, value in zip(covariance.diagonal, x, strict=True))
    members = (np.flatnonzero(covariance.blocks == block) for block in set(covariance.blocks))
    return own + sum(sum(u[at] * x[at] for at in places) ** 2 for places in members)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([1, -1, 2**16, 0.5]), st.sampled_from([1, 1e-200]))
def test_deviations_of_many_contexts_are_close_upper_bounds(seed, spacing, scale):
    random = np.random.default_rng(seed)
    widths = random.integers(1, 12, size=6)
    size = widths.sum()
    diagonal, loadings = (
        random.random(size) * random.integers(2, size=size),
        random.normal(size=size),
    )
    covariance = BlockCovariance(diagonal, spacing * random.integers(3, size=size), loadings)
    fragments = scale * random.normal(size=size)
    found = block_deviations(covariance, widths, fragments, np.zeros(size))
    for own, bound in zip(np.split(np.arange(size), np.cumsum(widths)[:-1]), found, strict=True):
        variance = exact_variance(covariance[own], fragments[own])
        assert max(Fraction(bound) - Fraction(1e-11 * scale), 0) ** 2 <= variance
        assert variance <= Fraction(bound) ** 2


def test_a_cancellation_among_subnormal_entries_is_allowed_for():
    covariance = BlockCovariance(np.zeros(2), np.zeros(2, int), np.array([1e119, -1e119 / 3]))
    fragment = np.array([1.0, 3.0]) * 2.0**-1030
    (bound,) = block_deviations(covariance, np.array([2]), fragment, np.zeros(2))
    assert 0 < exact_variance(covariance, fragment) <= Fraction(bound) ** 2


@pytest.mark.parametrize("angle", [1e-9, 1e-7])
def test_a_singular_covariance_is_charged_for_the_tilt_of_its_range(angle):
    """The true range is turned from the computed one by as much as the margin allows."""
    margin, seen = 2 * angle, np.array([1.0, 0.0])
    true = np.outer(*[[np.cos(angle), np.sin(angle)]] * 2)
    lowered = np.diag([1.0, 0.0]) - margin * np.eye(2)
    assert np.linalg.eigvalsh(true - lowered).min() >= 0
    found = dual_norm(lowered, np.ones(2), seen, margin=margin)
    free = np.array([np.sin(angle), -np.cos(angle)])  # of no variance, and yet the witness sees it
    assert found.leak * np.abs(free).sum() < seen @ free
    assert seen @ free <= (found.leak + found.tilt) * np.abs(free).sum()
