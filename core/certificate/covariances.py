"""Rebuild each context's covariance from the stored model, in plain NumPy."""

from dataclasses import dataclass

import numpy as np

from ..errors import demand
from ..model.arrays import Array, Floats, Ints, Words, popcount, row_keys, submatrix
from ..model.certificate import Declared, PilotData, Problem
from ..model.covariance import BlockCovariance, Sandwich
from ..model.libraries import sparse
from ..model.limits import require_memory
from ..model.mps import KnownState, MatrixProductState
from ..model.paulis import Paulis
from ..model.state import State
from .extensions.mps import mps_gram
from .extensions.noise import corrected_products
from .extensions.rotated_moments import rotated_moments
from .extensions.sandwich import pilot_sandwich

_INDEFINITE = 1e-12  # a declared matrix may be this far below zero, for each row and at unit scale
_WHOLE_COORDINATES = 1200  # past these two, one matrix of all coordinates costs more than it saves
_WHOLE_ENTRIES = 1e8
_SORTING = 100  # sorting an entry takes as long as scanning this many basis states
_SPARSE_FILL = 20  # vectors with fewer than one entry in this many are multiplied as sparse ones


@dataclass(frozen=True)
class Rebuilt:
    """lower ⪯ Γ ⪯ upper. Rounding in entry (i, j) is relative to scale_i · scale_j."""

    lower: Floats
    upper: Floats
    scale: Floats
    means: Floats | None = None  # of the scores, where the model is a state
    margin: float = 0.0  # by which the two were parted for rounding beyond the usual, at unit scale


def block_form(problem: Problem) -> BlockCovariance | None:
    """One covariance that serves every context, where the model has that form."""
    is_plain = all(context.embedding is None for context in problem.contexts)
    return coordinate_form(problem) if is_plain else None


def coordinate_form(problem: Problem) -> BlockCovariance | None:
    """The covariance of all coordinates at once, which serves the contexts with no embedding."""
    model, paulis = problem.model, problem.paulis
    if problem.columns is not None:
        return None
    if isinstance(model, BlockCovariance):
        return model
    if paulis is None or not isinstance(model, State) or len(model.determinants) > 1:
        return None
    if problem.device:
        return None
    # P|b⟩ = i^k |b ^ x⟩, so Re⟨P Q⟩ is ±1 for equal x and equal parity of k, and otherwise 0.
    k = popcount(paulis.x & paulis.z) + 2 * popcount(paulis.z & model.determinants)
    blocks = 2 * np.unique(row_keys(paulis.x), return_inverse=True)[1] + k % 2
    p = model.depolarize
    shared = np.where(paulis.x.any(axis=1), 1 - p, p * (1 - p))
    loadings = np.where(k % 4 < 2, 1, -1) * np.sqrt(shared)
    return BlockCovariance(np.full(len(paulis), float(p)), blocks, loadings)


def basis_state_means(problem: Problem) -> Floats | None:
    """⟨P⟩ for every coordinate, where the model is one basis state."""
    state, paulis = problem.model, problem.paulis
    if paulis is None or not isinstance(state, State) or len(state.determinants) > 1:
        return None
    signs = 1 - 2 * (popcount(paulis.z & state.determinants) % 2)
    return (1 - state.depolarize) * signs * ~paulis.x.any(axis=1)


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
    """The moments of all coordinates at once, where they are few and that saves work."""
    state, size = problem.model, len(problem.target)
    if problem.paulis is not None and isinstance(state, MatrixProductState):
        one_by_one = sum(len(context.terms) ** 2 for context in problem.contexts)
        return state_moments(state, problem.paulis) if size**2 <= one_by_one else None
    if problem.paulis is None or not isinstance(state, State) or size > _WHOLE_COORDINATES:
        return None
    reached = min(_SPARSE_FILL * len(state.determinants), 2**state.qubits)
    overlapping = sum(len(context.terms) for context in problem.contexts) > 2 * size
    if size * reached <= _WHOLE_ENTRIES and overlapping:
        return state_moments(state, problem.paulis)
    return None


