"""Newton's step for M(w) y = h and the prices ν_l² = yᵀ Q_l y, with w and y as separate unknowns.

A price reacts to a small weight like 1/w, and to the witness like y². So the step stays good much
further if it starts from the witness that the last step predicted, and not from M⁻¹h alone.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ...model.arrays import Array, Floats
from ...model.limits import require_memory
from .constrained import ConstrainedInverse
from .inverses import BlockInverse, cholesky, cholesky_solve
from .iteration import Operator, conjugate_gradients, with_jitter

if TYPE_CHECKING:
    from .matrix import Design

DENSE_CONTEXTS = 100  # past this, a block-diagonal M makes conjugate gradients beat a dense Hessian
_BLENDS = np.linspace(0, 1, 9)[:, None]
_TOLERANCE, _FINAL_TOLERANCE = 3e-3, 1e-4  # of a step's squared residual

Step = Callable[[Floats], tuple[Floats, Floats]]


class Tangent:
    """The prices, as linear functions of the witness around one between `predicted` and M⁻¹h.

    That `witness` is the one with the best lower bound, and has these `prices`. `squares` are the
    ν² that the linear functions give at M⁻¹h.
    """

    def __init__(self, design: "Design", predicted: Floats | None) -> None:
        self._design, self._information = design, design._information
        self.witness, self.prices, self._columns = design.witness, design.prices, design._columns
        self.squares = design.prices**2
        if predicted is not None:
            self._blend(predicted)

    def _blend(self, predicted: Floats) -> None:
        design, information, own = self._design, self._information, self.squares
        columns = information._precisions.apply(predicted)
        other, cross = (information._collect(columns, y) for y in (predicted, design.witness))
        rest = 1 - _BLENDS
        squares = np.maximum(rest**2 * own + 2 * rest * _BLENDS * cross + _BLENDS**2 * other, 0)
        values = (rest * design.variance + _BLENDS * (information.target @ predicted))[:, 0]
        best = np.argmax(values / np.sqrt(squares.max(axis=1)))
        if share := float(_BLENDS[best, 0]):
            self.witness = (1 - share) * design.witness + share * predicted
            columns -= design._columns  # in place: with rotations these are most of the memory
            columns *= share
            self._columns = np.add(columns, design._columns, out=columns)
            self.prices = np.sqrt(squares[best])
            self.squares = 2 * ((1 - share) * own + share * cross) - squares[best]

    def prices_without(self, group: Array) -> Floats:
        """To first order, the prices if the contexts of this mask lost their weight."""
        return self._information.prices(self.witness + self._response(self._design.weights * group))

    def newton(self, diagonal: Floats) -> Step:
        """For r, the Δw with (2 Gᵀ M⁻¹ G + diag) Δw = r, G = [Q_l y], and the next witness."""
        design, information = self._design, self._information
        inverse, layout = design._inverse, information._precisions
        plain = inverse.inner if isinstance(inverse, ConstrainedInverse) else inverse
        is_large = len(information) > DENSE_CONTEXTS
        if is_large and design._blocks_do and isinstance(plain, BlockInverse):
            return self._matrix_free(plain, diagonal)
        require_memory(24 * len(information) ** 2, "the solver's Hessian")

        def factorise(jitter: float) -> Floats:
            half = inverse.gram(layout.offsets, layout.terms, self._columns)
            np.fill_diagonal(half, half.diagonal() * (1 + jitter) + diagonal / 2)
            return cholesky(half)

        factor = with_jitter(factorise)

        def direct(residual: Floats) -> Floats:
            return cholesky_solve(factor, residual / 2)

        if design._exact:
            return lambda rhs: self._with_witness(direct(rhs))
        return lambda rhs: self._refined(direct, rhs)

    def _response(self, step: Floats) -> Floats:
        """P⁻¹ G Δw, where P is the block-diagonal part of M."""
        return self._design._inverse.apply(self._information._spread(self._columns, step))

    def _with_witness(self, step: Floats) -> tuple[Floats, Floats]:
        return step, self._design.witness - self._response(step)

    def _matrix_free(self, inverse: BlockInverse, diagonal: Floats) -> Step:
        collect = self._information._collect
        layout = self._information._precisions
        # Where a covariance is nearly singular the estimate of the diagonal may be far too much,
        # and M ⪰ w_l Q_l gives a closer bound.
        estimate = inverse.gram_diagonal(layout.offsets, layout.terms, self._columns)
        scale = 2 * np.clip(estimate, 0, self.prices**2 / self._design.weights) + diagonal

        # Near the optimum a step gains as many digits as it is solved to.
        tolerance = _TOLERANCE if self.prices.max() > 1 + _TOLERANCE else _FINAL_TOLERANCE

        def hessian(step: Floats) -> Floats:
            return 2 * collect(self._columns, self._response(step)) + diagonal * step

        def solve(rhs: Floats) -> tuple[Floats, Floats]:
            goal = tolerance * (rhs @ (rhs / scale))
            return self._with_witness(
                conjugate_gradients(hessian, lambda r: r / scale, rhs, goal)[0]
            )

        return solve

    def _refined(self, direct: Operator, rhs: Floats) -> tuple[Floats, Floats]:
        """The Newton step for M, by conjugate gradients on the one that `direct` gives for P.

        The unknown is (u, Δw) with M u = G Δw and 2 Gᵀu + diag · Δw = r. Every search direction
        keeps the second equation, so only the first has a residual.
        """
        design, information, size = self._design, self._information, len(self.witness)

        def operator(pair: Floats) -> Floats:
            top = design._multiply(pair[:size]) - information._spread(self._columns, pair[size:])
            return np.append(top, np.zeros(len(rhs)))

        def precondition(residual: Floats) -> Floats:
            plain = design._inverse.apply(residual[:size])
            step = direct(-2 * information._collect(self._columns, plain))
            return np.append(plain + self._response(step), step)

        step = direct(rhs)
        pair = np.append(self._response(step), step)
        goal = (1e-2 if information._rough else 1e-4) * (rhs @ step)
        pair += conjugate_gradients(operator, precondition, -operator(pair), goal)[0]
        return pair[size:], design.witness - pair[:size]
