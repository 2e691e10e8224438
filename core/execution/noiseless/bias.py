"""The bias and the variances to expect. They choose cures and shots, and correct nothing.

Noise damps the mean m_i of term i by a factor 1 - d_i, so the bias is Σ h_i m_i d_i. A twin takes
its own means out of the m_i, checks catch most faults, and extrapolation combines the d_i.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ...kernels.covariance.state_covariance import state_covariance, state_means
from ...model.arrays import Floats
from ...model.mps import KnownState
from ...model.paulis import Paulis
from ...plans import Plan, contents_of
from .combination import Combination, Run
from .recipe import SYMMETRY, TWIN, Recipe, folds

UNDETECTED = 1 / 3  # of the faults: those of phase alone, and those that flip a pair alike
_LEAST_FAULTS = 0.01  # a shot, so that no run is starved on the word of a model
# Of the twin's own bias, that the circuit does not share if their means are wholly unlike.
_UNSHARED = 0.5


def dampings(losses: Floats, cures: Collection[str]) -> Floats:
    """The d_i, from exposures to the other gates and to the two-qubit ones."""
    share = UNDETECTED if SYMMETRY in cures else 1.0
    parts = [w * -np.expm1(-share * (losses @ (1, fold))) for fold, w in folds(cures).items()]
    return np.sum(parts, axis=0)


def expected_bias(recipe: Recipe, cures: Collection[str], means: Floats, scale: float) -> Floats:
    """For each observable, if the terms have these means and the noise is `scale` times as due."""
    observables = recipe.observables
    table, damped = observables.coefficients, dampings(scale * recipe.losses, cures)
    twin = recipe.twin_means(observables.paulis) * (TWIN in cures)
    sizes, parts = table.power(2), (means - twin) * damped
    # A term's way through the circuit is followed only roughly, so each part is in doubt too.
    squares = (parts @ table) ** 2 + parts**2 @ sizes
    unlike = (means - twin) ** 2 @ sizes / np.maximum((means**2 + twin**2) @ sizes, 1e-300)
    return np.sqrt(squares + unlike * (_UNSHARED * (twin * damped) @ table) ** 2)


def model_means(plan: Plan, terms: Paulis) -> tuple[Floats, bool]:
    """Of the terms on the plan's model without its noise, and whether that knows a state."""
    state = _pure_model(plan)
    return (np.zeros(len(terms)), False) if state is None else (state_means(state, terms), True)


def expected_variances(combination: Combination, cures: Collection[str]) -> dict[Run, Floats]:
    """Of one shot's part in its variant's values. A fault changes a score by about its weights."""
    state, variances = _pure_model(combination.plan), {}
    ideal_row = np.append(np.zeros(combination.width), [1.0, 1.0])[2:]
    gradient = combination.gradient(ideal_row, cures)
    for run in combination.runs(cures):
        reading, readout = combination.readings[run.circuit], combination.readout(run)
        is_string = readout.masks.any(axis=1)
        scores = (readout.weights @ gradient[readout.columns])[is_string]
        weights, strings = scores * reading.factors[is_string, None], reading.strings[is_string]
        if run.variant.is_twin or not len(strings):
            ideal = np.zeros(scores.shape[1])
        elif state is None:
            ideal = (weights**2).sum(axis=0)
        else:
            ideal = (weights * (state_covariance(state, strings, strings) @ weights)).sum(axis=0)
        flips = np.log(np.abs(readout.values).mean(axis=1)).sum() / 2
        faults = flips + np.dot(combination.recipe.faults, (1, run.variant.fold))
        chance, inside = max(-np.expm1(-faults), _LEAST_FAULTS), 1.0
        if SYMMETRY in cures:
            chance, inside = UNDETECTED * chance, 1 - (1 - UNDETECTED) * chance
        noise = (scores**2).sum(axis=0) - (1 - chance / inside) * (weights**2).sum(axis=0)
        variances[run] = (np.maximum(ideal, 0) + noise) / inside
    return variances


def _pure_model(plan: Plan) -> KnownState | None:
    state = contents_of(plan).problem.model
    if not isinstance(state, KnownState) or state.depolarize == 1:
        return None
    return replace(state, depolarize=0.0)
