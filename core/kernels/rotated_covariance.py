"""The covariance of any orbital rotation's scores, and its price with a gradient."""

from collections.abc import Callable

import numpy as np

from ..model.arrays import Floats
from ..model.paulis import Paulis
from ..model.rotation import Encoding, Rotation
from .precisions import RIDGE, ridged_inverse
from .rotations import folding_of


class RotatedCovariance:
    """Holds the folded covariance of an encoding's strings, which `matrix` gives class by class."""

    def __init__(self, encoding: Encoding, matrix: Callable[[Paulis], Floats]) -> None:
        labels = [0] if encoding.classes is None else np.unique(encoding.classes).tolist()
        self.encoding = encoding
        self._foldings = [folding_of(encoding, label) for label in labels]
        self._folded = [f.fold(matrix(encoding.strings[f.members])) for f in self._foldings]

    def of(self, rotation: Rotation) -> Floats:
        return self._products(rotation)[0]

    def _products(self, rotation: Rotation) -> tuple[Floats, list[Floats]]:
        """Σ Rᵀ G R over the classes, and each one's Rᵀ G."""
        total, halves = np.zeros((rotation.shape[1],) * 2), []
        for folding, folded in zip(self._foldings, self._folded, strict=True):
            blocks = list(zip(folding.factors(rotation.families), folding.rows, strict=True))
            halves.append(half := np.vstack([factor @ folded[rows] for factor, rows in blocks]))
            total += np.vstack([factor @ half[:, rows].T for factor, rows in blocks])
        return (total + total.T) / 2, halves

    def price(self, orbitals: Floats, witness: Floats) -> tuple[float, Floats]:
        """ν² at unit cost, and a matrix whose product with a small turn dU is the change in it.

        `witness` has an entry for each term of the encoding's contexts.
        """
        encoding = self.encoding
        rotation, residual = Rotation(encoding, orbitals), np.zeros(len(encoding.strings))
        covariance, halves = self._products(rotation)
        seen = witness @ rotation
        scores = ridged_inverse(covariance, RIDGE) @ seen
        # The residual y - ΓAx, shared equally by the strings that fold together.
        residual[encoding.kept] = encoding.signs[encoding.kept] * witness
        for folding, half in zip(self._foldings, halves, strict=True):
            folded = np.bincount(folding.places, residual[folding.members]) - scores @ half
            residual[folding.members] = (folded / np.bincount(folding.places))[folding.places]
        parts = np.split(residual, np.cumsum([d.size for d in rotation.families])[:-1])
        families = zip(rotation.families, parts, self._foldings[0].columns, strict=True)
        slopes = [4 * scores[at, None] * (d @ part.reshape(d.shape)) for d, part, at in families]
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
