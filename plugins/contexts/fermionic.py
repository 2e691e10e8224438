"""Orbital rotations from the double factorisation of the two-electron integrals.

    Σ (pq|rs) E_pq E_rs = Σ_k λ_k (Σ_pq L^k_pq E_pq)²

The rotation that diagonalises L^k, or the one-electron matrix, is one context. It reads every
occupation number and every product of two. The integrals are read back from the qubit operator.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from shotcert import Hamiltonian, InputError
from shotcert.toolkit import Circuit, Context, ContextRequest, Floats, Gate, Ints, Rule, require

from ..givens import context_of, room_for, thinned

MAX_ORBITALS = 30  # their 1.5·n⁴ strings then come near the limit on terms
_MOST_FACTORS = 55  # all that ten orbitals have; pricing finds better rotations than the later ones
_WORTHWHILE_ORBITALS = 3  # with two, a few Clifford circuits leave nothing to gain


class Fermionic:
    """Factors below `tolerance` times the largest get no rotation: Pauli contexts measure them."""

    pricing = "rotations"

    def __init__(self, *, tolerance: float = 1e-8, cost: float = 1.0) -> None:
        self.tolerance, self.cost = tolerance, cost

    @staticmethod
    def advice(hamiltonian: Hamiltonian) -> str | None:
        if hamiltonian.qubits < 2 * _WORTHWHILE_ORBITALS:
            return None
        try:
            operator = _JordanWigner(hamiltonian)
        except InputError:
            return None
        if not (np.bitwise_count(operator.paulis.x).sum(axis=1) == 4).any():
            return None  # no term moves two electrons, so this is a lattice model
        return (
            "The operator is molecular: orbital rotations (--contexts fc,fermionic) often need "
            "fewer shots, with deeper circuits."
        )

    def rules(self, qubits: int) -> list[Rule]:
        """Product settings measure what the rotations leave over."""
        return [Rule.product(qubits)]

    def contexts(self, request: ContextRequest) -> Iterator[Context]:
        operator = _JordanWigner(request.hamiltonian)
        size = operator.modes.shape[1]
        decoder = Circuit.from_gates([*operator.decoder, *_spins_apart(operator.modes)])
        room = room_for(decoder, request.max_two_qubit_gates, size)
        one_body, two_body = operator.integrals()
        values, factors = np.linalg.eigh(two_body.reshape(size**2, size**2))
        count = (abs(values) > max(self.tolerance, 1e-12) * abs(values).max()).sum()
        kept = np.argsort(-abs(values))[: min(count, _MOST_FACTORS)]
        for matrix in (one_body, *factors.T[kept].reshape(-1, size, size)):
            orbitals = np.linalg.eigh(matrix)[1].T
            half = thinned(orbitals[None], room // 2)
            network = [givens._replace(spin=spin) for spin in range(2) for givens in half]
            yield context_of(network, decoder, operator.modes, self.cost)


def _spins_apart(modes: Ints) -> list[Gate]:
    """The signs that put interleaved spins one after the other in the Jordan-Wigner order.

    No qubit moves. Afterwards no Givens rotation has a mode of the other spin to pass.
    """
    up, down = modes.tolist()
    direct = [Gate("CZ", (b, a)) for a in up for b in down if b < a]
    # The same through running parities of the spin down, in 3n - 5 gates.
    ladder = [Gate("CX", pair) for pair in itertools.pairwise(down[:-1])]
    signs = [Gate("CZ", pair) for pair in zip(down, up[1:], strict=False)]
    return min(direct, [*ladder, *signs, *reversed(ladder)], key=len)


def _decoders(qubits: int) -> Iterator[list[Gate]]:
    """CX circuits from the Jordan-Wigner, Bravyi-Kitaev and parity encodings to the first."""
    yield []
    tree = [(child, child | child + 1) for child in reversed(range(qubits))]
    yield [Gate("CX", pair) for pair in tree if pair[1] < qubits]
    yield [Gate("CX", (qubit - 1, qubit)) for qubit in reversed(range(1, qubits))]


class _JordanWigner:
    """The Hamiltonian with one qubit for each spin orbital; `modes` is spin by orbital."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self.qubits = qubits = hamiltonian.qubits
        if qubits % 2 or qubits > 2 * MAX_ORBITALS:
            raise InputError(
                f"it needs an even number of qubits, {2 * MAX_ORBITALS} at most, not {qubits}"
            )
        layouts = (np.arange(qubits).reshape(-1, 2).T, np.arange(qubits).reshape(2, -1))
        for self.decoder, self.modes in itertools.product(_decoders(qubits), layouts):
            paulis, signs = Circuit.from_gates(self.decoder).conjugate(hamiltonian.paulis)
            flips, phases = paulis.codes() & 1, paulis.codes() >> 1
            # The Majorana operators of mode q that a string holds, given the flips above q.
            second = (phases + flips[:, ::-1].cumsum(axis=1)[:, ::-1] - flips) % 2
            degrees = (second + (second ^ flips)).sum(axis=1)
            if (
                np.isin(degrees, (2, 4)).all()
                and not (flips[:, self.modes[0]].sum(axis=1) % 2).any()
            ):
                self.paulis, self.coefficients = paulis, signs * hamiltonian.coefficients
                return
        raise InputError(
            "the Hamiltonian is not a two-body, spin-conserving operator in the Jordan-Wigner, "
            "Bravyi-Kitaev or parity encoding"
        )

    def integrals(self) -> tuple[Floats, Floats]:
        """Up to a factor: the coefficients of one hop, and of two hops of opposite spin."""
        stim = require("stim")
        terms = dict(zip(self.paulis.labels(), self.coefficients, strict=True))

        def hop(a: int, b: int) -> Any:
            low, high = sorted((a, b))
            letters = "Z" if a == b else "X" + "Z" * (high - low - 1) + "X"
            return stim.PauliString(("I" * low + letters).ljust(self.qubits, "I")) * (
                -1 if a == b else 1
            )

        def coefficient(string: Any) -> float:
            return string.sign.real * terms.get(str(string)[1:].replace("_", "I"), 0.0)

        up, down = (
            [hop(a, b) for a in modes.tolist() for b in modes.tolist()] for modes in self.modes
        )
        size = self.modes.shape[1]
        two_body = np.array([[coefficient(u * d) for d in down] for u in up])
        return np.reshape([coefficient(u) for u in up], (size, size)), (two_body + two_body.T) / 2
