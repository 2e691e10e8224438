"""Rows of Pauli strings without signs, for the kernels that synthesise circuits."""

import numpy as np

from ...model.arrays import Floats, Words
from ..runtime.compiling import helper
from .bits import ONE, ZERO, bit_count

X, Z, Y = 1, 2, 3  # letters, as in Paulis.codes
TIE_BREAK = 5e-11  # times a random number below 2³¹: about a tenth of a letter's weight


@helper
def letter_of(x: Words, z: Words, row: int, qubit: int) -> int:
    shift = np.uint64(qubit & 63)
    return np.int64(
        (x[row, qubit >> 6] >> shift & ONE) | (z[row, qubit >> 6] >> shift & ONE) << ONE
    )  # type: ignore[return-value]


@helper
def multiply_letter(x: Words, z: Words, row: int, qubit: int, letter: int) -> None:
    x[row, qubit >> 6] ^= np.uint64(letter & 1) << np.uint64(qubit & 63)
    z[row, qubit >> 6] ^= np.uint64(letter >> 1) << np.uint64(qubit & 63)


@helper
def multiply_row(x: Words, z: Words, row: int, other: int) -> None:
    for word in range(x.shape[1]):
        x[row, word] ^= x[other, word]
        z[row, word] ^= z[other, word]


@helper
def _clash(a: int, b: int) -> bool:
    return a != 0 and b != 0 and a != b


@helper
def restrict(x: Words, z: Words, rows: int, px: Words, pz: Words, string: int) -> int:
    """Keep the part of the basis that commutes with one string; return its number of rows."""
    pivot = -1
    for row in range(rows):
        clash = ZERO
        for word in range(x.shape[1]):
            clash ^= (x[row, word] & pz[string, word]) ^ (z[row, word] & px[string, word])
        if bit_count(clash) & 1:
            if pivot < 0:
                pivot = row
            else:
                multiply_row(x, z, row, pivot)
    return rows if pivot < 0 else remove_row(x, z, rows, pivot)


@helper
def remove_row(x: Words, z: Words, rows: int, row: int) -> int:
    for word in range(x.shape[1]):
        x[row, word], z[row, word] = x[rows - 1, word], z[rows - 1, word]
    return rows - 1


@helper
def finish_qubit(x: Words, z: Words, rows: int, row: int, qubit: int) -> int:
    """Measure a row that is one letter, and clear its qubit from the rest; return their number."""
    for word in range(x.shape[1]):
        x[-1, word], z[-1, word] = x[row, word], z[row, word]
    rows = restrict(x, z, remove_row(x, z, rows, row), x, z, len(x) - 1)
    for other in range(rows):
        multiply_letter(x, z, other, qubit, letter_of(x, z, other, qubit))
    return rows


@helper
def relief_of(tally: Floats, letter_a: int, letter_b: int) -> float:
    """How much the gate "letter_b controlled by letter_a" lightens rows with these letter pairs."""
    relief = 0.0
    for a in range(4):
        for b in range(4):
            new_a = a ^ letter_a if _clash(b, letter_b) else a
            new_b = b ^ letter_b if _clash(a, letter_a) else b
            relief += tally[a, b] * (min(a, 1) + min(b, 1) - min(new_a, 1) - min(new_b, 1))
    return relief


@helper
def apply_gate(x: Words, z: Words, rows: int, a: int, b: int, letter_a: int, letter_b: int) -> None:
    """The gate, then the local turns that its spelling as CX or CZ leaves behind."""
    for row in range(rows):
        old_a, old_b = letter_of(x, z, row, a), letter_of(x, z, row, b)
        new_a = old_a ^ letter_a if _clash(old_b, letter_b) else old_a
        new_b = old_b ^ letter_b if _clash(old_a, letter_a) else old_b
        if letter_a == Y:
            new_a ^= (new_a & 1) << 1
        if letter_a != Z:
            new_a = (new_a >> 1) | (new_a & 1) << 1
        if letter_b == Y:
            new_b ^= (new_b & 1) << 1
        multiply_letter(x, z, row, a, old_a ^ new_a)
        multiply_letter(x, z, row, b, old_b ^ new_b)


@helper
def next_random(state: int) -> int:
    """The Lehmer generator of Park and Miller, below 2³¹. It only breaks ties."""
    return state * 48271 % 2147483647
