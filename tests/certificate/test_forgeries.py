"""Plans built to slip a false bound past the allowances for rounding."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_matrix

import shotcert
from shotcert.certificate.covariances import state_covariance
from shotcert.certificate.extensions.expansion import expand_parities
from shotcert.certificate.verifier import verify_certificate
from shotcert.model.arrays import pack
from shotcert.model.certificate import Certificate, ClassClaim, Declared, PilotData, Problem, Run
from shotcert.model.circuit import Circuit
from shotcert.model.context import Context
from shotcert.model.covariance import BlockCovariance
from shotcert.model.paulis import Paulis
from shotcert.model.state import State


def forged(target, contexts, model, witness, **more):
    """Context 0 is plain, and measures the whole target."""
    if isinstance(model, list):
        model = Declared([np.array(matrix, float) for matrix in model])
    problem = Problem(np.array(target, float), contexts, model, **more)
    fragments = [problem.target[contexts[0].terms], *[np.zeros(0)] * (len(contexts) - 1)]
    return Certificate(problem, fragments, np.array(witness, float), [Run(0, 2, fragments[0])])


def lower(*arguments):
    return verify_certificate(forged(*arguments)).lower


def scored(terms, embedding):
    return Context(terms, embedding=np.array(embedding, float))


@pytest.mark.parametrize("spare", [0, 1e5, 1e100])
def test_an_irrelevant_witness_entry_does_not_hide_a_broken_range(spare):
    # Two nearly parallel directions are free, so Φ = 0.
    covariances = [np.outer(v, v) for v in ([1, -1], [1 + 2**-24, -1])]
    assert lower([0, 1, 0], [Context([0, 1])] * 2, covariances, [1, -1, spare]) == 0


@pytest.mark.parametrize("unit", [1, 1e-12, 1e-250])
def test_the_unit_of_a_score_does_not_hide_a_broken_range(unit):
    contexts = [Context([0]), scored([0], [[unit]])]
    assert lower([1, 0], contexts, [[[1]], [[0]]], [1e-100, 1]) == 0
    assert lower([1], contexts, [[[1]], [[0]]], [1]) == 0


def test_a_score_that_rounds_to_zero_still_has_a_price():
    # Context 1 reads (1e-17, 1, -1) and context 2 reads (0, 1, -1), both almost for free.
    contexts = [Context([0]), scored([0, 1, 2], [[1e-17], [1], [-1]]), scored([1, 2], [[1], [-1]])]
    covariances = [[[1]], [[1e-100]], [[1e-100]]]
    assert lower([1, 0, 0], contexts, covariances, [1, 1, 1]) <= 2e-33


@pytest.mark.parametrize("small", [2.0**-18, 2.0**-20, 2.0**-21])
def test_a_small_eigenvalue_does_not_tilt_the_null_space(small):
    root = np.array([[1, 2, -3], [small, -small, 0]])
    covariance = root.T @ root  # exact, and (1, 1, 1) is in its null space
    scale = np.sqrt(covariance.diagonal())
    witness = scale * np.linalg.eigh(covariance / np.outer(scale, scale))[1][:, 1]
    # So Φ = 0, by a schedule that is far within reach.
    contexts, matrices = [Context([0, 1, 2])], [covariance]
    assert lower([1, 1, 1], contexts, matrices, witness) == 0
    for weight in (1e-2, 1e-4):
        mixed = covariance[0] + weight * witness
        assert lower([1, 1, 1], contexts, matrices, mixed) == 0


def test_a_price_that_underflows_is_not_zero():
    blocks = BlockCovariance(np.ones(3), np.arange(3), np.zeros(3))
    contexts = [Context([0], cost=1e-62), Context([1], cost=1e20), Context([0], cost=1e-98)]
    assert lower([1, 0, 0], contexts, blocks, [1e-170, 1e-129, 1]) <= 1.001e-49


def test_a_deviation_that_underflows_is_not_zero():
    certificate = forged([1e-280], [Context([0], cost=1e98)], [[[1e-100]]], [0])
    assert verify_certificate(certificate).upper >= 1e-281


def test_many_small_amplitudes_are_not_rounded_away():
    count, qubits = 2000, 20
    bits = np.zeros((count + 1, qubits), np.uint8)
    bits[1:, 0], bits[1:, 1:12] = 1, np.arange(count)[:, None] >> np.arange(11) & 1
    state = State(qubits, pack(bits), np.array([[1, *[7e-9] * count]]))
    flips = [f"{n:08b}".replace("0", "I").replace("1", "X") for n in range(1, 30)]
    paulis = Paulis.from_labels(["Z" + "I" * 19, *("I" * 12 + flip for flip in flips)])
    assert state_covariance(state, paulis)[0, 0] == pytest.approx(4 * count * 49e-18, abs=4e-15)


def test_a_repair_map_states_how_well_it_meets_the_target():
    contexts = [Context([0]), scored([0], [[2]])]
    certificate = forged([1], contexts, [[[1]], [[1]]], [1], repair=csr_matrix([[1.0], [0]]))
    assert "repair map" in " ".join(verify_certificate(certificate).scope)
    empty = Problem(np.zeros(1), [], Declared([]), repair=csr_matrix((0, 1)))
    with pytest.raises(shotcert.CertificateError, match="repair map"):
        verify_certificate(Certificate(empty, [], np.zeros(1)))


def test_a_bias_that_rivals_the_error_bar_is_stated():
    honest = forged([1e12, 1], [Context([0, 1])], [np.diag([0, 1])], [0, 1])
    dropped = replace(honest, runs=[Run(0, 2, np.array([1e12, 0]))])
    assert "off by up to 1" in " ".join(verify_certificate(dropped).scope)


def piloted(labels, delta):
    paulis = Paulis.from_labels(labels)
    contexts = [Context(np.arange(len(labels)), circuit=Circuit())]
    model = PilotData(paulis, contexts, [{"0" * paulis.qubits: 9}], 1, delta, "relative")
    problem = Problem(np.zeros(len(labels)), contexts, model, paulis, len(labels))
    return Certificate(problem, [np.zeros(0)], problem.target, landscape=ClassClaim("fc", 1))


def test_confidence_is_never_rounded_up_to_certainty():
    assert "at least 1 - 1e-15" in " ".join(verify_certificate(piloted(["Z"], 1e-15)).scope)


def test_small_files_cannot_ask_for_all_the_memory(monkeypatch):
    monkeypatch.setattr("shotcert.model.limits.available_memory", lambda: 0)
    labels = [f"{n:012b}".replace("0", "I").replace("1", "Z") for n in range(1, 4096)]
    with pytest.raises(shotcert.InputError, match="memory"):
        expand_parities(Circuit(), Paulis.from_labels(labels))
    with pytest.raises(shotcert.InputError, match="memory"):
        verify_certificate(piloted(labels, 0.1))
    turns = Circuit("\n".join(f"RY(0.5) {qubit}" for qubit in range(15)))
    with pytest.raises(shotcert.InputError, match="memory"):
        expand_parities(turns, Paulis.from_labels(["Z" * 4096]))


def test_tiny_rotations_cannot_add_up_unseen():
    with pytest.raises(shotcert.CertificateError, match="too small"):
        expand_parities(Circuit("\n".join(["RY(9e-16) 0"] * 1500)), Paulis.from_labels(["Z"]))
