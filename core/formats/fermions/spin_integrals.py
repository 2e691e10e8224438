"""The electronic Hamiltonian with a set of orbitals for each spin, in any order."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError, counted
from ...model.arrays import Array, Floats
from ...model.hamiltonian import IN_HARTREE, Hamiltonian
from .encodings import Products, encode, tensor_products
from .rounding import has_cancelled, resolution, rounding_notes

UP, DOWN = SPINS = (0, 1)
Occupied = tuple[tuple[int, ...], tuple[int, ...]]  # the filled orbitals of each spin


@dataclass(frozen=True, eq=False)
class SpinIntegrals:
    """H = constant + Σ h^σ_pq a†_pσ a_qσ + ½ Σ (pq|rs)^στ a†_pσ a†_rτ a_sτ a_qσ.

    `one_body[σ]` is h^σ and `same_spin[σ]` is (pq|rs)^σσ. `opposite_spin` has p and q of spin up.
    A same-spin tensor must equal its (rs|pq).
    `occupied` gives the reference, with the orbitals that are to be frozen first at the front.
    """

    constant: float
    one_body: tuple[Floats, Floats]
    same_spin: tuple[Floats, Floats]
    opposite_spin: Floats
    occupied: Occupied
    notes: tuple[str, ...] = ()

    @property
    def orbitals(self) -> int:
        return len(self.opposite_spin)

    @property
    def restricted(self) -> bool:
        """Whether both spins have the same orbitals."""
        return np.array_equal(*self.one_body) and all(
            np.array_equal(tensor, self.opposite_spin) for tensor in self.same_spin
        )

    def fields(self, spin: int) -> Floats:
        """[p, q, τ, i]: what an electron of spin τ in orbital i adds to F_pq of this spin."""
        same = self.same_spin[spin]
        own = np.einsum("pqii->pqi", same) - np.einsum("piiq->pqi", same)
        if spin == UP:
            return np.stack([own, np.einsum("pqii->pqi", self.opposite_spin)], axis=2)
        return np.stack([np.einsum("iipq->pqi", self.opposite_spin), own], axis=2)

    def frozen(self, count: int) -> "SpinIntegrals":
        """With the first `count` occupied orbitals of each spin folded into the rest."""
        if count == 0:
            return self
        most = min(*map(len, self.occupied), self.orbitals - 1)
        if not isinstance(count, int | np.integer) or not 0 < count <= most:
            raise InputError(f"--frozen-orbitals must be from 0 to {most} here, not {count}")
        core = (self.occupied[UP][:count], self.occupied[DOWN][:count])
        filled = filling(core, self.orbitals)
        error = resolution([*self.one_body, self.opposite_spin])
        constant, removed = self.constant, 0.0
        one_body, same_spin, occupied, active = [], [], [], []
        for spin in SPINS:
            bare, fields = self.one_body[spin], self.fields(spin)[:, :, filled]
            fock = bare + fields.sum(axis=2)
            constant += float((bare + fock).diagonal()[filled[spin]].sum()) / 2
            cancelled = has_cancelled(fock, np.abs(bare) + np.abs(fields).sum(axis=2), error)
            removed += float(np.abs(fock[cancelled]).sum())
            fock[cancelled] = 0
            rest = np.flatnonzero(~filled[spin]).tolist()
            one_body.append(fock[np.ix_(rest, rest)])
            same_spin.append(self.same_spin[spin][np.ix_(rest, rest, rest, rest)])
            occupied.append(tuple(map(rest.index, self.occupied[spin][count:])))
            active.append(rest)
        note = f"frozen orbitals: {count} (numbered from 1: {describe(core)})"
        return SpinIntegrals(
            constant,
            (one_body[UP], one_body[DOWN]),
            (same_spin[UP], same_spin[DOWN]),
            self.opposite_spin[np.ix_(active[UP], active[UP], active[DOWN], active[DOWN])],
            (occupied[UP], occupied[DOWN]),
            (*self.notes, note, *rounding_notes("in freezing", removed)),
        )

    def to_hamiltonian(self, encoding: str = "jw", spin_order: str | None = None) -> Hamiltonian:
        """On qubits. By default orbital p is the modes 2p (spin up) and 2p + 1 (spin down)."""
        occupied = [2 * orbital + spin for spin in SPINS for orbital in self.occupied[spin]]
        return encode(
            self._products(),
            2 * self.orbitals,
            encoding=encoding,
            spin_order=spin_order or "interleaved",
            occupied=occupied,
            notes=(*self.notes, IN_HARTREE, counted(len(occupied), "electron")),
        )

    def _products(self) -> list[Products]:
        products = [tensor_products(np.array(self.constant), ())]
        for spin in SPINS:
            modes, creates, values = tensor_products(self.one_body[spin], (1, 0))
            products.append((2 * modes + spin, creates, values))
        modes, creates, values = _pair_products(self.opposite_spin)
        products.append((2 * modes + [UP, DOWN, DOWN, UP], creates, values))
        for spin, tensor in enumerate(self.same_spin):
            # Swapping the two electrons gives each product again, so half of them are enough.
            modes, creates, values = _pair_products(tensor)
            once = (modes[:, 0] < modes[:, 1]) & (modes[:, 2] != modes[:, 3])
            products.append((2 * modes[once] + spin, creates[once], values[once]))
        return products


def filling(occupied: Occupied, orbitals: int) -> Array:
    """[σ, p]: whether orbital p of spin σ is filled."""
    return np.array([np.isin(np.arange(orbitals), listed) for listed in occupied])


def describe(occupied: Occupied) -> str:
    """The orbitals as files number them, from 1."""
    up, down = (" ".join(str(p + 1) for p in sorted(listed)) or "none" for listed in occupied)
    return up if up == down else f"spin up {up}, spin down {down}"


def _pair_products(two_body: Floats) -> Products:
    """(pq|rs) multiplies a†_p a†_r a_s a_q."""
    return tensor_products(two_body.transpose(0, 2, 3, 1), (1, 1, 0, 0))
