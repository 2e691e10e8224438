"""Finding the Hartree-Fock determinant from the integrals, whatever the order of the orbitals.

A filling n[σ, p] says which orbitals hold an electron. Its Fock matrices are linear in n, and its
energy is quadratic. Restricted orbitals take only high-spin fillings, as in RHF and ROHF.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...model.arrays import Array, Floats
from .spin_integrals import DOWN, SPINS, UP, SpinIntegrals, describe, filling

# Exchanging two orbitals at a time can stop in a local minimum, such as at a stretched bond.
_RANDOM_STARTS = 32
# Of the largest one-electron energy. Closer levels are degenerate, and keep the given order.
_DEGENERATE = 1e-9
# An SCF's own determinant cancels the coupling of filled to empty orbitals to about 1e-5 of its
# one-electron part, even when loosely converged. Another determinant leaves about 1e-2 or more.
_STATIONARY = 1e-4


def with_found_reference(integrals: SpinIntegrals) -> SpinIntegrals:
    """With as many electrons of each spin, in the orbitals that the SCF had filled.

    If the orbitals solve Hartree-Fock for no determinant tried, the lowest one is taken.
    """
    search = _Search(integrals)
    starts = list(search.starts())
    tried = [*starts, *map(search.descend, starts)]
    stationary = [filled for filled in tried if search.is_stationary(filled)]
    candidates = np.array(stationary or tried)
    energies = search.energies(candidates)
    best = int(np.argmax(energies <= energies.min() + search.tie))
    occupied = (
        search.from_lowest(candidates[best], UP),
        search.from_lowest(candidates[best], DOWN),
    )
    kind = "Hartree-Fock" if stationary else "the lowest determinant found"
    note = (
        f"occupied orbitals, numbered from 1: {describe(occupied)} "
        f"({kind}, energy {integrals.constant + energies[best]:.8f})"
    )
    return replace(integrals, occupied=occupied, notes=(*integrals.notes, note))


class _Search:
    def __init__(self, integrals: SpinIntegrals) -> None:
        self.orbitals, self.restricted = integrals.orbitals, integrals.restricted
        self.given = filling(integrals.occupied, self.orbitals)
        self.one_body = np.array(integrals.one_body)
        self.fields = np.array([integrals.fields(spin) for spin in SPINS])
        self.levels = np.einsum("spp->sp", self.one_body)
        self.repulsion = np.einsum("sppti->spti", self.fields).reshape(2 * self.orbitals, -1)
        self.tie = _DEGENERATE * (float(np.abs(self.levels).max()) or 1.0)

    def starts(self) -> Iterator[Array]:
        yield self.given
        yield self._fill(self.levels)
        yield self._fill(-self._diagonalising_occupations())
        # Drawn by rank, so that the order of the orbitals does not change the search.
        ranks = self.levels.argsort(axis=1).argsort(axis=1)
        random = np.random.default_rng(0)
        for _ in range(_RANDOM_STARTS):
            yield self._fill(np.take_along_axis(random.random(ranks.shape), ranks, axis=1))

    def energies(self, fillings: Array) -> Floats:
        rows = fillings.reshape(-1, 2 * self.orbitals).astype(float)
        return ((self.levels.ravel() + rows @ self.repulsion / 2) * rows).sum(axis=1)

    def descend(self, filled: Array) -> Array:
        """Make the best exchange of two orbitals' electrons until none lowers the energy."""
        while True:
            options = np.concatenate([filled[None], *self._exchanges(filled)])
            energies = self.energies(options)
            if energies.min() >= energies[0] - self.tie:
                return filled
            filled = options[energies.argmin()]

    def is_stationary(self, filled: Array) -> bool:
        """Brillouin's condition, unless symmetry alone meets it, as it may for any determinant."""
        change = filled[:, :, None].astype(float) - filled[:, None, :]
        gradient, bare = self._fock(filled) * change, self.one_body * change
        if self.restricted:
            gradient = gradient.sum(axis=0)
        return bool(np.abs(gradient).max() < _STATIONARY * np.abs(bare).max())

    def from_lowest(self, filled: Array, spin: int) -> tuple[int, ...]:
        """The filled orbitals of one spin by orbital energy, with a restricted open shell last."""
        levels = np.einsum("spp->sp", self._fock(filled))
        level = levels.mean(axis=0) if self.restricted else levels[spin]
        left, ordered = np.flatnonzero(filled[spin]).tolist(), []
        while left:
            paired = [p for p in left if self.restricted and filled[:, p].all()]
            shell = paired or left
            lowest = next(p for p in shell if level[p] <= level[shell].min() + self.tie)
            ordered.append(lowest)
            left.remove(lowest)
        return tuple(ordered)

    def _fock(self, filled: Array) -> Floats:
        return self.one_body + self.fields[..., filled].sum(axis=-1)

    def _fill(self, costs: Floats) -> Array:
        """The electrons of each spin in its cheapest orbitals."""
        if self.restricted:
            costs = costs.sum(axis=0, keepdims=True)
        ranks = costs.argsort(axis=1, kind="stable").argsort(axis=1)
        return ranks < self.given.sum(axis=1, keepdims=True)

    def _diagonalising_occupations(self) -> Floats:
        """Canonical orbitals make the Fock matrices diagonal, which is linear in the filling."""
        p, q = np.triu_indices(self.orbitals, 1)
        equations = self.fields[:, p, q].reshape(-1, 2 * self.orbitals)
        solution = np.linalg.lstsq(equations, -self.one_body[:, p, q].ravel(), rcond=None)[0]
        return solution.reshape(2, self.orbitals)

    def _exchanges(self, filled: Array) -> Iterator[Array]:
        for spins in [SPINS] if self.restricted else [(UP,), (DOWN,)]:
            electrons = filled[list(spins)].sum(axis=0)
            p, q = np.nonzero(electrons[:, None] > electrons)
            options, rows = np.repeat(filled[None], len(p), axis=0), np.arange(len(p))
            for spin in spins:
                options[rows, spin, p], options[rows, spin, q] = filled[spin, q], filled[spin, p]
            yield options
