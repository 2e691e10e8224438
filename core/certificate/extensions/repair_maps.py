"""A problem with abstract coordinates brings its own repair map B, which holds to rounding."""

import math

import numpy as np

from ...errors import demand
from ...model.arrays import Floats
from ...model.certificate import Problem
from ...model.limits import require_memory

MAP_TOLERANCE = 1e-11


def check_map(problem: Problem) -> None:
    """ABA = A."""
    demand(problem.contexts, "there is a repair map, but no context")
    embedding, inverse = problem.landscape().embedding().tocsr(), problem.repair
    demand(inverse.shape == embedding.shape[::-1], "the repair map has the wrong shape")
    demand(np.isfinite(inverse.data).all(), "the repair map is not finite")
    pattern = embedding.astype(bool).astype(float)
    entries = pattern @ (inverse.astype(bool) @ (1 + pattern @ np.ones(pattern.shape[1])))
    require_memory(48 * np.minimum(entries, sum(pattern.shape)).sum(), "checking the repair map")
    # Scores come in any units, so judge each column of A at the same size.
    columns = abs(embedding).max(axis=0).toarray()
    balanced = embedding.multiply(1 / np.where(columns > 0, columns, 1)).tocsr()
    rows = abs(balanced).max(axis=1).toarray().ravel()
    excess = abs(embedding @ inverse @ balanced - balanced).max(axis=1).toarray().ravel()
    demand((excess <= MAP_TOLERANCE * rows).all(), "the repair map B does not satisfy ABA = A")


def check_sum(problem: Problem, left: Floats, rounding: Floats) -> float:
    """Judge a coordinate by the entries of h that it is tied to, so none hides behind another."""
    ties = (abs(problem.landscape().embedding()) @ abs(problem.repair)).minimum(1)
    allowed = MAP_TOLERANCE * (np.abs(problem.target) + ties @ np.abs(problem.target))
    demand((np.abs(left) <= allowed).all(), "the target is not in the span of the contexts")
    demand((rounding <= 100 * allowed).all(), "the fragments are too large to check")
    return float((np.abs(left) + rounding).max()) + math.ulp(0)
