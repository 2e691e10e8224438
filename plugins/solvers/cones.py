"""A landscape's dual as a standard second-order cone program, for general solvers.

    max hᵀy  subject to  ‖W_l A_lᵀy‖ ≤ √c_l,  N_l A_lᵀy = 0  and  Kᵀy = 0

W_l whitens Γ_l, N_l spans its null space, and K holds a sector's shifts. This form has one variable
a term where the primal has one a score, and solvers are several times faster on it. It is passed as

    min qᵀv  subject to  b - G v ∈ {0}^d × cone_1 × … × cone_L

v is y, and then the shared factors of any block covariance. The multipliers give the fragments.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from shotcert import InputError
from shotcert.toolkit import (
    BlockCovariance,
    Floats,
    Landscape,
    Solution,
    SolveRequest,
    Status,
    require,
)

_NO_VARIANCE = 1e-12  # of the largest: a direction with less counts as part of the null space


@dataclass(frozen=True)
class ConeProgram:
    landscape: Landscape
    objective: Floats
    matrix: Any  # G, in compressed columns
    offset: Floats
    equalities: int
    cones: list[int]
    on_scores: Any  # the rows of G before A_lᵀ is applied: a column for each score of each context
    scale: float  # h was divided by this, since solvers also have absolute tolerances

    @classmethod
    def of(cls, landscape: Landscape) -> "ConeProgram":
        sparse = require("scipy.sparse")
        parts = [_rows(landscape, index) for index in range(len(landscape.contexts))]
        cones = [part.cone.shape[0] for part in parts]
        nulls = sparse.block_diag([part.null for part in parts], "csr")
        rows = sparse.vstack([nulls, sparse.block_diag([part.cone for part in parts])], "csc")
        is_score = np.concatenate(
            [
                np.arange(part.cone.shape[1]) < context.width
                for part, context in zip(parts, landscape.contexts, strict=True)
            ]
        )
        on_scores = rows[:, is_score]
        matrix = sparse.hstack([on_scores @ landscape.embedding().T, rows[:, ~is_score]])
        equalities = nulls.shape[0]
        if landscape.shifts is not None:
            shifts = sparse.coo_matrix(landscape.shifts.matrix.T, dtype=float)
            shifts.resize(shifts.shape[0], matrix.shape[1])
            matrix = sparse.vstack([shifts, matrix])
            equalities += shifts.shape[0]
        offset = np.zeros(matrix.shape[0])
        offset[equalities + np.cumsum(cones) - cones] = np.sqrt(landscape.costs)
        scale = 2.0 ** np.frexp(np.abs(landscape.target).max())[1]
        scale = 1.0 if 0.1 < scale < 100 else scale
        objective = np.pad(-landscape.target / scale, (0, (~is_score).sum()))
        matrix = sparse.csc_matrix(matrix)
        return cls(landscape, objective, matrix, offset, equalities, cones, on_scores, scale)

    def solution(
        self, variables: Any, multipliers: Any, solved: bool, request: SolveRequest, word: str
    ) -> Solution:
        """From v, and the multipliers z of b - Gv, for which q + Gᵀz = 0."""
        witness = np.asarray(variables, float)[: len(self.landscape.target)]
        own = np.asarray(multipliers, float)[-self.on_scores.shape[0] :]
        stacked = self.scale * (self.on_scores.T @ own)
        status: Status
        status = "optimal" if solved else "time_limit" if request.deadline.expired else "inaccurate"
        if not (np.isfinite(stacked).all() and np.isfinite(witness).all()):
            if status != "time_limit":
                raise InputError(f"it gave no answer: {word}")
            stacked, witness = np.zeros(len(stacked)), np.zeros(len(witness))
        return Solution(self.landscape.split(stacked), witness, status)


class _Rows(NamedTuple):
    """One context's part of G, over its scores and then its shared factors."""

    null: Any
    cone: Any  # its first row is empty, for √c


def _rows(landscape: Landscape, index: int) -> _Rows:
    if isinstance(landscape.covariances, BlockCovariance):
        return _block_rows(landscape.covariances[landscape.contexts[index].terms])
    return _dense_rows(landscape.covariance(index))


def _dense_rows(covariance: Floats) -> _Rows:
    """Pivoted Cholesky is triangular, so half as dense as a square root, and stops at the rank."""
    linalg = require("scipy.linalg")
    lapack = require("scipy.linalg.lapack")
    sparse = require("scipy.sparse")
    width, tolerance = len(covariance), _NO_VARIANCE * max(covariance.diagonal().max(), 0.0)
    factor, pivots, rank, _ = lapack.dpstrf(covariance, tol=tolerance, lower=True)
    # With the identity in the columns past the rank, the inverse's last rows span the null space.
    factor[:, rank:] = np.eye(width)[:, rank:]
    inverse = np.empty((width, width))
    inverse[:, pivots - 1] = linalg.solve_triangular(factor, np.eye(width), lower=True)
    cone = np.zeros((1 + max(rank, 1), width))
    cone[1 : 1 + rank] = inverse[:rank]
    return _Rows(sparse.coo_matrix(inverse[rank:]), sparse.coo_matrix(cone))


def _block_rows(part: BlockCovariance) -> _Rows:
    """For Γ = D + uuᵀ, the dual norm² of z is the least ‖z - ut‖²/D + t² over the factor t."""
    sparse = require("scipy.sparse")
    width, blocks = len(part.blocks), np.unique(part.blocks, return_inverse=True)[1]
    shares = (np.bincount(blocks)[blocks] > 1) & (part.loadings != 0)
    own = part.diagonal + np.where(shares, 0.0, part.loadings**2)
    shared, factors = np.unique(blocks[shares], return_inverse=True)
    count = width + len(shared)
    rows = np.eye(count)
    rows[np.flatnonzero(shares), width + factors] = -part.loadings[shares]
    spreads = np.sqrt(np.append(own, np.ones(len(shared))))
    whitened = rows[spreads > 0] / spreads[spreads > 0, None]
    cone = np.pad(whitened, ((1, 0 if len(whitened) else 1), (0, 0)))
    return _Rows(sparse.coo_matrix(rows[spreads == 0]), sparse.coo_matrix(cone))
