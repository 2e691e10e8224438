"""The cures, and all that their arithmetic needs to know of the circuit."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, unknown_name
from ...model.arrays import Floats
from ...model.observables import Observables
from ...model.paulis import Paulis
from .symmetries import Check

SYMMETRY, TWIN, EXTRAPOLATION = CURES = ("symmetry", "twin", "extrapolation")
# The line through the values at once and at three times the noise, taken at none.
_FOLDS = {1: 1.5, 3: -0.5}


class Variant(NamedTuple):
    """The user's circuit or its twin, with each two-qubit gate run `fold` times."""

    is_twin: bool = False
    fold: int = 1

    def __str__(self) -> str:
        return ("twin" if self.is_twin else "circuit") + (f"-x{self.fold}" if self.fold > 1 else "")


def folds(cures: Collection[str]) -> dict[int, float]:
    return _FOLDS if EXTRAPOLATION in cures else {1: 1.0}


def variant_weights(cures: Collection[str]) -> dict[Variant, float]:
    """The value is this combination, plus the twin's exact value if there is a twin."""
    signs = {False: 1.0, True: -1.0} if TWIN in cures else {False: 1.0}
    return {
        Variant(is_twin, fold): sign * weight
        for is_twin, sign in signs.items()
        for fold, weight in folds(cures).items()
    }


def left_out(cure: str, reason: str) -> str:
    return f"The {cure} cure was left out, since {reason}."


def named_cures(names: Any) -> tuple[str, ...]:
    """In the order in which they are applied."""
    if not isinstance(names, Iterable):
        raise InputError(f"noiseless must be True, False or names of cures, not {names!r}")
    listed = [names] if isinstance(names, str) else list(names)
    for name in listed:
        if name not in CURES:
            raise unknown_name("cure", str(name), CURES)
    return tuple(cure for cure in CURES if cure in listed)


@dataclass(frozen=True, eq=False)
class Recipe:
    """`parities` are those of the `checks` that the terms off the diagonal are projected on.

    `twin` has the strings whose mean on the twin is not 0. `losses` has each term's `exposures`,
    and `faults` is the number of faults to expect in a shot. Both only steer and estimate the bias.
    """

    observables: Observables
    checks: tuple[Check, ...]
    parities: tuple[Check, ...]
    twin: Mapping[str, float]
    losses: Floats
    faults: tuple[float, float]  # from the other gates, and from the two-qubit ones
    remarks: tuple[str, ...] = ()

    def twin_means(self, paulis: Paulis) -> Floats:
        return np.array([self.twin.get(label, 0.0) for label in paulis.labels()])
