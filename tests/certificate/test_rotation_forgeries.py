"""Orbital rotations that no planner would write, against dense matrices."""

from dataclasses import replace
from fractions import Fraction
from functools import reduce

import numpy as np
import pytest

import shotcert
from shotcert.certificate.extensions.embeddings import check_arithmetic
from shotcert.certificate.extensions.rotations import read_rotation
from shotcert.certificate.verifier import verify_certificate
from shotcert.errors import CertificateError
from shotcert.model import rotation
from shotcert.model.certificate import Certificate, Problem, Run
from shotcert.model.circuit import Circuit, Gate
from shotcert.model.context import Context
from shotcert.model.paulis import Paulis
from shotcert.model.rotation import family_matrices, mode_sets
from shotcert.model.state import State

LETTERS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}
ODD_ANGLES = [0.0, -0.0, 4.0, -4.0, np.pi, np.pi / 2, 1e-7, -5e-324]
SHOTS = 100


def dense(label):
    return reduce(np.kron, [LETTERS[letter] for letter in label])


def unitary(circuit, qubits):
    def on(qubit, letter):
        return dense("I" * qubit + letter + "I" * (qubits - qubit - 1))

    total = one = np.eye(2**qubits)
    for name, (a, *rest), angle in circuit.gates():
        if name == "H":
            gate = (on(a, "X") + on(a, "Z")) / 2**0.5
        elif name == "RY":
            gate = np.cos(angle / 2) * one - 1j * np.sin(angle / 2) * on(a, "Y")
        else:
            gate = (one + on(a, "Z") + (one - on(a, "Z")) @ on(rest[0], name[1])) / 2
        total = gate @ total
    return total


def odd_rotation(random, size):
    """Any decoder, the modes on any qubits, and some angles at the edges of what is allowed."""
    qubits = 2 * size
    modes = random.permutation(qubits).tolist()
    gates = [
        Gate(str(random.choice(["CX", "CZ"])), tuple(random.permutation(qubits)[:2].tolist()))
        for _ in range(6)
    ]
    for turn in range(4 * (size - 1)):
        mode = turn % 2 * size + random.integers(size - 1)
        a, b = modes[mode : mode + 2]
        angle = random.choice(ODD_ANGLES) if turn % 3 == 2 else random.uniform(-4, 4)
        frame = [Gate("H", (a,)), Gate("CX", (a, b))]
        gates += [*frame, Gate("RY", (a,), angle), Gate("RY", (b,), angle), *frame[::-1]]
    unit = np.eye(qubits, dtype=int)[modes]
    bits = np.vstack([unit[sets].sum(axis=1) for sets in mode_sets(size)])
    return Circuit.from_gates(gates), Paulis.diagonal(bits)


def state_of(random, qubits, kind, depolarize):
    if kind == "determinant":
        state = State.from_determinants({"".join(random.choice(["0", "1"], qubits)): 1j})
    else:
        rows = random.normal(size=(2**qubits, 2, 2)) @ [1, 1j]
        state = State.from_array(rows @ rows.conj().T / np.vdot(rows, rows).real)
    return replace(state, depolarize=depolarize)


def density(state, extra=0.0):
    vectors, kept = state.vectors(), (1 - state.depolarize) * (1 - extra)
    return (
        kept * vectors.T @ vectors.conj() + (1 - kept) * np.eye(2**state.qubits) / 2**state.qubits
    )


def spread(operator, rho):
    centred = operator - np.trace(rho @ operator) * np.eye(len(rho))
    return abs(np.trace(rho @ centred @ centred)) ** 0.5


def one_rotation(seed, size, kind, depolarize):
    """H is one score of a rotation, so Φ is its deviation. Every string has a context as well."""
    random = np.random.default_rng(seed)
    circuit, parities = odd_rotation(random, size)
    rotation = read_rotation(circuit, parities)
    paulis, weights = rotation.encoding.strings, random.normal(size=len(parities))
    turn = unitary(circuit, 2 * size)
    operator = turn.conj().T @ np.tensordot(weights, [*map(dense, parities.labels())], 1) @ turn
    strings = np.array([*map(dense, paulis.labels())])
    target = np.einsum("kij,ji->k", strings, operator).real / len(turn)
    state = state_of(random, 2 * size, kind, depolarize)
    rho = density(state)
    centred = operator - np.trace(rho @ operator) * np.eye(len(rho))
    witness = np.einsum("kij,ji->k", strings, centred @ rho).real  # each string's covariance with H
    terms = np.arange(len(paulis))
    contexts = [Context(terms, circuit=circuit, parities=parities, embedding=rotation)]
    contexts += [Context(np.array([term])) for term in terms]
    problem = Problem(target, contexts, state, paulis, len(paulis))
    fragments = [weights] + [np.empty(0)] * len(terms)
    runs = [Run(0, SHOTS, weights, circuit, parities)]
    return Certificate(problem, fragments, witness, runs), operator


