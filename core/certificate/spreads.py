"""The standard deviation of each running circuit, on the model's state and on noisier ones."""

from collections.abc import Sequence

import numpy as np

from ..model.arrays import Floats
from ..model.certificate import Problem, Run
from ..model.mps import KnownState
from ..model.observables import Sparse, as_dense_columns
from .bracket import column_deviations
from .covariances import Rebuilt

# Weights of the maximally mixed state, on top of the model's own. The last is an unknown state.
NOISIER = (0.01, 0.1, 1.0)


class Spreads:
    """Rows are runs and columns are observables. `add` fills one row."""

    def __init__(self, problem: Problem, runs: Sequence[Run]) -> None:
        shape = len(runs), 1 if problem.columns is None else len(problem.columns.names)
        self._rows = {run.context: row for row, run in enumerate(runs)}
        self._root_shots = np.sqrt([float(run.shots) for run in runs])[:, None]
        self.deviations, self._means, self._mixed = np.zeros((3, *shape))
        self._contexts = problem.contexts
        self._has_state = isinstance(problem.model, KnownState)
        self.largest_scale = 0.0

    def add(self, index: int, fragment: Floats | Sparse, covariance: Rebuilt) -> None:
        dense = as_dense_columns(fragment)[1]
        deviations = column_deviations(covariance, dense, 0 * dense)
        self.record(index, fragment, deviations, covariance.scale, covariance.means)

    def record(
        self,
        index: int,
        fragment: Floats | Sparse,
        deviations: Floats,
        scale: Floats,
        means: Floats | None,
    ) -> None:
        row, (columns, dense) = self._rows[index], as_dense_columns(fragment)
        self.deviations[row, columns] = deviations
        self.largest_scale = max(self.largest_scale, 2 * float(scale.max()))
        if means is not None:
            self._means[row, columns] = means @ dense
            # Different strings are uncorrelated on the maximally mixed state; scores may repeat.
            embedding = self._contexts[index].embedding
            by_string = scale[:, None] * dense if embedding is None else embedding @ dense
            self._mixed[row, columns] = np.hypot.reduce(by_string, axis=0)

    def errors(self, weight: float = 0.0) -> Floats:
        """The standard error of each observable, with this weight of the maximally mixed state.

        A mixture has the mean of the two variances, plus the variance of the two means.
        """
        parts = (
            (1 - weight) ** 0.5 * self.deviations,
            weight**0.5 * self._mixed,
            (weight * (1 - weight)) ** 0.5 * self._means,
        )
        by_run = np.hypot.reduce(parts, axis=0) / self._root_shots
        return np.hypot.reduce(by_run, axis=0, initial=0.0)

    def if_noisier(self) -> dict[float, Floats]:
        return {weight: self.errors(weight) for weight in NOISIER} if self._has_state else {}
