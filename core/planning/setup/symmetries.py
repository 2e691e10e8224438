"""Find an operator's particle numbers and parities from its strings alone, in any encoding."""

from collections.abc import Sequence

import numpy as np

from ...model.arrays import Array, Floats, row_keys, row_reduce, unpack
from ...model.hamiltonian import Hamiltonian
from ...model.libraries import sparse
from ...model.paulis import Paulis
from ...model.sector import MAX_PARITIES, Sector

_BROKEN = 1e-7  # of the largest coefficient: a term below this is rounding, and breaks no symmetry
_COMMUTES = 1e-6  # of a commutator's size against those of its parts
_SAME_ROW = 6  # decimals to which strings of one conserved sum agree in the null space
_MOST_PRODUCTS = 3e7  # of a term with a candidate; past this a sample of the X-masks decides


def find_sector(operator: Hamiltonian, reference: str) -> Sector:
    sizes = np.abs(operator.coefficients)
    kept = sizes > _BROKEN * sizes.max(initial=0.0)
    paulis, coefficients = operator.paulis[kept], operator.coefficients[kept]
    counted = _counted_groups(paulis, coefficients)
    return Sector(reference, tuple(map(Paulis.diagonal, counted)), _parities(paulis, counted))


def _counted_groups(paulis: Paulis, coefficients: Floats) -> list[Array]:
    """Sets of independent Z-strings whose sum commutes with the operator.

    The candidates are its own diagonal terms, among which are the occupations in any encoding.
    """
    singles = Paulis.diagonal(np.eye(paulis.qubits))
    diagonal = paulis[~paulis.x.any(axis=1)]
    candidates = singles.extended(diagonal[singles.find(diagonal) < 0])
    gram = _commutator_gram(paulis, coefficients, candidates)
    moving = np.flatnonzero(gram.diagonal() > 0)  # the others are parities by themselves
    if not len(moving):
        return []
    gram, bits = gram[np.ix_(moving, moving)], unpack(candidates.z[moving], paulis.qubits)
    sizes = np.sqrt(gram.diagonal())
    values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
    null = np.linalg.qr(vectors[:, values < _COMMUTES**2] / sizes[:, None])[0]
    # Strings of one sum have equal rows. Squares of a count are conserved too, but are longer.
    labels = np.unique(null.round(_SAME_ROW) + 0.0, axis=0, return_inverse=True)[1].ravel()
    clusters = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    groups: list[Array] = []
    for members in sorted(clusters, key=lambda members: (len(members), members[0])):
        block, stacked = gram[np.ix_(members, members)], np.vstack([*groups, bits[members]])
        commutes = block.sum() <= _COMMUTES**2 * block.trace()
        if commutes and len(row_reduce(stacked)) == len(stacked):
            groups.append(bits[members])
    return groups


def _commutator_gram(paulis: Paulis, coefficients: Floats, candidates: Paulis) -> Floats:
    """The inner products of the commutators [Z_s, H], as vectors of Pauli coefficients."""

    masks = np.unique(row_keys(paulis.x), return_inverse=True)[1]
    share = _MOST_PRODUCTS / max(1, len(paulis) * len(candidates))
    sampled = np.random.default_rng(0).random(len(masks))[masks] < share
    paulis, coefficients = paulis[sampled], coefficients[sampled]
    terms, columns = np.nonzero(~paulis.commutes(candidates))
    # A term is c·phase·X^x Z^z, and its commutator with Z^s is twice c·phase·X^x Z^(z^s).
    products = Paulis(paulis.qubits, paulis.x[terms], paulis.z[terms] ^ candidates.z[columns])
    rows = np.unique(products.keys(), return_inverse=True)[1]
    values = (coefficients * paulis.phases())[terms]
    table = sparse.csr_array((values, (rows, columns)), (len(rows), len(candidates)))
    return (table.conj().T @ table).toarray().real


def _parities(paulis: Paulis, counted: Sequence[Array]) -> Paulis:
    """The Z-strings that commute with every term, less those that the counts already fix."""
    qubits = paulis.qubits
    masks = np.unique(unpack(paulis.x, qubits), axis=0)
    pivots = row_reduce(masks)
    free = np.setdiff1d(np.arange(qubits), pivots)
    null = np.eye(qubits, dtype=np.uint8)[free]
    null[:, pivots] = masks[: len(pivots), free].T
    implied = [np.bitwise_xor.reduce(group) for group in counted]
    new = [at - len(implied) for at in row_reduce(np.vstack([*implied, null]).T.copy())]
    return Paulis.diagonal(null[[at for at in new if at >= 0][:MAX_PARITIES]])
