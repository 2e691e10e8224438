"""Rebuild each context's covariance from the stored model, in plain NumPy."""

import math
from dataclasses import dataclass

import numpy as np

from ..model.arrays import Floats, Ints, row_keys, submatrix
from ..model.certificate import Problem
from ..model.libraries import sparse
from ..model.limits import require_memory
from ..model.mps import KnownState, MatrixProductState
from ..model.observables import Sparse
from ..model.paulis import Paulis
from ..model.state import State
from .extensions.declared import declared_covariance
from .extensions.dephased import dephased_gram
from .extensions.mps import mps_gram
from .extensions.noise import corrected_products
from .extensions.rotated_moments import rotated_moments
from .extensions.true_flips import corrected_moments

_SPARSE_FILL = 20  # vectors with fewer than one entry in this many are multiplied as sparse ones


@dataclass(frozen=True)
class Rebuilt:
    """lower ⪯ Γ ⪯ upper. Rounding in entry (i, j) is relative to scale_i · scale_j."""

    lower: Floats
    upper: Floats
    scale: Floats
    means: Floats | None = None  # of the scores, where the model is a state
    margin: float = 0.0  # by which the two were parted for rounding beyond the usual, at unit scale


@dataclass(frozen=True)
class Moments:
    """⟨P_i⟩ and Re⟨P_i P_j⟩ on a state. `error` is any rounding beyond the usual, for one entry."""

    means: Floats
    products: Floats
    error: float = 0.0

    def __getitem__(self, terms: Ints) -> "Moments":
        return Moments(self.means[terms], submatrix(self.products, terms), self.error)

    def covariance(self) -> Floats:
        return self.products - np.outer(self.means, self.means)


def whole_form(problem: Problem) -> Moments | None:
    """The moments of all coordinates at once, for a state that is slow to contract."""
    state, one_by_one = problem.model, sum(len(context.terms) ** 2 for context in problem.contexts)
    if problem.paulis is None or not isinstance(state, MatrixProductState):
        return None
    return state_moments(state, problem.paulis) if len(problem.target) ** 2 <= one_by_one else None


def rebuild(problem: Problem, index: int, whole: Moments | None = None) -> Rebuilt:
    model, context = problem.model, problem.contexts[index]
    if not isinstance(model, KnownState):
        return Rebuilt(*declared_covariance(problem, index))
    assert problem.paulis is not None
    if (rotated := rotated_moments(model, context)) is not None:
        return Rebuilt(*rotated)
    strings = problem.paulis[context.terms]
    scale = np.ones(len(strings))
    if problem.true_flips:
        assert problem.device and context.circuit and isinstance(model, State)
        moments = Moments(*corrected_moments(problem.device, model, context.circuit, strings))
    else:
        moments = state_moments(model, strings) if whole is None else whole[context.terms]
    products, means, error = [moments.products] * 2, moments.means, 3 * moments.error
    if problem.device is not None:
        assert context.circuit is not None
        if not problem.true_flips:
            *products, rounding = corrected_products(
                problem.device, context.circuit, strings, moments.products
            )
            error += rounding
        scale = np.sqrt(products[1].diagonal())
    lower, upper = (matrix - np.outer(means, means) for matrix in products)
    # Entries that are each off by the error are off by at most the margin as a matrix.
    if margin := len(strings) * error:
        lower, upper = lower - np.diag(margin * scale**2), upper + np.diag(margin * scale**2)
    if context.embedding is not None:
        embedding = np.asarray(context.embedding)
        lower, upper = (embedding.T @ matrix @ embedding for matrix in (lower, upper))
        scale, means = np.ones(context.width), means @ embedding
    return Rebuilt(lower, upper, scale, means, margin)


def state_covariance(state: KnownState, paulis: Paulis) -> Floats:
    """Γ_ij = (1 - p) Re⟨P_i P_j⟩ + p δ_ij - (1 - p)² ⟨P_i⟩⟨P_j⟩."""
    return state_moments(state, paulis).covariance()


def state_moments(state: KnownState, paulis: Paulis) -> Moments:
    strings = paulis.extended(Paulis.from_labels(["I" * paulis.qubits]))
    if isinstance(state, MatrixProductState):
        gram, error = mps_gram(state, strings)
    elif state.is_dephased:
        gram, error = dephased_gram(state, strings), 0.0
    else:
        gram, error = _determinant_gram(state, strings), 0.0
    pure = (1 - state.depolarize) * gram / gram[-1, -1]
    return Moments(pure[:-1, -1], pure[:-1, :-1] + state.depolarize * np.eye(len(paulis)), error)


def _determinant_gram(state: State, strings: Paulis) -> Floats:
    """The inner products of the vectors P|ψ⟩."""
    # Small amplitudes first, or a running sum would round them away.
    order = np.argsort(np.abs(state.amplitudes).max(axis=0), kind="stable")
    states, count = state.determinants[order], len(strings)
    require_memory(64 * count * (len(states) + count), "rebuilding a covariance")
    _, firsts, masks = np.unique(row_keys(strings.x), return_index=True, return_inverse=True)
    reached = (strings.x[firsts, None] ^ states).reshape(-1, states.shape[1])
    distinct, columns = np.unique(row_keys(reached), return_inverse=True)
    columns = columns.reshape(len(firsts), -1)[masks].ravel()
    phases = np.real_if_close(strings.phases())
    odd = np.bitwise_count(np.bitwise_xor.reduce(strings.z[:, None] & states, axis=2)) & 1
    factors, gram = phases[:, None] * (1 - 2 * odd.view(np.int8)), np.zeros((count, count))
    for amplitudes in state.amplitudes[:, order]:
        entries = (factors * amplitudes).ravel(), columns, np.arange(count + 1) * len(states)
        gram += _inner_products(sparse.csr_array(entries, (count, len(distinct))))
    return gram


def _inner_products(vectors: Sparse) -> Floats:
    if _SPARSE_FILL * vectors.nnz < math.prod(vectors.shape):
        return (vectors @ vectors.conj(copy=False).T).toarray().real
    require_memory(16 * math.prod(vectors.shape), "rebuilding a covariance")
    parts = vectors.toarray().view(float)  # real and imaginary, side by side
    return parts @ parts.T
