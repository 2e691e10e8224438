"""Density matrices and gradients, against OpenFermion's sparse matrices."""

import itertools

import numpy as np
import pytest
from support import dense, random_vector

import shotcert

openfermion = pytest.importorskip("openfermion")

from shotcert.integrations.openfermion import DensityMatrix, commutators, to_hamiltonian  # noqa: E402


def mean(operator, vector):
    return np.vdot(vector, openfermion.get_sparse_operator(operator, 4) @ vector)


def exact_values(observables, vector):
    return {
        name: np.vdot(vector, dense(o.terms()) @ vector).real for name, o in observables.items()
    }


def expected_matrix(particles, vector):
    creates, matrix = (1,) * particles + (0,) * particles, np.zeros((4,) * 2 * particles, complex)
    for modes in itertools.product(range(4), repeat=2 * particles):
        matrix[modes] = mean(
            openfermion.FermionOperator(tuple(zip(modes, creates, strict=True))), vector
        )
    return matrix


@pytest.mark.parametrize("particles", [1, 2])
def test_a_complex_density_matrix_is_estimated_in_openfermions_convention(particles):
    vector, rdm = random_vector(np.random.default_rng(0), 4), DensityMatrix(4, particles)
    expected = expected_matrix(particles, vector)
    assert rdm.array(exact_values(rdm.observables, vector)) == pytest.approx(expected)
    plan = shotcert.plan(rdm.observables, state=vector, precision=0.01, rounds=1)
    result = shotcert.estimate(plan, shotcert.simulate(plan, seed=0))
    miss, errors = rdm.array(result) - expected, rdm.errors(result)
    assert (np.abs(miss.real) <= 4 * errors.real + 1e-12).all()
    assert (np.abs(miss.imag) <= 4 * errors.imag + 1e-12).all()


@pytest.mark.parametrize("encoding", ["jw", "bk", "parity"])
def test_the_density_matrices_give_the_energy_in_each_encoding(encoding):
    random = np.random.default_rng(1)
    one, two = random.normal(size=(4, 4)), random.normal(size=(4,) * 4)
    one, two = one + one.T, two + two.transpose(3, 2, 1, 0)
    operator = to_hamiltonian(openfermion.InteractionOperator(0.0, one, two), encoding=encoding)
    vector, energy = random_vector(random, 4), 0.0
    for particles, tensor in ((1, one), (2, two)):
        rdm = DensityMatrix(4, particles, encoding=encoding, real=True)
        energy += (tensor * rdm.array(exact_values(rdm.observables, vector))).sum()
    assert energy == pytest.approx(np.vdot(vector, dense(operator.terms()) @ vector).real)


def test_conserving_spin_leaves_the_entries_that_can_be_non_zero():
    assert len(DensityMatrix(8, real=True, conserve_spin=True).observables) == 178


def test_commutators_are_the_slopes_of_the_energy():
    from scipy.linalg import expm

    double = openfermion.FermionOperator("2^ 3^ 1 0")
    pool = {
        "double": double - openfermion.hermitian_conjugated(double),
        "pauli": openfermion.QubitOperator("X0 X1 X2 Y3"),
    }
    vector = random_vector(np.random.default_rng(2), 4)
    matrix = dense(shotcert.read_hamiltonian("h2").terms())
    slopes = exact_values(commutators("h2", pool), vector)
    for name, generator in (("double", pool["double"]), ("pauli", 1j * pool["pauli"])):
        step = 1e-5 * openfermion.get_sparse_operator(generator, 4).toarray()
        after, before = (
            np.vdot(moved := expm(s) @ vector, matrix @ moved).real for s in (step, -step)
        )
        assert slopes[name] == pytest.approx((after - before) / 2e-5, abs=1e-8)
    with pytest.raises(shotcert.InputError, match="pool member 0: it is neither"):
        commutators("h2", [double])
