"""Covariances of scores on a state, and on a noisy device."""
