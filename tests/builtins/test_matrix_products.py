"""Matrix product states against dense vectors: the kernel, the verifier, the sampler and DMRG."""

from dataclasses import replace
from functools import reduce
from types import SimpleNamespace

import numpy as np
import pytest
from lattice_models import half_filling, heisenberg, hubbard
from support import dense, pauli_matrix, random_terms

import shotcert
from shotcert.adapters.sources import as_state
from shotcert.certificate.extensions.mps import check_tensors, mps_gram
from shotcert.certificate.verifier import verify_certificate
from shotcert.execution.mps_sampling import sample_mps
from shotcert.execution.simulation import probabilities
from shotcert.kernels.covariance import mps_moments
from shotcert.kernels.runtime.blas_threads import serial_blas
from shotcert.planning.pricing.ghosts import ghosts_pay
from shotcert.planning.solving.covariance_cache import Covariances
from shotcert.plans import contents_of
from shotcert.toolkit import Circuit, CovarianceRequest, MatrixProductState, Paulis, load_plugin


@pytest.fixture(autouse=True)
def one_thread():
    """As in the planner: on DMRG's small matrices, BLAS's threads only get in the way."""
    with serial_blas():
        yield


def random_tensors(random, qubits, bond=3, is_complex=True):
    bonds = [1, *[bond] * (qubits - 1), 1]
    shapes = [(bonds[site], 2, bonds[site + 1]) for site in range(qubits)]
    tensors = [random.normal(size=shape) for shape in shapes]
    return [t + 1j * random.normal(size=t.shape) for t in tensors] if is_complex else tensors


def vector_of(tensors):
    vector = reduce(lambda a, b: np.tensordot(a, b, 1), tensors).ravel()
    return vector / np.linalg.norm(vector)


def local_labels(random, qubits, count):
    labels = ["I" * qubits]
    for first in random.integers(qubits, size=count):
        letters = "".join(random.choice(list("IXYZ"), random.integers(1, qubits - first + 1)))
        labels.append(("I" * first + letters).ljust(qubits, "I"))
    return labels


def dense_gram(labels, vector):
    images = np.array([pauli_matrix(label) @ vector for label in labels])
    return (images.conj() @ images.T).real


def prepared(name, terms, **request):
    hamiltonian = shotcert.Hamiltonian.from_terms(terms)
    return load_plugin("covariance", name).prepare(CovarianceRequest(hamiltonian, **request))


def energy(terms, state):
    (vector,) = state.vectors()
    return np.vdot(vector, dense(terms) @ vector).real


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("qubits", [1, 2, 7])
def test_the_kernel_and_the_verifier_match_dense_vectors(qubits, is_complex, monkeypatch):
    random = np.random.default_rng(qubits)
    tensors, labels = (
        random_tensors(random, qubits, 3, is_complex),
        local_labels(random, qubits, 60),
    )
    state, paulis = MatrixProductState.from_tensors(tensors), Paulis.from_labels(labels)
    expected = dense_gram(labels, vector_of(tensors))
    gram, error = mps_gram(state, paulis)
    assert np.abs(gram - expected).max() <= error < 1e-12
    for held, pairs in (2**24, 2**21), (50, 200):  # whole, then in many blocks
        monkeypatch.setattr(mps_moments, "_HELD", held)
        monkeypatch.setattr(mps_moments, "_PAIRS", pairs)
        assert np.allclose(mps_moments.mps_pair_moments(state, paulis, paulis), expected)
        cross = mps_moments.mps_pair_moments(state, paulis[:25], paulis[25:])
        assert np.allclose(cross, expected[:25, 25:])


def test_correlations_past_64_qubits():
    copy = np.zeros((2, 2, 2))
    copy[0, 0, 0] = copy[1, 1, 1] = 1
    ghz = MatrixProductState.from_tensors([np.eye(2), *[copy] * 68, np.eye(2)])
    labels = ["Z" + "I" * 69, "I" * 69 + "Z", "X" * 70, "YY" + "X" * 68, "I" * 70]
    expected = [[1, 1, 0, 0, 0]] * 2 + [[0, 0, 1, -1, 1], [0, 0, -1, 1, -1], [0, 0, 1, -1, 1]]
    paulis = Paulis.from_labels(labels)
    assert np.allclose(mps_gram(ghz, paulis)[0], expected)
    assert np.allclose(mps_moments.mps_pair_moments(ghz, paulis, paulis), expected)


def test_the_verifier_refuses_tensors_outside_canonical_form():
    good = MatrixProductState.from_tensors(random_tensors(np.random.default_rng(0), 4, 2)).tensors
    gauge = np.array([[1, 1], [1, 1 + 1e-7]])  # the same state, with ruinous rounding
    regauged = (good[0] @ gauge, np.tensordot(np.linalg.inv(gauge), good[1], 1), *good[2:])
    single = tuple(tensor.astype(np.complex64) for tensor in good)
    scaled, broken = (good[0] * 1.001, *good[1:]), (good[0] * np.nan, *good[1:])
    for tensors in regauged, single, scaled, broken, good[1:], good[:-1], ():
        with pytest.raises(shotcert.CertificateError):
            check_tensors(MatrixProductState(tensors))


