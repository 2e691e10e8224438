"""The energy of basis states, and a search for the lowest one."""

import numpy as np

from shotcert import Hamiltonian
from shotcert.toolkit import Array, Floats, Words, unpack_strings

from .sectors import distinct

_RANDOM_STARTS = 12  # of the descent, which takes a millisecond each
_TABLE = 2**23  # entries in a table of moves by diagonal terms
_PAIR_QUBITS = 64  # up to here every pair of flips is a move
_KICKS = 32  # single flips tried at a local minimum, which bounds the time on large operators
_ROUNDING = 1e-12  # of the diagonal's 1-norm


def as_bits(text: str) -> Array:
    return np.array([letter == "1" for letter in text])


def as_text(bits: Array) -> str:
    return "".join("01"[int(bit)] for bit in bits)


def bit_rows(words: Words, qubits: int) -> Array:
    text = "".join(unpack_strings(words, qubits))
    return np.frombuffer(text.encode(), np.uint8).reshape(-1, qubits) == ord("1")


class Diagonal:
    """⟨b|H|b⟩ without the constant, which only the strings of I and Z contribute to."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        rows = ~hamiltonian.paulis.x.any(axis=1)
        self.supports = (hamiltonian.paulis[rows].codes() > 0).astype(np.float32)
        self.coefficients = hamiltonian.coefficients[rows]
        self.norm = float(np.abs(self.coefficients).sum())
        self.rows_at_once = max(1, _TABLE // max(1, len(self.coefficients)))

    def odd(self, bits: Array) -> Array:
        """For each row of bits and each term, 1 if they share an odd number of qubits."""
        return (bits.astype(np.float32) @ self.supports.T).astype(np.int32) & 1

    def values(self, bits: Array) -> Floats:
        return self.coefficients * (1 - 2 * self.odd(bits))

    def energy(self, bits: Array) -> float:
        return float(self.values(bits).sum())

    def energies(self, rows: Array) -> Floats:
        step, total = self.rows_at_once, self.coefficients.sum()
        parts = [self.odd(rows[at : at + step]) for at in range(0, len(rows), step)]
        return np.concatenate([[], *(total - 2 * (part @ self.coefficients) for part in parts)])


class Descent:
    """Steepest descent on the diagonal from many starts. `ends` has the lowest end first."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        qubits = hamiltonian.qubits
        self.diagonal = Diagonal(hamiltonian)
        self.moves = _moves(hamiltonian, self.diagonal.rows_at_once)
        self._flipped = self.diagonal.odd(self.moves).astype(float)
        starts = [np.zeros(qubits, bool), self._one_by_one(qubits)]
        starts += list(np.random.default_rng(0).random((_RANDOM_STARTS, qubits)) < 0.5)
        self.ends = sorted(map(self._descend, starts), key=self.diagonal.energy)

    def rises(self, bits: Array) -> Floats:
        """What each move adds to the energy."""
        return -2 * self._flipped @ self.diagonal.values(bits)

    def _descend(self, bits: Array) -> Array:
        floor = _ROUNDING * self.diagonal.norm
        while True:
            while (rises := self.rises(bits)).min() < -floor:
                bits = bits ^ self.moves[np.argmin(rises)]
            # Outside Jordan-Wigner, adding one electron can take a flip and then a move.
            kicked = bits ^ np.eye(len(bits), dtype=bool)[-_KICKS:]
            values = self.diagonal.values(kicked)
            after = values.sum(axis=1) - 2 * self._flipped @ values.T
            if after.min() >= self.diagonal.energy(bits) - floor:
                return bits
            move, kick = np.unravel_index(np.argmin(after), after.shape)
            bits = kicked[kick] ^ self.moves[move]

    def _one_by_one(self, qubits: int) -> Array:
        """Set each qubit to suit the terms that end on it, which solves an unfrustrated lattice."""
        bits = np.zeros(qubits, bool)
        last = qubits - 1 - np.argmax(self.diagonal.supports[:, ::-1], axis=1)
        for qubit in range(qubits):
            bits[qubit] = self.diagonal.values(bits)[last == qubit].sum() > 0
        return bits


def _moves(hamiltonian: Hamiltonian, room: int) -> Array:
    """Rows of qubits to flip. The Hamiltonian's own flips move electrons in any encoding."""
    qubits = hamiltonian.qubits
    singles = np.eye(qubits, dtype=bool)
    masks = bit_rows(distinct(hamiltonian.paulis.x), qubits)
    masks = masks[masks.any(axis=1)]
    moves = [singles, masks[np.argsort(masks.sum(axis=1), kind="stable")][:room]]
    if qubits <= _PAIR_QUBITS:
        first, second = np.triu_indices(qubits, 1)
        moves.append(singles[first] | singles[second])
    return np.vstack(moves)
