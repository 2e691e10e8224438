"""The price of an orbital rotation, with its gradient in the orbitals."""

import numpy as np

from ..model.arrays import Floats
from ..model.rotation import Encoding, Rotation
from .precisions import RIDGE, ridged_inverse
from .rotations import folding_of


class RotationPrice:
    """Prepare the covariance and the witness of an encoding's strings once, then call it."""

    def __init__(self, encoding: Encoding, covariance: Floats, witness: Floats) -> None:
        self._encoding, self._witness, self._folding = encoding, witness, folding_of(encoding)
        self._folded = self._folding.fold(covariance)

    def __call__(self, orbitals: Floats) -> tuple[float, Floats]:
        """ν² at unit cost, and a matrix whose product with any rotation dU is the change in it."""
        rotation, folding = Rotation(self._encoding, orbitals), self._folding
        covariance, half = folding.on_scores(self._folded, rotation.families)
        seen = self._witness @ rotation
        scores = ridged_inverse(covariance, RIDGE) @ seen
        # The residual y - ΓAx, shared equally by the strings that fold together.
        residual = np.bincount(folding.places, folding.signs * self._witness) - scores @ half
        residual = (residual / np.bincount(folding.places))[folding.places]
        parts = np.split(residual, np.cumsum([d.size for d in rotation.families])[:-1])
        slopes = [
            4 * scores[columns, None] * (d @ part.reshape(d.shape))
            for d, part, columns in zip(rotation.families, parts, folding.columns, strict=True)
        ]
        return float(seen @ scores), _through_families(orbitals, slopes)


def _through_families(orbitals: Floats, slopes: list[Floats]) -> Floats:
    """The chain rule from each family's matrix back to the orbitals."""
    size = orbitals.shape[1]
    first, second = np.triu_indices(size, 1)
    mixed = slopes[4].reshape((size,) * 4)
    gradient = np.array(slopes[:2])
    gradient[0] += np.einsum("klpr,lr->kp", mixed, orbitals[1])
    gradient[1] += np.einsum("klpr,kp->lr", mixed, orbitals[0])
    for spin in range(2):
        pairs = np.zeros((size,) * 4)
        pairs[first[:, None], second[:, None], first, second] = slopes[2 + spin]
        pairs = pairs - pairs.swapaxes(0, 1)
        gradient[spin] += np.einsum("klpr,lr->kp", pairs - pairs.swapaxes(2, 3), orbitals[spin])
    return gradient