def test_a_plan_on_tensors_equals_one_on_their_vector(tmp_path):
    random = np.random.default_rng(1)
    tensors, terms = random_tensors(random, 5), random_terms(random, 5, 25)
    np.savez(tmp_path / "state.npz", *tensors)
    plan = shotcert.plan(terms, state=tmp_path / "state.npz", pricing="none")
    plan.save(path := tmp_path / "plan.json")
    verdict = shotcert.verify(path)
    on_vector = shotcert.plan(terms, state=vector_of(tensors), pricing="none")
    assert verdict.lower <= on_vector.upper and on_vector.lower <= verdict.upper
    assert verdict.gap < 1e-5
    certificate = contents_of(plan).certificate
    model = certificate.problem.model
    shrunk = replace(model, tensors=(0.9 * model.tensors[0], *model.tensors[1:]))
    forged = replace(certificate, problem=replace(certificate.problem, model=shrunk))
    with pytest.raises(shotcert.CertificateError, match="right-canonical"):
        verify_certificate(forged)


@pytest.mark.parametrize(
    ("tensors", "message"),
    [
        ([np.ones((1, 2, 2)), np.ones((3, 2, 1))], "tensor 1 has the shape"),
        ([np.ones((1, 2, 2)), np.full((2, 2, 1), np.inf)], "finite"),
        ([np.ones((1, 2, 2)), np.zeros((2, 2, 1))], "zero"),
        ([np.ones((1, 2, 1))] * 3, "3 qubits"),
    ],
)
def test_bad_tensors_are_refused(tensors, message):
    with pytest.raises(shotcert.InputError, match=message):
        as_state(tensors, 2)


@pytest.mark.parametrize("text", ["H 0\nS_DAG 1\nRY(0.7) 1\nRZ(0.3) 2\nH 2", "CX 3 0\nCZ 1 3\nH 3"])
def test_samples_follow_the_dense_distribution(text):
    if "C" in text:
        pytest.importorskip("quimb")
    random = np.random.default_rng(2)
    tensors, shots = random_tensors(random, 4), 40_000
    table = sample_mps(MatrixProductState.from_tensors(tensors), Circuit(text), shots, random)
    chances = probabilities(vector_of(tensors)[None], Circuit(text), 0.0)
    seen = np.bincount(table @ [8, 4, 2, 1], minlength=16)
    assert (np.abs(seen - shots * chances) < 4.5 * np.sqrt(shots * chances) + 1).all()


def test_the_libraries_own_states_are_read():
    networks, tenpy = pytest.importorskip("quimb.tensor"), pytest.importorskip("tenpy")
    theirs = networks.MPS_rand_state(5, 3, seed=0, dtype=complex)
    assert abs(np.vdot(as_state(theirs, 5).vectors(), theirs.to_dense())) == pytest.approx(1)
    sites = [tenpy.SpinHalfSite("Sz", sort_charge=True)] * 3
    psi = tenpy.MPS.from_product_state(sites, ["up", "up", "down"], unit_cell_width=3)
    assert abs(as_state(psi, 3).vectors()[0, 0b001]) == pytest.approx(1)


def test_dmrg_finds_a_complex_ground_state():
    pytest.importorskip("tenpy")
    terms = heisenberg(1, 6) | {"XYIIII": 0.4, "IIYIII": 0.3, "IZIIXI": -0.2}
    found = prepared("mps", terms)
    assert energy(terms, found.state) == pytest.approx(np.linalg.eigvalsh(dense(terms))[0])
    assert "DMRG" in found.description and not found.remarks


def test_a_reference_fixes_the_particle_numbers():
    pytest.importorskip("tenpy")
    terms = hubbard(2, 2)
    bits = np.arange(256)[:, None] >> np.arange(8)[::-1] & 1
    half = (bits[:, ::2].sum(axis=1) == 2) & (bits[:, 1::2].sum(axis=1) == 2)
    lowest = np.linalg.eigvalsh(dense(terms)[np.ix_(half, half)])[0]
    assert lowest > np.linalg.eigvalsh(dense(terms))[0] + 1
    state = prepared("mps", terms, reference=half_filling(2, 2)).state
    assert energy(terms, state) == pytest.approx(lowest, abs=1e-5)


def test_auto_takes_dmrg_only_once_it_converges():
    pytest.importorskip("tenpy")
    chain = heisenberg(1, 18)
    assert prepared("auto", chain, bond_dimension=12).description.startswith("mps")
    assert "did not converge" in prepared("auto", chain, bond_dimension=2).remarks[0]
    assert "not converged" in prepared("mps", chain, bond_dimension=2).remarks[0]


def test_ghosts_cut_a_chains_variance_by_more_than_half():
    terms = heisenberg(1, 8)
    plain = shotcert.plan(terms, ghosts=False)
    assert shotcert.plan(terms, ghosts=True, rounds=3).upper ** 2 < plain.upper**2 / 2


def test_a_given_depolarisation_is_kept():
    pytest.importorskip("tenpy")
    state = MatrixProductState.from_tensors(random_tensors(np.random.default_rng(3), 3))
    noisy = prepared("mps", heisenberg(1, 3), state=replace(state, depolarize=0.1))
    assert noisy.state.depolarize == 0.1


def test_ghosts_pay_on_a_lattice_with_a_correlated_state():
    def pays(terms, model):
        hamiltonian = shotcert.Hamiltonian.from_terms(terms)
        covariances = Covariances(prepared(model, terms), hamiltonian.paulis)
        return ghosts_pay(
            SimpleNamespace(hamiltonian=hamiltonian, covariances=covariances, columns=None)
        )

    chain = heisenberg(1, 6)
    assert pays(chain, "exact") and not pays(chain, "hf") and not pays(chain, "mixed")
    assert not pays(shotcert.read_hamiltonian("h2").terms(), "exact")