@pytest.mark.parametrize("depolarize", [0.0, 0.01, 1.0])
@pytest.mark.parametrize("kind", ["determinant", "mixed"])
@pytest.mark.parametrize("size", [1, 2, 3])
def test_the_bracket_and_the_error_bars_are_those_of_dense_matrices(size, kind, depolarize):
    certificate, operator = one_rotation(size, size, kind, depolarize)
    verdict, state = verify_certificate(certificate), certificate.problem.model
    phi = spread(operator, density(state))
    assert phi - 1e-4 <= verdict.lower <= phi + 1e-13
    assert phi - 1e-13 <= verdict.upper <= phi + 1e-4
    for extra, error in {0.0: verdict.predicted_error, **verdict.errors_if_noisy}.items():
        expected = spread(operator, density(state, extra)) / SHOTS**0.5
        assert error == pytest.approx(expected, abs=1e-5)


def test_a_slip_in_the_shared_arithmetic_is_seen(monkeypatch):
    certificate, _ = one_rotation(5, 2, "determinant", 0.01)
    check_arithmetic(certificate.problem.contexts)
    # Permanents for determinants: both products still agree with each other.
    monkeypatch.setattr(rotation, "family_matrices", lambda u, _: family_matrices(u, 1.0))
    with pytest.raises(shotcert.CertificateError, match="arithmetic of orbital rotations"):
        check_arithmetic(certificate.problem.contexts)


def test_no_gate_of_a_rotation_can_be_left_out():
    certificate, _ = one_rotation(5, 2, "determinant", 0.01)
    first, *others = certificate.problem.contexts
    gates = first.circuit.gates()
    for place in range(len(gates)):
        circuit = Circuit.from_gates(gates[:place] + gates[place + 1 :])
        problem = replace(certificate.problem, contexts=[replace(first, circuit=circuit), *others])
        runs = [replace(certificate.runs[0], circuit=circuit)]
        with pytest.raises(CertificateError, match="the circuit of context 0"):
            verify_certificate(replace(certificate, problem=problem, runs=runs))


def test_a_rotation_cannot_list_a_term_twice():
    certificate, _ = one_rotation(6, 2, "determinant", 0.01)
    first, *others = certificate.problem.contexts
    twice = replace(first, terms=np.append(first.terms[:-1], 0))
    problem = replace(certificate.problem, contexts=[twice, *others])
    with pytest.raises(CertificateError, match="does not read the terms"):
        verify_certificate(replace(certificate, problem=problem))


def test_a_rigorous_check_gains_nothing_from_the_rounding_of_a_rotation():
    """Any rotation reads one spin's total Z exactly, so Φ = √3 on the maximally mixed state."""
    pytest.importorskip("flint")
    certificate, _ = one_rotation(2, 3, "determinant", 1.0)
    rotated, *others = certificate.problem.contexts
    embedding, random = np.asarray(rotated.embedding), np.random.default_rng(0)
    fragment = np.append(np.ones(3), np.zeros(rotated.width - 3))
    target, hops = np.round(embedding @ fragment), embedding[:9, :3]
    as_exact, unseen = np.vectorize(Fraction), np.linalg.svd(hops)[0][:, 3:]

    def aimed():
        """A witness that only the rounding of the embedding sees, and the bound that it forges."""
        witness = unseen @ random.normal(size=6)
        witness -= hops @ (as_exact(witness) @ as_exact(hops)).astype(float)
        seen = as_exact(witness) @ as_exact(hops)
        return abs(float(as_exact(witness) @ as_exact(target[:9]))) / float(
            seen @ seen
        ) ** 0.5, witness

    forged, witness = max((aimed() for _ in range(200)), key=lambda pair: pair[0])
    contexts = [rotated, *(replace(context, cost=1e40) for context in others)]
    certificate = replace(
        certificate,
        problem=replace(certificate.problem, target=target, contexts=contexts),
        fragments=[fragment, *certificate.fragments[1:]],
        witness=np.pad(witness, (0, len(target) - 9)),
        runs=[replace(certificate.runs[0], weights=fragment)],
    )
    verdict = verify_certificate(certificate, rigorous=True)
    assert forged > 2 and verdict.lower <= 3**0.5 <= verdict.upper
    assert not any("no tolerance" in line for line in verdict.scope)
