"""Covariances in exact arithmetic, for the rigorous verifier."""

from collections import defaultdict
from functools import cache
from typing import Any

import numpy as np

from ...errors import CertificateError, InputError, require
from ...model.arrays import Floats, Words, popcount
from ...model.certificate import Declared, PilotData, Problem
from ...model.covariance import BlockCovariance, Sandwich
from ...model.paulis import Paulis
from ...model.rotation import Rotation
from ...model.state import State
from .blocks import block_form
from .sandwich import Outcomes, context_delta, pilot_sandwich

flint: Any = require("flint", "rigorous")
_MAX_WORK = 3e9  # covariance entries times amplitudes, each a step on Python's integers


def exact(value: float) -> Any:
    return flint.fmpq(*float(value).as_integer_ratio())


def exact_matrix(matrix: Floats | Rotation) -> Any:
    return flint.fmpq_mat(*matrix.shape, [exact(value) for value in np.ravel(matrix).tolist()])


def _integers(words: Words) -> list[int]:
    return [int.from_bytes(row.tobytes(), "little") for row in words]


def _gaussian_integers(state: State) -> list[list[tuple[int, int]]]:
    """(real, imaginary) by determinant and vector, all scaled by one power of two."""
    values = state.amplitudes.astype(complex).T.copy().view(float).tolist()
    ratios = [[value.as_integer_ratio() for value in row] for row in values]
    common = max(denominator for row in ratios for _, denominator in row)
    whole = ([top * (common // bottom) for top, bottom in row] for row in ratios)
    return [list(zip(row[::2], row[1::2], strict=True)) for row in whole]


class _Moments:
    """⟨X^x Z^z⟩ on the stored amplitudes, scaled to Gaussian integers and normalised exactly."""

    def __init__(self, state: State) -> None:
        amplitudes = _gaussian_integers(state)
        self._amplitudes = dict(zip(_integers(state.determinants), amplitudes, strict=True))
        self._overlaps = cache(self._find_overlaps)
        self._sums = cache(self._add_up)
        self.norm = self._sums(0, 0)[0]

    def _find_overlaps(self, x: int) -> list[tuple[int, int, int]]:
        """For each basis state b, Σ_r conj(a_r[b ^ x]) · a_r[b]."""
        found = []
        for basis, kets in self._amplitudes.items():
            if bras := self._amplitudes.get(basis ^ x):
                both = list(zip(bras, kets, strict=True))
                real = sum(a * c + b * d for (a, b), (c, d) in both)
                imaginary = sum(a * d - b * c for (a, b), (c, d) in both)
                found.append((basis, real, imaginary))
        return found

    def _add_up(self, x: int, z: int) -> tuple[int, int]:
        real = imaginary = 0
        for basis, a, b in self._overlaps(x):
            sign = 1 - 2 * ((z & basis).bit_count() & 1)
            real += sign * a
            imaginary += sign * b
        return real, imaginary

    def real_part(self, x: int, z: int, quarter_turns: int) -> int:
        """Re(i^k ⟨X^x Z^z⟩), times the norm."""
        real, imaginary = self._sums(x, z)
        return (real, -imaginary, -real, imaginary)[quarter_turns % 4]

    def covariance(self, paulis: Paulis, p: Any) -> Any:
        """On the state depolarised by p. A string is (x, z, k), for i^k X^x Z^z."""
        strings = [
            (x, z, (x & z).bit_count())
            for x, z in zip(_integers(paulis.x), _integers(paulis.z), strict=True)
        ]
        size = len(strings)
        table = np.zeros((size, size), object)
        for i, (x, z, k) in enumerate(strings):
            for j, (u, v, n) in enumerate(strings[: i + 1]):
                turns = k + n + 2 * (z & u).bit_count()  # moving Z^z past X^u gives the signs
                table[i, j] = table[j, i] = self.real_part(x ^ u, z ^ v, turns)
        scale = (1 - p) / self.norm
        means = flint.fmpq_mat([[self.real_part(*string)] for string in strings]) * scale
        moments = flint.fmpq_mat(flint.fmpz_mat(table.tolist())) * scale
        return moments + exact_matrix(np.eye(size)) * p - means * means.transpose()


class DenseModel:
    """Each context's lower and upper matrix, which are one and the same for a state."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._bounds = cache(self._build)
        if isinstance(problem.model, State):
            entries = sum(len(context.terms) ** 2 for context in problem.contexts)
            if entries * problem.model.amplitudes.size > _MAX_WORK:
                raise InputError("this plan's state and contexts are too large for --rigorous")
            self._moments = _Moments(problem.model)

    def lower(self, index: int) -> Any:
        return self._bounds(index)[0]

    def variance(self, index: int, fragment: list[Any]) -> Any:
        column = flint.fmpq_mat([[x] for x in fragment])
        upper = self._bounds(index)[1]
        return flint.arb((column.transpose() * upper * column)[0, 0])

    def _build(self, index: int) -> tuple[Any, Any]:
        model, paulis = self._problem.model, self._problem.paulis
        context = self._problem.contexts[index]
        if isinstance(model, State) and paulis is not None:
            matrix = self._moments.covariance(paulis[context.terms], exact(model.depolarize))
            if context.embedding is not None:
                embedding = exact_matrix(context.embedding)
                matrix = embedding.transpose() * matrix * embedding
            return matrix, matrix
        assert isinstance(model, Declared | PilotData)
        entry = (
            model.matrices[index] if isinstance(model, Declared) else pilot_sandwich(model, index)
        )
        if isinstance(entry, Sandwich):
            lower, upper = exact_matrix(entry.lower), exact_matrix(entry.upper)
        else:
            lower = upper = exact_matrix(entry)
        if isinstance(model, PilotData) and model.lowers == "outcomes":
            # Its moments are exact, and only their Schur complement is singular without rounding.
            moment = Outcomes(model, index).lower_moment(context_delta(model))
            lower, means = exact_matrix(moment[1:, 1:]), exact_matrix(moment[:1, 1:])
            lower -= means.transpose() * means / exact(moment[0, 0] or 1.0)
            return lower, upper
        if not (_is_semidefinite(lower) and _is_semidefinite(upper - lower)):
            raise CertificateError(f"in exact arithmetic covariance {index} is indefinite")
        return lower, upper


class BlockModel:
    """Γ = D + u uᵀ within each block, where u_j = ratio_j · √shared keeps everything rational."""

    def __init__(self, problem: Problem, form: BlockCovariance) -> None:
        self._contexts = problem.contexts
        self._blocks = form.blocks
        self._diagonal = [exact(value) for value in form.diagonal]
        if isinstance(problem.model, State) and problem.paulis is not None:
            p = exact(problem.model.depolarize)
            self._ratios = [exact(np.copysign(1, u)) for u in form.loadings]
            self._shared = [(1 - p) * (1 if flips else p) for flips in popcount(problem.paulis.x)]
        else:
            self._ratios = [exact(u) for u in form.loadings]
            self._shared = [exact(1)] * len(problem.target)

    def lower(self, index: int) -> Any:
        terms = self._contexts[index].terms.tolist()
        return flint.fmpq_mat([[self._entry(i, j) for j in terms] for i in terms])

    def variance(self, index: int, fragment: list[Any]) -> Any:
        total = exact(0)
        for block in self._by_block(index, fragment):
            total += sum(self._diagonal[j] * x * x for j, x in block)
            total += self._shared_by(block) * sum(self._ratios[j] * x for j, x in block) ** 2
        return flint.arb(total)

    def dual_square(self, index: int, seen: list[Any]) -> Any:
        """zᵀΓ†z, or None if z is outside the range."""
        total = flint.arb(0)
        for block in self._by_block(index, seen):
            rows = [(self._diagonal[j], self._ratios[j], z) for j, z in block]
            square = _block_square(rows, self._shared_by(block))
            if square is None:
                return None
            total += square
        return total

    def _entry(self, i: int, j: int) -> Any:
        if self._blocks[i] != self._blocks[j]:
            return exact(0)
        product = self._ratios[i] * self._ratios[j] * self._shared[i]
        return product + self._diagonal[i] if i == j else product

    def _by_block(self, index: int, values: list[Any]) -> list[list[tuple[int, Any]]]:
        """A context's (term, value) pairs, in one list for each block."""
        terms = self._contexts[index].terms
        blocks = self._blocks[terms].tolist()
        pairs = defaultdict(list)
        for term, block, value in zip(terms.tolist(), blocks, values, strict=True):
            pairs[block].append((term, value))
        return list(pairs.values())

    def _shared_by(self, block: list[tuple[int, Any]]) -> Any:
        first_term, _ = block[0]
        return self._shared[first_term]


Model = DenseModel | BlockModel


def exact_model(problem: Problem) -> Model:
    form = block_form(problem)
    return DenseModel(problem) if form is None else BlockModel(problem, form)


def _block_square(rows: list[tuple[Any, Any, Any]], shared: Any) -> Any:
    """min over t of Σ (z - t·u)²/d + t²/shared, for rows (d, u, z); None if it is infinite."""
    free = [(d, u, z) for d, u, z in rows if d]
    pinned = [(u, z) for d, u, z in rows if not d]  # these need z = t·u exactly
    t = next((z / u for u, z in pinned if u and shared), None)
    if t is None:
        along = sum(u * z / d for d, u, z in free)
        norm = sum(u * u / d for d, u, _ in free)
        t = shared * along / (1 + shared * norm)
    if any(z != t * u for u, z in pinned):
        return None
    common = t * t / shared if t else exact(0)
    return common + sum((z - t * u) ** 2 / d for d, u, z in free)


def _is_semidefinite(matrix: Any) -> bool:
    """A symmetric matrix has no negative eigenvalue when its polynomial's signs alternate."""
    coefficients = reversed(matrix.charpoly().coeffs())
    return all(value * (-1) ** at >= 0 for at, value in enumerate(coefficients))
