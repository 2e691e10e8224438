"""A landscape's dual as a standard second-order cone program, for general solvers.

    max hᵀy  subject to  ‖W_l A_lᵀy‖ ≤ √c_l,  N_l A_lᵀy = 0  and  Kᵀy = 0

W_l whitens Γ_l, N_l spans its null space, and K holds a sector's shifts. This form has one variable
a term where the primal has one a score, and solvers are several times faster on it. It is passed as

    min qᵀv  subject to  b - G v ∈ {0}^d × cone_1 × … × cone_L

v is y, and then the shared factors of any block covariance. The multipliers give the fragments.

Several observables each have their own v. For the sum of their variances, a context's cone holds
the rows of them all. For the worst, observable k has its own cones ‖W_l A_lᵀy_k‖² ≤ λ_k s_lk, with
Σ_k s_lk = c_l and Σ λ_k = 1. The multipliers of the costs then give the weights.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from shotcert import InputError
from shotcert.toolkit import (
    BlockCovariance,
    Floats,
    Ints,
    Landscape,
    Shares,
    Solution,
    SolveRequest,
    Status,
    require,
)

_LEAST_EMPHASIS = 1e-12  # so that every observable keeps a witness
_TRUSTED_EMPHASIS = 1e-5  # of the largest; the columns left out cost the bound at most their share
_NO_VARIANCE = 1e-12  # of the largest: a direction with less counts as part of the null space


class ConeSolver:
    """Its `solve` goes through a ConeProgram, and so takes sectors and several observables."""

    solves_sectors = True

    def solve(self, landscape: Landscape, request: SolveRequest) -> Any:
        raise NotImplementedError

    def share(self, landscape: Landscape, request: SolveRequest) -> Shares:
        return self.solve(landscape, request)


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
        columns = landscape.columns
        targets = landscape.target[None] if columns is None else columns.scaled().T.toarray()
        objective = np.pad(-targets / scale, ((0, 0), (0, (~is_score).sum()))).ravel()
        matrix = sparse.csc_matrix(matrix)
        program = cls(landscape, objective, matrix, offset, equalities, cones, on_scores, scale)
        if columns is None:
            return program
        widen = _for_sum if columns.objective == "sum" else _for_worst
        return widen(program, len(targets))

    @property
    def heads(self) -> Ints:
        """The first row of each cone."""
        return self.equalities + np.cumsum(self.cones) - self.cones

    def solution(
        self, variables: Any, multipliers: Any, solved: bool, request: SolveRequest, word: str
    ) -> Any:
        """From v, and the multipliers z of b - Gv, for which q + Gᵀz = 0.

        It is a Solution, or Shares for several observables.
        """
        variables, multipliers = np.asarray(variables, float), np.asarray(multipliers, float)
        status: Status
        status = "optimal" if solved else "time_limit" if request.deadline.expired else "inaccurate"
        if not (np.isfinite(variables).all() and np.isfinite(multipliers).all()):
            if status != "time_limit":
                raise InputError(f"it gave no answer: {word}")
            variables, multipliers = np.zeros(len(self.objective)), np.zeros(len(self.offset))
        if self.landscape.columns is not None:
            return self._shares(variables, multipliers, status)
        stacked = self.scale * (self.on_scores.T @ multipliers[-self.on_scores.shape[0] :])
        return Solution(
            self.landscape.split(stacked), variables[: len(self.landscape.target)], status
        )

    def _shares(self, variables: Floats, multipliers: Floats, status: Status) -> Shares:
        columns, costs = self.landscape.columns, self.landscape.costs
        assert columns is not None
        (size, count), emphasis = columns.matrix.shape, np.ones(len(columns.names))
        if columns.objective == "sum":
            weights = np.sqrt(costs) * multipliers[self.heads]
        else:
            weights = costs * multipliers[: len(costs)]
            emphasis = np.maximum(variables[-count:], _LEAST_EMPHASIS)
            variables = variables[: -count * (1 + len(costs))]
        witness = variables.reshape(count, -1)[:, :size].T / np.sqrt(emphasis)
        weights = np.maximum(weights, 0) if weights.max() > 0 else np.ones(len(weights))
        # A λ near 0 magnifies the solver's tolerance, so that column is better left out.
        witness[:, emphasis < _TRUSTED_EMPHASIS * emphasis.max()] = 0
        return Shares(weights, emphasis, status, witness=witness)


def _for_sum(single: ConeProgram, count: int) -> ConeProgram:
    sparse, height = require("scipy.sparse"), single.matrix.shape[0]
    # Each row is followed by its copies for the other observables.
    order = np.arange(count * height).reshape(count, height).T.ravel()
    matrix = sparse.block_diag([single.matrix] * count, "csr")[order].tocsc()
    offset = np.zeros(count * height)
    offset[::count] = single.offset
    cones, equalities = [count * size for size in single.cones], count * single.equalities
    return replace(single, matrix=matrix, offset=offset, equalities=equalities, cones=cones)


def _for_worst(single: ConeProgram, count: int) -> ConeProgram:
    """The variables are every v, then s and λ. A cone is (s + λ, s - λ, 2 W Aᵀy)."""
    sparse, contexts, zeros = require("scipy.sparse"), len(single.cones), single.equalities
    heads = single.heads - zeros + np.arange(contexts)  # once each cone has one more row
    height, each = sum(single.cones) + contexts, sparse.eye(count)
    tails = np.delete(np.arange(height), heads)
    on_v = sparse.eye(height, format="csr")[:, tails] @ (2 * single.matrix.tocsr()[zeros:])
    first, second = (sparse.eye(height, format="csr")[:, heads + at] for at in (0, 1))
    on_emphasis = (second - first) @ np.ones((contexts, 1))
    matrix = sparse.bmat(
        [
            [None, sparse.hstack([sparse.eye(contexts)] * count), None],
            [None, None, np.ones((1, count))],
            [sparse.kron(each, single.matrix.tocsr()[:zeros]), None, None],
            [sparse.kron(each, part, "csr") for part in (on_v, -first - second, on_emphasis)],
        ],
        "csc",
    )
    matrix.eliminate_zeros()
    offset = np.pad(np.append(single.landscape.costs, 1.0), (0, count * (zeros + height)))
    return replace(
        single,
        objective=np.pad(single.objective, (0, count * (1 + contexts))),
        matrix=matrix,
        offset=offset,
        equalities=contexts + 1 + count * zeros,
        cones=[size + 1 for size in single.cones] * count,
    )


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
