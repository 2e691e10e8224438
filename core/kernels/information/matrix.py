"""The information matrix M(w) = Σ w_l Q_l of a landscape, with Q_l = A_l Γ_l⁻¹ A_lᵀ / c_l.

Spending w_l on context l gives the best fragments x_l = w_l Γ_l⁻¹ A_lᵀ y / c_l, where y = M⁻¹h.
Their variance is hᵀy, and context l has the price ν_l = √(yᵀ Q_l y).
"""

import copy
from dataclasses import replace

import numpy as np

from ...model.arrays import Array, Floats, Ints
from ...model.covariance import BlockCovariance
from ...model.landscape import Landscape, PartlyBlocks
from ...model.limits import require_memory
from ...model.rotation import Rotation
from ..precisions.base import FINE_RIDGE
from ..precisions.mixed import precisions_of
from ..precisions.structured import StructuredPrecisions
from .constrained import ConstrainedInverse, project_blocks
from .inverses import BlockInverse, DenseInverse
from .iteration import MOST_STEPS, Operator, conjugate_gradients, with_jitter
from .newton import Tangent
from .partition import Partition

DENSE_COORDINATES = 500  # past this, conjugate gradients usually beat a dense Cholesky factor
LARGEST_BLOCK = 3000
_FEW_CONTEXTS, _FEW_ENTRIES = 1000, 1_000_000  # that are quickly solved as dense matrices
_FACTORABLE = 10_000  # coordinates up to which slow conjugate gradients give way to a dense factor
_DENSE_ROTATIONS = 2e9  # rotations times entries of M; more would take gigabytes
_STIFF_ACCURACY = 1e-9  # which the fragments need where a covariance is nearly singular
_ROUNDING = 1e-12  # of the witness: an error that no bound would show
_LOOSE, _FEW_STEPS = 1e-4, 5  # an accuracy, and the steps for each digit of it from good blocks


def _dense_if_small(landscape: Landscape) -> Landscape:
    """Dense matrices need no compiled kernels, so a small problem writes its block form out."""
    if not isinstance(landscape.covariances, BlockCovariance | PartlyBlocks):
        return landscape
    contexts = landscape.contexts
    is_small = len(landscape.target) <= DENSE_COORDINATES and len(contexts) <= _FEW_CONTEXTS
    if not is_small or sum(context.width**2 for context in contexts) > _FEW_ENTRIES:
        return landscape
    return replace(landscape, covariances=[landscape.covariance(at) for at in range(len(contexts))])


class Information:
    """Prepare a landscape once, then call `at` for each choice of weights.

    If it is `rough`, a large landscape is held in single precision, for prices to about 1e-5.
    """

    def __init__(
        self, landscape: Landscape, *, ridge: float = FINE_RIDGE, rough: bool = False
    ) -> None:
        landscape = _dense_if_small(landscape)
        self.target, self._landscape = landscape.target, landscape
        self._ridge, self._rough = ridge, rough
        self._members = np.arange(len(landscape.contexts))  # of the landscape, in a subset
        self._is_rotation = np.array(
            [isinstance(c.embedding, Rotation) for c in landscape.contexts]
        )
        self._slowest = 0.0  # the most steps that conjugate gradients have taken for a digit
        self._projector = None if landscape.shifts is None else landscape.shifts.projector
        size, structure = len(self.target), landscape.covariances
        if isinstance(structure, BlockCovariance):
            # A sector's shifts tie together the strings of one class, whatever their covariance.
            labels = structure.blocks if self._projector is None else landscape.hint
            assert labels is not None
            self._use(Partition.of(labels, LARGEST_BLOCK), landscape)
            self._exact = len(self._partition.bounds) - 1 == len(np.unique(labels))
        elif size <= DENSE_COORDINATES or landscape.hint is None:
            self._become_dense()
        else:
            self._use(Partition.of(landscape.hint, LARGEST_BLOCK), landscape)
            self._exact = len(self._partition.bounds) == 2

    def __len__(self) -> int:
        return len(self._precisions)

    def subset(self, indices: Ints) -> "Information":
        part = copy.copy(self)
        part._precisions = self._precisions.subset(indices)
        part._members = self._members[indices]
        return part

    def prices(self, witness: Floats) -> Floats:
        """ν_l for every context."""
        return np.sqrt(np.maximum(self._precisions.squares(witness), 0))

    def leaning_on(self, weights: Floats, group: Array, share: float) -> Array:
        """Those of `group` that read a coordinate where it has over `share` of the weight."""
        ones = np.ones(len(self._precisions.terms))
        exposed = self._spread(ones, weights * group) > share * self._spread(ones, weights)
        return group & (self._collect(ones, exposed.astype(float)) > 0)

    def at(self, weights: Floats, guess: Floats | None = None, accuracy: float = 1e-9) -> "Design":
        """Solve for these weights. Large problems iterate from `guess` to this `accuracy`."""
        return Design(self, weights, guess, accuracy)

    def _patience(self) -> int:
        """The steps of conjugate gradients that cost about as much as factoring M whole."""
        size, layout = len(self.target), self._precisions
        rotations = self._is_rotation[self._members].sum()
        is_too_large = size > _FACTORABLE or rotations * size**2 > _DENSE_ROTATIONS
        if isinstance(layout, StructuredPrecisions) or is_too_large:
            return MOST_STEPS
        # BLAS does some 6 operations in the time that a step takes for one entry of a Q_l.
        step = 6 * (layout.work + 1e6)
        return int(np.clip(size**2 * (size / 3 + len(self)) / step, 30, MOST_STEPS - 1))

    def _become_dense(self) -> None:
        size = len(self.target)
        self._use(Partition.of(np.zeros(size, int), size), self._landscape.subset(self._members))
        self._exact = True

    def _use(self, partition: Partition, landscape: Landscape) -> None:
        require_memory(16 * partition.storage, "the solver's matrix")
        self._partition = partition
        self._precisions = precisions_of(landscape, self._ridge, partition, self._rough)

    def _spread(self, columns: Floats, weights: Floats) -> Floats:
        return self._precisions.spread(columns, weights, len(self.target))

    def _collect(self, columns: Floats, vector: Floats) -> Floats:
        return self._precisions.collect(columns, vector)


