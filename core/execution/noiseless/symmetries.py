"""What both the ideal circuit and the observables conserve, and the projector onto it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...model.arrays import Array, Floats, unpack
from ...model.libraries import sparse
from ...model.observables import Observables
from ...model.paulis import Paulis
from .gates import Unitary, definite_value, meeting, stabilizers, width_of

# A count is checked by its remainder, which takes four phases. Only several faults change it by 4.
_COUNT_MODULUS = 4
_MOST_PARITIES = 4  # with the counts' own. Each doubles the work of scoring
_MOST_PROJECTED = 4000  # terms: each parity of the projector doubles them, and the planning too
_CANCELLED = 1e-13  # of the largest coefficient


class Check(NamedTuple):
    """The number of ones on these qubits leaves this remainder."""

    qubits: tuple[int, ...]
    modulus: int
    remainder: int

    @property
    def parity(self) -> "Check":
        return Check(self.qubits, 2, self.remainder % 2)


def conserved(blocks: Sequence[Unitary], places: Sequence[int], terms: Paulis) -> list[Check]:
    """Counts, and then further parities. Each is shown from the gates, with no simulation."""
    size = len(places)
    flips = np.unique(unpack(terms.x, size), axis=0).T.astype(int)

    def check(mask: Array, modulus: int) -> Check | None:
        qubits = tuple(np.flatnonzero(mask).tolist())
        return None if (mask @ flips % 2).any() else _shown(blocks, places, qubits, modulus)

    checks: list[Check] = []
    for division in _divisions(size):
        if checks := [found for mask in division if (found := check(mask, _COUNT_MODULUS))]:
            break
    codes = stabilizers(blocks, width_of(blocks, places))
    unread = np.delete(codes, places, axis=1) >> 1
    masks = meeting(codes, np.hstack([codes & 1, unread]))[:, places] >> 1
    for mask in sorted(meeting(masks, masks @ flips % 2), key=lambda mask: -int(mask.sum())):
        rows = np.array([*(_mask(known, size) for known in checks), mask])
        is_new = not len(meeting(rows, rows))
        if is_new and len(checks) < _MOST_PARITIES and (found := check(mask, 2)):
            checks.append(found)
    return checks


def passed(
    blocks: Sequence[Unitary], places: Sequence[int], checks: Sequence[Check]
) -> list[Check]:
    """Those that another circuit passes too. A count may leave only its parity."""
    kept = (
        (own for own in (check, check.parity) if _shown(blocks, places, *own[:2]) == own)
        for check in checks
    )
    return [found for options in kept if (found := next(options, None))]


def _shown(
    blocks: Sequence[Unitary], places: Sequence[int], qubits: tuple[int, ...], modulus: int
) -> Check | None:
    own = [places[qubit] for qubit in qubits]
    strings = [own] if modulus == 2 else [[qubit] for qubit in own]
    if (value := definite_value(blocks, strings)) is None:
        return None
    return Check(qubits, modulus, round((len(strings) - value) / 2) % modulus)


def are_checks(checks: Sequence[Check], parities: Sequence[Check], size: int) -> bool:
    """Whether `conserved` and `affordable_parities` could have given these."""
    fit = (c.modulus in (2, _COUNT_MODULUS) and {*c.qubits} <= {*range(size)} for c in checks)
    expected = [check.parity for check in checks[: len(parities)]]
    return len(checks) <= _MOST_PARITIES and all(fit) and [*parities] == expected


def _divisions(size: int) -> Iterator[list[Array]]:
    """The two spins in either order, and else all particles."""
    qubits = np.arange(size)
    if size >= 4:
        yield [qubits % 2 == 0, qubits % 2 == 1]
        yield [qubits < size // 2, qubits >= size // 2]
    yield [qubits >= 0]


def _mask(check: Check, size: int) -> Array:
    return np.isin(np.arange(size), check.qubits).astype(np.uint8)


def affordable_parities(checks: Sequence[Check], terms: Paulis) -> tuple[Check, ...]:
    """Those that the terms which are not diagonal are projected on."""
    count = max(1, int(terms.x.any(axis=1).sum()))
    room = max(0, (_MOST_PROJECTED // count).bit_length() - 1)
    return tuple(check.parity for check in checks[:room])


def projected(observables: Observables, parities: Sequence[Check]) -> Observables:
    """ΠO for the part O that is not diagonal. Every term commutes with the projector Π."""
    chosen = observables.paulis.x.any(axis=1)
    paulis, table = observables.paulis[chosen], observables.coefficients[chosen]
    for check in parities:
        mask = Paulis.diagonal(_mask(check, paulis.qubits)[None]).z
        products = Paulis(paulis.qubits, paulis.x, paulis.z ^ mask)
        signs = (paulis.phases() / products.phases()).real * (-1) ** check.remainder
        paulis = paulis.extended(products)
        table = sparse.vstack([table, table.multiply(signs[:, None])], format="csr") / 2
    _, firsts, rows = np.unique(paulis.keys(), return_index=True, return_inverse=True)
    adder = sparse.csr_array(
        (np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(firsts), len(rows))
    )
    table = sparse.csr_array(adder @ table)
    table.data[np.abs(table.data) < _CANCELLED * np.abs(table.data).max(initial=0.0)] = 0
    table.eliminate_zeros()
    return Observables(observables.names, paulis[firsts], table, 0 * observables.constants)


def characters(checks: Sequence[Check], size: int) -> Iterator[tuple[complex, Array]]:
    """The projector on the checks as a sum of weights times Π_q phase_q^(bit q)."""
    moduli = [check.modulus for check in checks]
    masks = np.reshape([_mask(check, size) for check in checks], (len(checks), size))
    remainders: Floats = np.array([check.remainder for check in checks])
    for powers in np.ndindex(*moduli):
        turns = 2j * np.pi * np.divide(powers, moduli)
        yield complex(np.exp(-turns @ remainders) / np.prod(moduli)), np.exp(turns @ masks)