def rebuild(problem: Problem, index: int, whole: Moments | None = None) -> Rebuilt:
    model, context = problem.model, problem.contexts[index]
    if isinstance(model, Declared):
        return _declared(model.matrices[index], problem.paulis is not None, f"covariance {index}")
    if isinstance(model, BlockCovariance):  # reached for several observables only
        part = model[context.terms]
        return Rebuilt(part.dense(), part.dense(), np.sqrt(part.diagonal + part.loadings**2))
    if isinstance(model, PilotData):
        sandwich = pilot_sandwich(model, index)
        return Rebuilt(sandwich.lower, sandwich.upper, np.ones(context.width))
    assert isinstance(model, KnownState) and problem.paulis is not None
    if (rotated := rotated_moments(model, context)) is not None:
        return Rebuilt(*rotated)
    strings = problem.paulis[context.terms]
    moments = state_moments(model, strings) if whole is None else whole[context.terms]
    lower = upper = moments.covariance()
    scale, means, error = np.ones(len(strings)), moments.means, 3 * moments.error
    if problem.device is not None:
        assert context.circuit is not None
        *products, rounding = corrected_products(
            problem.device, context.circuit, strings, moments.products
        )
        lower, upper = (matrix - np.outer(means, means) for matrix in products)
        scale, error = np.sqrt(products[1].diagonal()), error + rounding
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
    _, firsts, classes = np.unique(row_keys(strings.x), return_index=True, return_inverse=True)
    reached = (strings.x[firsts, None] ^ states).reshape(-1, states.shape[1])
    width, columns = _numbered(reached, state.qubits)
    columns = columns.reshape(len(firsts), -1)[classes]
    phases = strings.phases() if strings.phases().imag.any() else strings.phases().real
    odd = np.bitwise_count(np.bitwise_xor.reduce(strings.z[:, None] & states, axis=2)) & 1
    factors = phases[:, None] * (1 - 2 * odd.view(np.int8))
    return _gram(factors, columns, width, state.amplitudes[:, order])


def _numbered(states: Words, qubits: int) -> tuple[int, Ints]:
    """How many distinct basis states these are, and a number below that for each."""
    if 2**qubits > _SORTING * len(states):
        distinct, numbers = np.unique(row_keys(states), return_inverse=True)
        return len(distinct), numbers
    indices, numbers = states[:, 0].astype(np.intp), np.empty(2**qubits, np.int32)
    is_present = np.zeros(2**qubits, bool)
    is_present[indices] = True
    present = np.flatnonzero(is_present)
    numbers[present] = np.arange(len(present))
    return len(present), numbers[indices]


def _gram(factors: Array, columns: Array, width: int, amplitudes: Array) -> Floats:
    """Re Σ_r V_r V_r†, where row i of V_r has factors[i] · amplitudes[r] at columns[i]."""
    count, filled = factors.shape
    gram = np.zeros((count, count))
    if _SPARSE_FILL * filled < width and count * width > 50_000:
        for row in amplitudes:
            entries = ((factors * row).ravel(), columns.ravel(), np.arange(count + 1) * filled)
            vectors = sparse.csr_matrix(entries, (count, width))
            gram += (vectors @ vectors.conj(copy=False).T).toarray().real
        return gram
    require_memory(32 * count * width, "rebuilding a covariance")
    step = max(1, 2**23 // (count * width))
    for start in range(0, len(amplitudes), step):
        values = factors[:, :, None] * amplitudes[start : start + step].T
        dense = np.zeros((count, width, values.shape[2]), values.dtype)
        dense[np.arange(count)[:, None], columns] = values
        flat = dense.reshape(count, -1).view(float)
        gram += flat @ flat.T
    return gram


def _declared(entry: Floats | Sandwich, of_paulis: bool, name: str) -> Rebuilt:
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
    return Rebuilt(lower, upper + np.diag(below * scale**2), scale)
