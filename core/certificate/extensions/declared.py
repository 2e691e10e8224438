"""Covariances that the plan declares, in place of a state."""

from typing import Any

import numpy as np

from ...errors import demand
from ...model.arrays import Floats
from ...model.certificate import Declared, PilotData, Problem
from ...model.covariance import BlockCovariance, Sandwich
from .sandwich import pilot_covariance

_INDEFINITE = 1e-12  # a declared matrix may be this far below zero, for each row and at unit scale


def declared_covariance(problem: Problem, index: int) -> tuple[Any, ...]:
    """Matrices below and above a context's Γ, the scale of its scores, and any margin."""
    model, context = problem.model, problem.contexts[index]
    if isinstance(model, Declared):
        return _checked(model.matrices[index], problem.paulis is not None, f"covariance {index}")
    if isinstance(model, BlockCovariance):  # reached for several observables only
        part = model[context.terms]
        return part.dense(), part.dense(), np.sqrt(part.diagonal + part.loadings**2)
    assert isinstance(model, PilotData)
    lower, upper, scale, margin = pilot_covariance(model, index)
    return lower - np.diag(margin * scale**2), upper, scale, None, margin


def _checked(entry: Floats | Sandwich, of_paulis: bool, name: str) -> tuple[Floats, Floats, Floats]:
    lower, upper = (entry.lower, entry.upper) if isinstance(entry, Sandwich) else (entry, entry)
    demand((lower == lower.T).all() and (upper == upper.T).all(), f"{name} is not symmetric")
    scale = np.sqrt(np.maximum(upper.diagonal(), 1.0 if of_paulis else 0.0))
    demand(not (lower[scale == 0].any() or upper[scale == 0].any()), f"{name} is indefinite")
    demand((scale[scale > 0] > 1e-60).all(), f"{name} has a variance too small to compute with")
    unit = np.outer(*[np.where(scale > 0, scale, 1)] * 2)
    below = max(0.0, -np.linalg.eigvalsh(lower / unit)[0])
    demand(below <= _INDEFINITE * len(scale), f"{name} is indefinite")
    if upper is not lower:
        ordered = np.linalg.eigvalsh((upper - lower) / unit)[0] >= -_INDEFINITE * len(scale)
        demand(ordered, f"the lower matrix of {name} is not below its upper one")
    return lower, upper + np.diag(below * scale**2), scale
