"""A user's circuit as matrices, and Pauli strings followed through it at any size.

A string on a gate's qubits has the number Σ code·4^place, with the codes 0 to 3 for I, X, Z, Y.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from ...model.arrays import Array, Floats
from ...model.libraries import stim
from ...model.paulis import Paulis

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])
WIDEST = 4  # qubits of a gate, whose table then has 256 rows
_ROUNDING = 1e-9  # of an entry of a table: angles that a compiler has worked out are this exact
_CANCELLED = 1e-7  # what that leaves of a sum after thousands of gates
# A conserved sum spreads inside each block of gates, and shrinks again. Others pass any limit.
_MOST_STRINGS, _STRINGS_A_QUBIT = 2000, 50
_KEPT_TABLES = 4096


class Unitary(NamedTuple):
    """The first qubit is the most significant. `error` is the average infidelity, if known."""

    matrix: Array
    qubits: tuple[int, ...]
    error: float | None = None


@cache
def local_paulis(width: int) -> Array:
    letters = ([PAULIS[n >> 2 * at & 3] for at in range(width)] for n in range(4**width))
    return np.array([reduce(np.kron, own) for own in letters])


def transfer(matrix: Array) -> Floats:
    """The table T with U† P_a U = Σ_b T[a, b] P_b."""
    return _transfer(np.asarray(matrix, complex).tobytes(), len(matrix))


@lru_cache(_KEPT_TABLES)
def _transfer(entries: bytes, size: int) -> Floats:
    matrix = np.frombuffer(entries, complex).reshape(size, size)
    strings = local_paulis(size.bit_length() - 1)
    pulled = (matrix.conj().T @ strings @ matrix).reshape(len(strings), -1)
    table = (pulled @ strings.reshape(len(strings), -1).conj().T).real / size
    return np.where(np.abs(table) > _ROUNDING, table, 0.0)


def is_clifford(matrix: Array) -> bool:
    return np.count_nonzero(table := transfer(matrix)) == len(table)


def fused(gates: Iterable[Unitary]) -> list[Unitary]:
    """Each gate is multiplied into a neighbour that covers its qubits, which undoes compiling."""
    blocks: dict[int, Unitary] = {}
    latest: dict[int, int] = {}
    for at, (matrix, qubits, _) in enumerate(gates):
        before = {latest[qubit] for qubit in qubits if qubit in latest}
        if len(before) == 1 and {*qubits} <= {*(wider := blocks[min(before)]).qubits}:
            product = _widened(matrix, qubits, wider.qubits) @ wider.matrix
            blocks[min(before)] = Unitary(product, wider.qubits)
            continue
        for earlier in before:
            if all(q in qubits and latest[q] == earlier for q in blocks[earlier].qubits):
                matrix = matrix @ _widened(*blocks.pop(earlier)[:2], qubits)
        blocks[at] = Unitary(matrix, qubits)
        latest |= dict.fromkeys(qubits, at)
    return list(blocks.values())


def _widened(matrix: Array, qubits: tuple[int, ...], wider: tuple[int, ...]) -> Array:
    if qubits == wider:
        return matrix
    order, size = [*qubits, *(q for q in wider if q not in qubits)], 2 ** len(wider)
    rest = np.eye(size // len(matrix))
    tensor = (matrix[:, None, :, None] * rest[:, None]).reshape((2,) * (2 * len(wider)))
    axes = [order.index(qubit) for qubit in wider]
    return tensor.transpose(axes + [len(wider) + axis for axis in axes]).reshape(size, size)


def width_of(gates: Iterable[Unitary], places: Iterable[int]) -> int:
    return 1 + max([*places, *(qubit for gate in gates for qubit in gate.qubits)])


def definite_value(gates: Sequence[Unitary], strings: Iterable[Iterable[int]]) -> float | None:
    """The one value that this sum of Z-strings has after the circuit, if that can be shown.

    The sum is pulled back to the start, where |0…0⟩ has to be its eigenvector.
    """
    terms: Mapping[int, float] = {sum(2 << 2 * q for q in qubits): 1.0 for qubits in strings}
    most = _MOST_STRINGS + _STRINGS_A_QUBIT * width_of(gates, [0])
    for gate in reversed(gates):
        if len(terms := _pulled_back(terms, gate)) > most:
            return None
    amplitudes: defaultdict[int, complex] = defaultdict(complex)
    for string, weight in terms.items():
        flipped = string & int("01" * (string.bit_length() // 2 + 1), 2)
        amplitudes[flipped] += weight * 1j ** (flipped & string >> 1).bit_count()
    value = amplitudes.pop(0, 0.0).real
    return value if all(abs(rest) < _CANCELLED for rest in amplitudes.values()) else None


def _pulled_back(terms: Mapping[int, float], gate: Unitary) -> dict[int, float]:
    """A string here is one integer, with two bits for each qubit of the circuit."""
    table, shifts = transfer(gate.matrix), [2 * qubit for qubit in gate.qubits]
    spread = [
        sum((number >> 2 * at & 3) << shift for at, shift in enumerate(shifts))
        for number in range(len(table))
    ]
    images: dict[int, list[tuple[int, float]]] = {}
    found: defaultdict[int, float] = defaultdict(float)
    for string, weight in terms.items():
        if (own := string & spread[-1]) not in images:
            row = table[spread.index(own)].tolist()
            images[own] = [(own ^ new, e) for new, e in zip(spread, row, strict=True) if e]
        for change, entry in images[own]:
            found[string ^ change] += weight * entry
    return {string: weight for string, weight in found.items() if abs(weight) > _ROUNDING}


def stabilizers(gates: Sequence[Unitary], width: int) -> Array:
    """Codes of strings that have a definite value after the circuit, up to their signs.

    Each Z of the start is carried along, in those products that every gate keeps a single string.
    """
    codes = 2 * np.eye(width, dtype=np.uint8)
    for matrix, qubits, _ in gates:
        forward, shifts = transfer(matrix).T, 2 * np.arange(len(qubits))
        kept = np.flatnonzero(np.count_nonzero(forward, axis=1) == 1)
        # The strings that are kept form a group, so a product's coset is the sum of its parts'.
        cosets = (codes[:, qubits] @ (1 << shifts))[:, None] ^ kept
        codes = meeting(codes, cosets.min(axis=1)[:, None] >> np.arange(2 * len(qubits)) & 1)
        images = np.abs(forward).argmax(axis=1)[codes[:, qubits] @ (1 << shifts)]
        codes[:, qubits] = images[:, None] >> shifts & 3
    return codes


def meeting(rows: Array, violations: Array) -> Array:
    """A basis of those XORs of the rows whose violations, a row of bits for each, cancel."""
    while violations.any():
        row, column = np.unravel_index(np.argmax(violations), violations.shape)
        hit, others = violations[:, [column]].astype(np.uint8), np.arange(len(rows)) != row
        rows = (rows ^ hit * rows[row])[others]
        violations = (violations ^ hit * violations[row])[others]
    return rows


def placed_codes(paulis: Paulis, places: Sequence[int], width: int) -> Array:
    codes = np.zeros((len(paulis), width), np.uint8)
    codes[:, places] = paulis.codes()
    return codes


def exposures(gates: Sequence[Unitary], codes: Array, errors: Iterable[float]) -> Floats:
    """Roughly the logarithm of each string's damping, by the other gates and the two-qubit ones.

    A string follows its likeliest way back, and each gate that it meets depolarises it.
    """
    codes, losses = codes.copy(), np.zeros((len(codes), 2))
    for (matrix, qubits, _), error in reversed(list(zip(gates, errors, strict=True))):
        shifts = 2 * np.arange(len(qubits))
        numbers = codes[:, qubits] @ (1 << shifts)
        losses[:, int(len(qubits) > 1)] += (numbers > 0) * error / (1 - 1 / len(matrix))
        images = np.abs(transfer(matrix)).argmax(axis=1)[numbers]
        codes[:, qubits] = images[:, None] >> shifts & 3
    return losses


class CliffordState:
    """The state after Clifford gates, on the qubits `places`. Stim holds it."""

    def __init__(self, gates: Sequence[Unitary], places: Sequence[int]) -> None:
        self._places, self._width = places, width_of(gates, places)
        self._simulator = stim.TableauSimulator()
        for matrix, qubits, _ in gates:
            entries = np.asarray(matrix, complex).tobytes()
            self._simulator.do_tableau(_tableau(entries, len(matrix)), list(qubits))

    def means(self, paulis: Paulis) -> Floats:
        """Each is 1, 0 or -1."""
        codes = placed_codes(paulis, self._places, self._width)
        strings = (stim.PauliString.from_numpy(xs=row & 1 > 0, zs=row > 1) for row in codes)
        return np.array([*map(self._simulator.peek_observable_expectation, strings)], float)


@lru_cache(_KEPT_TABLES)
def _tableau(entries: bytes, size: int) -> Any:
    matrix = np.frombuffer(entries, complex).reshape(size, size)
    return stim.Tableau.from_unitary_matrix(matrix, endian="big")
