"""One choice of weights, solved.

Spending w_l on context l gives observable k the witness y_k = M⁻¹h_k and the variance h_kᵀy_k. With
the emphasis λ on the observables, context l has the price ν_l² = Σ_k λ_k y_kᵀ Q_l y_k. A
Hamiltonian is one observable with λ = 1.
"""

from functools import cached_property

import numpy as np

from ...model.arrays import Floats
from ...model.libraries import sparse
from ...model.observables import Sparse
from .matrix import Matrix

_STIFF_ACCURACY = 1e-9  # which the fragments need where a covariance is nearly singular
_SKETCHED = 16  # rows that stand for all in a Hessian: its steps then gain half a digit each
_ROWS_AT_ONCE = 32  # whose products with every Q_l then take some 100 MB


class Iterate:
    """`solutions` are the y_k, laid out like the matrix's targets, and `rows` are √λ_k·y_k."""

    def __init__(
        self,
        matrix: Matrix,
        weights: Floats,
        guess: Floats | None,
        accuracy: float,
        emphasis: Floats | None = None,
        detail: int = 1,
    ) -> None:
        self.matrix, self.weights, stack = matrix, weights, matrix.stack
        if matrix.precisions.is_stiff:
            accuracy = min(accuracy, _STIFF_ACCURACY)
        guess = None if guess is None else np.atleast_2d(guess)
        self.inverse, self.solutions = matrix.solve(weights, guess, accuracy)
        self.accuracy = 0.0 if matrix.is_exact else accuracy
        products = matrix.targets * self.solutions
        self.variances = products.sum(axis=1) if stack is None else stack.sums(products)
        self.emphasis = np.ones(len(self.variances)) if emphasis is None else emphasis
        self.variance = float(self.emphasis @ self.variances)
        self.rows = self.sketch = self.solutions
        if stack is not None:
            self.rows = self.solutions * stack.spread(np.sqrt(self.emphasis))
            self.sketch = stack.sketch(
                self.rows, self.emphasis * self.variances, detail * _SKETCHED
            )
        if self.sketch is self.rows:
            self.prices = np.sqrt(np.maximum(self.images @ self.rows.ravel(), 0))
        else:
            self.prices = matrix.prices(self.rows)

    @cached_property
    def images(self) -> Sparse:
        """Gᵀ: row l is Q_l times each row of the sketch, one after another."""
        return self.matrix.precisions.images(self.sketch)

    @cached_property
    def slopes(self) -> Floats:
        """y_kᵀ Q_l y_k, as observables by contexts."""
        layout, classes, stack = self.matrix.precisions, self.matrix.classes, self.matrix.stack
        assert stack is not None
        count = len(layout)
        # A context's terms of one class have the same observables.
        keys = classes[layout.terms] * count + np.arange(count).repeat(np.diff(layout.offsets))
        keys, firsts, runs = np.unique(keys, return_index=True, return_inverse=True)
        adder = sparse.csr_array((np.ones(len(runs)), (runs, np.arange(len(runs)))))
        sums = []
        for start in range(0, len(self.solutions), _ROWS_AT_ONCE):
            rows = self.solutions[start : start + _ROWS_AT_ONCE]
            sums.append(adder @ (layout.apply_each(rows) * rows.T[layout.terms]))
        places = (
            stack.owners.T[classes[layout.terms[firsts]]].astype(int) * count
            + keys[:, None] % count
        )
        totals = np.bincount(places.ravel(), np.hstack(sums).ravel(), (stack.count + 1) * count)
        return totals.reshape(-1, count)[:-1]