class Design:
    """One choice of weights, with its witness, prices and variance hᵀy."""

    def __init__(
        self, information: Information, weights: Floats, guess: Floats | None, accuracy: float
    ) -> None:
        self._information, self.weights = information, weights
        self._inverse, target = with_jitter(self._invert), information.target
        taken = 0
        if information._precisions.is_stiff:
            accuracy = min(accuracy, _STIFF_ACCURACY)
        if not information._exact:
            start = np.zeros(len(target)) if guess is None else guess
            image = start if guess is None else self._multiply(start)
            scale = (target @ start) / (start @ image) if start.any() else 0.0
            goal, steps = (
                accuracy**2 * (target @ self._inverse.apply(target)),
                information._patience(),
            )
            change, taken = conjugate_gradients(
                self._multiply, self._inverse.apply, target - scale * image, goal, steps
            )
            self.witness = scale * start + change
            if taken > steps and steps < MOST_STEPS:
                information._become_dense()
                self._inverse = with_jitter(self._invert)
        self._exact = information._exact
        self.accuracy = 0.0 if self._exact else accuracy
        information._slowest = max(information._slowest, taken / -np.log10(min(accuracy, 0.1)))
        # Whether the blocks of M are so near the whole that Newton's step can go by them alone.
        self._blocks_do = self._exact or (accuracy >= _LOOSE and information._slowest <= _FEW_STEPS)
        if self._exact:
            self.witness, self._columns = self._solve_directly()
        else:
            self._columns = information._precisions.apply(self.witness)
        self.prices = np.sqrt(np.maximum(information._collect(self._columns, self.witness), 0))
        self.variance = float(target @ self.witness)

    def fragments(self) -> list[Floats]:
        scores = self._information._precisions.scores(self.witness)
        return [weight * own for weight, own in zip(self.weights.tolist(), scores, strict=True)]

    def tangent(self, predicted: Floats | None = None) -> Tangent:
        """Where to take Newton's step from: this witness, or one on the way to `predicted`."""
        return Tangent(self, predicted)

    def newton(self, diagonal: Floats) -> Operator:
        """Solves (H + diag) Δw = r, where H = 2 Gᵀ M⁻¹ G is the Hessian of hᵀM⁻¹h, G = [Q_l y]."""
        solve = self.tangent().newton(diagonal)
        return lambda residual: solve(residual)[0]

    def _solve_directly(self) -> tuple[Floats, Floats]:
        """The witness and its columns Q_l y, refined once where rounding has left its mark."""
        information, target = self._information, self._information.target
        witness = self._inverse.apply(target)
        columns = information._precisions.apply(witness)
        residual = target - information._spread(columns, self.weights)
        change = self._inverse.apply(residual)
        if abs(residual @ change) <= _ROUNDING**2 * (target @ witness):
            return witness, columns
        return witness + change, information._precisions.apply(witness + change)

    def _invert(self, jitter: float) -> DenseInverse | BlockInverse | ConstrainedInverse:
        partition = self._information._partition
        values = self._information._precisions.assemble(self.weights, partition)
        if (projector := self._information._projector) is not None:
            project_blocks(partition, values, projector)
        diagonal = values[partition.diagonal]
        # A coordinate that no context reads has target 0, and so witness 0.
        if jitter or not diagonal.min() > 0:
            values[partition.diagonal] = np.where(diagonal > 0, diagonal * (1 + jitter), 1.0)
        inverse = (DenseInverse if len(partition.bounds) == 2 else BlockInverse)(partition, values)
        return inverse if projector is None else ConstrainedInverse(inverse, projector)

    def _multiply(self, vector: Floats) -> Floats:
        return self._information._precisions.multiply(self.weights, vector)
