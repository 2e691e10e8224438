"""Apply many orbital rotations at once, in n⁵ operations each.

Let P[k, pq] = U[k, p] · U[k, q] for p ≤ q. Then a rotation's scores of a vector y over the strings
are P f for the single modes of a spin, and the entries of P F Pᵀ for the pairs of modes. The
vectors f and the matrices F are the pair form of y: a sparse map of it, which all rotations share.
"""

from functools import lru_cache

import numpy as np

from ...model.arrays import Floats, Ints
from ...model.libraries import sparse
from ...model.observables import Sparse
from ...model.rotation import Encoding
from .folding import unordered

_SPINS = ((0, 0), (1, 1), (0, 1))  # of the two modes, in each family of pairs


def products_of(orbitals: Floats) -> Floats:
    """P, with the leading axes of the orbitals."""
    p, q = np.triu_indices(orbitals.shape[-1])
    return np.ascontiguousarray(orbitals[..., p] * orbitals[..., q])


class PairForm:
    """For some strings of an encoding. `products` are spins by rotations by orbitals by pairs."""

    def __init__(self, encoding: Encoding, members: Ints) -> None:

        self._size = size = encoding.modes.shape[1]
        self._pairs = pairs = size * (size + 1) // 2
        self._upper = first, second = np.triu_indices(size, 1)
        place = unordered(size)

        def table(height: int, *parts: tuple[Ints, float]) -> Sparse:
            rows = np.concatenate([rows.ravel() for rows, _ in parts])
            signs = np.concatenate([np.full(rows.size, sign) for rows, sign in parts])
            strings = np.tile(np.arange(parts[0][0].size), len(parts))
            return sparse.csr_array((signs, (rows, strings)), (height, parts[0][0].size))

        # Multiplying out det U[K, (p, r)] · det U[K, (q, s)] gives four products.
        p, r, q, s = first[:, None], second[:, None], first, second
        same = table(
            pairs**2,
            (place[p, q] * pairs + place[r, s], 1.0),
            (place[r, s] * pairs + place[p, q], 1.0),
            (place[p, s] * pairs + place[r, q], -1.0),
            (place[r, q] * pairs + place[p, s], -1.0),
        )
        mixed = table(pairs**2, (place[:, None, :, None] * pairs + place[None, :, None, :], 1.0))
        single = table(pairs, (place, 1.0))
        whole = sparse.block_diag([single, single, same, same, mixed]) @ sparse.diags_array(
            encoding.signs
        )
        self.to_strings = whole.tocsc()[:, members].T

    def of(self, vector: Floats) -> Floats:
        return self.to_strings.T @ vector

    def scores(self, products: Floats, form: Floats) -> Floats:
        """Aᵀy for each rotation, from the pair form of y."""
        singles, squares = self._split(form.astype(products.dtype, copy=False))
        parts = [products[spin] @ singles[spin] for spin in range(2)]
        for (a, b), square in zip(_SPINS, squares, strict=True):
            half = (products[a].reshape(-1, self._pairs) @ square).reshape(products[a].shape)
            both = half @ products[b].swapaxes(1, 2)
            parts.append(both[:, *self._upper] if a == b else both.reshape(len(both), -1))
        return np.hstack(parts, dtype=float)

    def total(self, products: Floats, scores: Floats) -> Floats:
        """The sum of A x over the rotations, as a pair form that `to_strings` takes."""
        singles, squares = self._unpacked(scores.astype(products.dtype, copy=False))
        flat = [own.reshape(-1, self._pairs) for own in products]
        parts = [singles[spin].ravel() @ flat[spin] for spin in range(2)]
        for (a, b), square in zip(_SPINS, squares, strict=True):
            parts.append((flat[a].T @ (square @ products[b]).reshape(flat[b].shape)).ravel())
        return np.concatenate(parts)

    def gradient(self, orbitals: Floats, form: Floats, scores: Floats) -> Floats:
        """Of yᵀA x in the orbitals of one rotation."""
        products, (singles, squares) = products_of(orbitals), self._split(form)
        weights, pair_weights = self._unpacked(scores[None])
        slopes = np.array([np.outer(weights[spin], singles[spin]) for spin in range(2)])
        for (a, b), square, (own,) in zip(_SPINS, squares, pair_weights, strict=True):
            slopes[a] += own @ products[b] @ square.T
            slopes[b] += own.T @ products[a] @ square
        symmetric = slopes[..., unordered(self._size)] * (1 + np.eye(self._size))
        return (symmetric @ orbitals[..., None])[..., 0]

    def _split(self, form: Floats) -> tuple[Floats, Floats]:
        pairs = self._pairs
        return form[: 2 * pairs].reshape(2, pairs), form[2 * pairs :].reshape(3, pairs, pairs)

    def _unpacked(self, scores: Floats) -> tuple[list[Floats], Floats]:
        """For each family, rotations by orbitals, or rotations by orbitals by orbitals."""
        size, same = self._size, len(self._upper[0])
        up, down, *pairs, mixed = np.split(scores, np.cumsum([size, size, same, same]), axis=1)
        squares = np.zeros((3, len(scores), size, size), scores.dtype)
        for spin in range(2):
            squares[spin][:, *self._upper] = pairs[spin]
        squares[2] = mixed.reshape(-1, size, size)
        return [up, down], squares


@lru_cache(maxsize=8)
def pair_form_of(encoding: Encoding, *, whole: bool = False) -> PairForm:
    """Over the kept strings, or over all of them."""
    return PairForm(encoding, np.arange(len(encoding.strings)) if whole else encoding.kept)
