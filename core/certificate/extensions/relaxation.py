"""A bound over every setting of a class, from one matrix. docs/certificate.md has the proof.

G equals Γ on the diagonal and on every pair of terms that one setting can read. So a fragment has
the same norm in both, and if G is semidefinite the triangle inequality gives Φ ≥ √(hᵀGh).
"""

from collections.abc import Sequence

import numpy as np

from ...errors import demand
from ...model.arrays import Array, Floats
from ...model.certificate import Problem, Relaxation
from ...model.context import Rule
from ...model.limits import require_memory
from ...model.mps import KnownState
from ...model.paulis import Paulis
from ..bracket import ENTRY_ERROR, UNDERFLOW
from ..covariances import state_moments
from ..repair import EPSILON


def free_pairs(paulis: Paulis, rules: Sequence[Rule]) -> Array:
    """The pairs i < j that no setting of any of the rules can read together."""
    require_memory(48 * len(paulis) ** 2, "the bound over every setting")
    free = np.triu(np.ones((len(paulis), len(paulis)), bool), 1)
    for rule in rules:
        singles = set(range(paulis.qubits)).difference(*rule.blocks)
        fits = np.ones_like(free)
        for block in (*rule.blocks, *zip(singles)):
            mask = Paulis.diagonal(np.isin(np.arange(paulis.qubits), block)[None]).z
            part = Paulis(paulis.qubits, paulis.x & mask, paulis.z & mask)
            fits &= part.commutes(part)
        free &= ~fits
    return free


def entry_doubt(size: int, error: float) -> float:
    """What rounding in Γ and in a Cholesky factor can hide of an eigenvalue, at unit diagonal."""
    return size * (ENTRY_ERROR + 3 * error + (size + 2) * EPSILON)


def relaxed_bound(problem: Problem, relaxation: Relaxation) -> float:
    """At unit cost. Noise in a measurement only adds variance, so it holds on a device too."""
    paulis, state = problem.paulis, problem.model
    demand(isinstance(state, KnownState), "a bound over every setting needs a state")
    demand(problem.shifts is None, "a bound over every setting does not cover a sector")
    assert paulis is not None and isinstance(state, KnownState)
    demand(relaxation.rules, "the bound over every setting names no class")
    for rule in relaxation.rules:
        qubits = [qubit for block in rule.blocks for qubit in block]
        is_cut = len({*qubits} & {*range(paulis.qubits)}) == len(qubits)
        demand(is_cut, "the blocks of a class overlap, or lie outside the qubits")
    free, entries = free_pairs(paulis, relaxation.rules), relaxation.entries
    demand(entries.shape == (free.sum(),), "the class's matrix has the wrong number of entries")
    demand((np.abs(entries) <= 2).all(), "the class's matrix is not positive definite")
    moments = state_moments(state, paulis)
    matrix, doubt = moments.covariance(), entry_doubt(len(paulis), moments.error)
    matrix[free] = matrix.T[free] = entries
    matrix[np.diag_indices_from(matrix)] -= 2 * doubt
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        demand(False, "the class's matrix is not positive definite")
    return _norm(problem, matrix)


def _norm(problem: Problem, matrix: Floats) -> float:
    """The lowered diagonal pays for the rounding of this product too."""
    columns = problem.columns
    table = problem.target[:, None] if columns is None else columns.scaled().toarray()
    largest = float(np.abs(table).max(initial=UNDERFLOW))
    squares = np.maximum((table / largest * (matrix @ (table / largest))).sum(axis=0), 0)
    total = squares.max() if columns and columns.objective == "max" else squares.sum()
    return max(0.0, largest * float(total) ** 0.5 * (1 - 1e-9) - UNDERFLOW)
