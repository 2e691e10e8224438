"""A Hamiltonian in raising and lowering operators, and the particle numbers that it conserves."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import product

import numpy as np

from shotcert import Hamiltonian, InputError
from shotcert.toolkit import Ints, require

Term = tuple[tuple[str, int], ...]  # (letter, qubit), where + is |1⟩⟨0| and - is |0⟩⟨1|
MAX_FLIPS = 10  # a term with k letters X or Y becomes 2ᵏ terms
_CANCELLED = 1e-12  # of the largest coefficient
_EXPANSIONS = {"X": (("+", 1), ("-", 1)), "Y": (("+", 1j), ("-", -1j)), "Z": (("Z", 1),)}


@dataclass(frozen=True)
class Charge:
    """The number of ones on these qubits is conserved: outright if `modulus` is 0."""

    qubits: Ints
    modulus: int


def most_flips(hamiltonian: Hamiltonian) -> int:
    return int(np.bitwise_count(hamiltonian.paulis.x).sum(axis=1).max(initial=0))


def ladder_terms(hamiltonian: Hamiltonian) -> dict[Term, complex]:
    """Scaled so that the largest Pauli coefficient is 1, and without the constant."""
    if (flips := most_flips(hamiltonian)) > MAX_FLIPS:
        raise InputError(
            f"DMRG takes terms with up to {MAX_FLIPS} letters X or Y, and one here has {flips}"
        )
    terms: dict[Term, complex] = defaultdict(complex)
    scaled = hamiltonian.coefficients / (np.abs(hamiltonian.coefficients).max(initial=0.0) or 1.0)
    for label, coefficient in zip(hamiltonian.paulis.labels(), scaled, strict=True):
        qubits = [qubit for qubit, letter in enumerate(label) if letter != "I"]
        for choice in product(*(_EXPANSIONS[label[qubit]] for qubit in qubits)):
            letters, factors = zip(*choice, strict=True)
            terms[tuple(zip(letters, qubits, strict=True))] += coefficient * np.prod(factors)
    return {term: value for term, value in terms.items() if abs(value) > _CANCELLED}


def conserved_charges(terms: dict[Term, complex], qubits: int) -> list[Charge]:
    """One for each set of qubits that exchange particles, such as those of one spin."""
    csgraph = require("scipy.sparse.csgraph")
    changes = np.zeros((len(terms), qubits), int)
    for row, term in enumerate(terms):
        for letter, qubit in term:
            changes[row, qubit] = {"+": 1, "-": -1, "Z": 0}[letter]
    flips = np.abs(changes).astype(np.float32)
    # A term that flips more qubits may move each kind of particle within its own set.
    candidates = []
    for linking in (flips[flips.sum(axis=1) <= 2], flips):
        count, labels = csgraph.connected_components(linking.T @ linking > 0, directed=False)
        candidates += [np.flatnonzero(labels == label) for label in range(count)]
    charges = []
    for members in {members.tobytes(): members for members in candidates}.values():
        if (modulus := int(np.gcd.reduce(changes[:, members].sum(axis=1)))) != 1:
            charges.append(Charge(members, modulus))
    return charges


def operator_width(terms: dict[Term, complex], qubits: int) -> int:
    """The bond dimension of the operator as a matrix product, which sets DMRG's cost."""
    begun: list[set[Term]] = [set() for _ in range(qubits)]
    for term in terms:
        for done in range(1, len(term)):
            for bond in range(term[done - 1][1], term[done][1]):
                begun[bond].add(term[:done])
    return 2 + max(map(len, begun))
