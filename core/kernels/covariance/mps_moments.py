"""Re ⟨P Q⟩ on a matrix product state, for every pair from two lists of Pauli strings.

An environment is the matrix [bra bond, ket bond] of all the sites on one side of a cut. Two strings
that lie apart meet where the later one begins. Two that overlap are multiplied, and the product is
cut in its middle, so that products with a half in common share the work. Letters are applied as
XˣZᶻ, with the phases kept aside, so a real state needs only real arithmetic.
"""

import numpy as np

from ...model.arrays import Array, Floats, Ints, popcount, row_keys
from ...model.mps import MatrixProductState
from ...model.paulis import Paulis

_HELD = 1 << 24  # entries of environments held at once
_CACHED = 1 << 15  # entries that stay in the processor's cache
_PAIRS = 1 << 21  # looked at in one go
_POWERS_OF_I = np.array([1, 1j, -1, -1j])
_LETTERS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1], [1, 0]]])


class _Side:
    """Environments that grow from the start of a chain of tensors."""

    def __init__(self, tensors: list[Array]) -> None:
        self._kets = [np.ascontiguousarray(tensor).reshape(len(tensor), -1) for tensor in tensors]
        self._bras = [
            np.einsum("asb,lst->lbat", tensor.conj(), _LETTERS).reshape(4, tensor.shape[2], -1)
            for tensor in tensors
        ]
        self.idle = [np.ones((1, 1, 1), tensors[0].dtype)]  # of the identity, at each cut
        for site in range(len(tensors)):
            self.idle.append(self.step(self.idle[-1], site, 0))

    def step(self, environments: Array, site: int, letter: int) -> Array:
        bra, ket = self._bras[site][letter], self._kets[site]
        count, bond = environments.shape[:2]
        stepped = np.empty((count, len(bra), len(bra)), ket.dtype)
        batch = max(1, _CACHED // ket.size)
        for at in range(0, count, batch):
            half = environments[at : at + batch].reshape(-1, bond) @ ket
            np.matmul(bra, half.reshape(-1, 2 * bond, len(bra)), out=stepped[at : at + batch])
        return stepped

    def grow(self, codes: Array) -> tuple[Array, Ints]:
        """The distinct environments of rows of letters on the first sites, and each row's."""
        cut, used = codes.shape[1], np.flatnonzero(codes.any(axis=0))
        start = int(used[0]) if len(used) else cut
        environments, which = self.idle[start], np.zeros(len(codes), np.int64)
        for site in range(start, cut):
            count = len(environments)
            wanted = np.zeros((4, count), bool)
            wanted[codes[:, site], which] = True
            which = (np.cumsum(wanted) - 1).reshape(4, count)[codes[:, site], which]
            environments = np.concatenate(
                [self.step(environments[wanted[letter]], site, letter) for letter in range(4)]
            )
        return environments, which


class _Chain:
    def __init__(self, state: MatrixProductState) -> None:
        kind = np.result_type(*{tensor.dtype for tensor in state.tensors})
        tensors = [tensor.astype(kind, copy=False) for tensor in state.tensors]
        self.is_real = kind.kind != "c"
        self.left = _Side(tensors)
        self._right = _Side([tensor.T for tensor in reversed(tensors)])
        self.room = max(1, _HELD // state.bond_dimension**2)

    def after(self, codes: Array, cut: int) -> tuple[Array, Ints]:
        environments, which = self._right.grow(codes[:, cut:][:, ::-1])
        return environments.reshape(len(environments), -1), which

    def means(self, codes: Array, cut: int) -> Array:
        """⟨XˣZᶻ⟩ for each row of letters."""
        before, firsts = self.left.grow(codes[:, :cut])
        after, seconds = self.after(codes, cut)
        before, batch = before.reshape(len(before), -1), max(1, _CACHED // after.shape[1])
        parts = (slice(at, at + batch) for at in range(0, len(codes), batch))
        return np.concatenate(
            [np.einsum("ij,ij->i", before[firsts[part]], after[seconds[part]]) for part in parts]
        )


class _Strings:
    """With the first and last site of each. The identity counts as lying on site 0."""

    def __init__(self, paulis: Paulis) -> None:
        self.paulis, self.codes, self.phases = paulis, paulis.codes(), paulis.phases()
        used = self.codes > 0
        self.first = np.argmax(used, axis=1)
        self.last = (paulis.qubits - 1 - np.argmax(used[:, ::-1], axis=1)) * used.any(axis=1)


def mps_pair_moments(state: MatrixProductState, left: Paulis, right: Paulis) -> Floats:
    """Re ⟨P_i Q_j⟩ before depolarisation."""
    chain, rows = _Chain(state), _Strings(left)
    columns = rows if right is left else _Strings(right)
    moments = _apart(chain, rows, columns)
    moments += (moments if right is left else _apart(chain, columns, rows)).T
    batch = max(1, _PAIRS // len(right))
    by_place = np.argsort(rows.first + rows.last, kind="stable")
    for block in np.split(by_place, range(batch, len(left), batch)):
        meet = (rows.first[block, None] <= columns.last) & (columns.first <= rows.last[block, None])
        meet &= left[block].commutes(right)  # otherwise ⟨P Q⟩ is imaginary
        if right is left:
            meet &= np.argsort(by_place)[block, None] <= np.argsort(by_place)
        inside, j = np.nonzero(meet)
        i = block[inside]
        moments[i, j] = _product_means(chain, left[i], right[j]) if len(i) else 0
        if right is left:
            moments[j, i] = moments[i, j]
    return moments / chain.left.idle[-1].real.item()


def _apart(chain: _Chain, early: _Strings, late: _Strings) -> Floats:
    """The moments of the pairs whose `early` string ends before the `late` one begins; else 0."""
    moments = np.zeros((len(early.codes), len(late.codes)))
    order = np.argsort(early.last, kind="stable")
    for block in np.split(order, range(chain.room, len(order), chain.room)):
        ends = early.last[block]
        carried = chain.left.idle[ends[0]][:0]
        for cut in range(ends[0] + 1, late.first.max() + 1):
            carried = chain.left.step(carried, cut - 1, 0)
            if len(ending := block[ends == cut - 1]):
                environments, which = chain.left.grow(early.codes[ending, :cut])
                carried = np.concatenate([carried, environments[which]])
            if len(beginning := np.flatnonzero(late.first == cut)):
                environments, which = chain.after(late.codes[beginning], cut)
                values = (carried.reshape(len(carried), -1) @ environments.T)[:, which]
                passed = block[: len(carried)]
                phases = np.outer(early.phases[passed], late.phases[beginning])
                moments[np.ix_(passed, beginning)] = (phases * values).real
    return moments


def _product_means(chain: _Chain, left: Paulis, right: Paulis) -> Floats:
    """Re ⟨P_k Q_k⟩ for two lists of equal length."""
    products = Paulis(left.qubits, left.x ^ right.x, left.z ^ right.z)
    power = popcount(left.x & left.z) + popcount(right.x & right.z) + 2 * popcount(left.z & right.x)
    needed = np.flatnonzero(power % 2 == 0) if chain.is_real else np.arange(len(power))
    keys = row_keys(np.hstack([products.x, products.z])[needed])
    _, firsts, labels = np.unique(keys, return_index=True, return_inverse=True)
    distinct = _Strings(products[needed[firsts]])
    cuts, means = (distinct.first + distinct.last + 1) // 2, np.zeros(len(firsts), complex)
    for cut in np.unique(cuts).tolist():
        here = np.flatnonzero(cuts == cut)
        for part in np.split(here, range(chain.room, len(here), chain.room)):
            means[part] = chain.means(distinct.codes[part], cut)
    values = np.zeros(len(power))
    values[needed] = (_POWERS_OF_I[power[needed] % 4] * means[labels]).real
    return values
