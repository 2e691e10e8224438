"""What a strategy decides, and the variance that follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..certificate.repair import repair
from ..errors import InputError
from ..kernels.paulis.grouping import by_magnitude, extend_groups
from ..model.arrays import Floats, Ints
from ..model.certificate import Declared, Problem
from ..model.context import Context, Rule
from ..model.hamiltonian import Hamiltonian
from ..model.landscape import Landscape
from ..model.paulis import Paulis


class Unsuited(InputError):
    """A strategy does not apply to this Hamiltonian or covariance model."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """Settings, the fragment of H that each one measures, and its share of the shots.

    A setting lists all that it could read, whether or not its fragment uses it. `paulis` holds
    the Hamiltonian's terms, then any others that are read. Without `shares`, each setting gets
    the best share for its fragment. A `randomised` schedule draws a setting for every shot.
    """

    paulis: Paulis
    settings: Sequence[Context]
    fragments: Sequence[Floats]
    shares: Floats | None = None
    randomised: bool = False
    remarks: tuple[str, ...] = ()


def completed(
    hamiltonian: Hamiltonian, groups: Sequence[Ints], rule: Rule, cap: int
) -> list[Context]:
    """A group leaves its setting partly open: close it with the largest terms that fit."""
    order = by_magnitude(hamiltonian.coefficients)
    extended = extend_groups(hamiltonian.paulis, rule, groups, order, cap)
    return [Context(terms, rule.name) for terms in extended]


def partitioned(hamiltonian: Hamiltonian, groups: Sequence[Ints], rule: Rule, cap: int) -> Schedule:
    """Each term is measured in its own group alone."""
    settings = completed(hamiltonian, groups, rule, cap)
    fragments = [
        hamiltonian.coefficients[setting.terms] * np.isin(setting.terms, group)
        for setting, group in zip(settings, groups, strict=True)
    ]
    return Schedule(hamiltonian.paulis, settings, fragments)


def pooled(target: Floats, groups: Sequence[Ints], shares: Floats) -> list[Floats]:
    """The fragments that average each term over every shot that reads it."""
    reach = np.zeros(len(target))
    for terms, share in zip(groups, shares, strict=True):
        reach[terms] += share
    each = np.divide(target, reach, out=np.zeros(len(target)), where=reach > 0)
    return [share * each[terms] for terms, share in zip(groups, shares, strict=True)]


def unbiased(schedule: Schedule, target: Floats) -> Schedule:
    """With what rounding left of h - Ax put back."""
    problem = Problem(target, schedule.settings, Declared(()))
    exact = repair(problem, schedule.fragments).fragments
    fragments = [exact.get(at, np.zeros(c.width)) for at, c in enumerate(schedule.settings)]
    return replace(schedule, fragments=fragments)


def deviations(landscape: Landscape, fragments: Sequence[Floats]) -> Floats:
    return np.sqrt([landscape.variance(at, fragment) for at, fragment in enumerate(fragments)])


def stratified_variance(spreads: Floats, shares: Floats | None) -> float:
    """Σ Var(F_l) / p_l, which the best shares bring down to (Σ √Var(F_l))²."""
    if shares is None:
        return float(spreads.sum() ** 2)
    return float(np.sum(spreads[shares > 0] ** 2 / shares[shares > 0]) * shares.sum())


def selection_variance(means: Floats, shares: Floats) -> float:
    """Σ ⟨F_l⟩² / p_l - (Σ ⟨F_l⟩)²: what drawing the setting at random adds."""
    drawn = shares > 0
    means = means[drawn]
    chances = shares[drawn] / shares.sum()
    return float(chances @ (means / chances - means.sum()) ** 2)


def fragment_mean(setting: Context, fragment: Floats, means: Floats) -> float:
    """⟨F⟩, from the means of all coordinates."""
    on_terms = fragment if setting.embedding is None else setting.embedding @ fragment
    return float(means[setting.terms] @ on_terms)
