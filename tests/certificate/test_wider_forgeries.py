"""Forged and extreme plans for a sector, for several observables and for rotated circuits."""

from contextlib import nullcontext
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from noisy_oracle import exact_moments
from scipy.sparse import csr_array
from support import dense

import shotcert
from shotcert import CertificateError
from shotcert.certificate.extensions.expansion import expand_parities
from shotcert.certificate.extensions.noise import gate_damping
from shotcert.certificate.verifier import verify_certificate
from shotcert.model.certificate import Certificate, Declared, Problem, Run
from shotcert.model.circuit import Circuit
from shotcert.model.context import Context
from shotcert.model.covariance import BlockCovariance
from shotcert.model.device import Device
from shotcert.model.mps import MatrixProductState
from shotcert.model.observables import Columns
from shotcert.model.paulis import Paulis
from shotcert.model.sector import Sector, Shifts
from shotcert.model.state import State
from shotcert.plans import contents_of

Z = Paulis.from_labels(["Z"])


def one_column(coefficient, model, scale=1.0, cost=1.0, terms=1):
    """The single observable coefficient · Z."""
    table = csr_array([[coefficient]])
    columns = Columns(("a",), table, np.zeros(1), np.array([scale]), "sum")
    problem = Problem(
        columns.envelope(), [Context([0], cost=cost)], model, Z, terms, columns=columns
    )
    return Certificate(problem, [], csr_array([[1.0]]), [Run(0, 2, table, Circuit(), Z)])


def test_a_repeated_parity_does_not_lower_the_error_on_a_noisy_state():
    circuit, parities = Circuit("RY(0.0) 0"), Paulis.from_labels(["Z"] * 4)
    paulis, embedding = expand_parities(circuit, parities)
    context = Context([0], "", 1.0, circuit, parities, embedding)
    state = State(1, np.zeros((1, 1), np.uint64), np.ones((1, 1)), 0.0)
    weights = np.full(4, 0.25)
    problem = Problem(np.ones(1), [context, Context([0])], state, paulis, 1)
    run = Run(0, 100, weights, circuit, parities)
    verdict = verify_certificate(Certificate(problem, [weights, np.zeros(0)], np.ones(1), [run]))
    for weight, error in verdict.errors_if_noisy.items():
        assert error == pytest.approx(((1 - (1 - weight) ** 2) / 100) ** 0.5)


def test_a_block_covariance_that_underflows_is_refused_for_several_observables():
    model = BlockCovariance(np.zeros(1), np.zeros(1, int), np.array([1e-170]))
    with pytest.raises(shotcert.CertificateError, match="too small to compute with"):
        verify_certificate(one_column(1e99, model))


def test_the_upper_bound_of_several_observables_survives_underflow():
    certificate = one_column(1e-299, Declared([np.eye(1)]), scale=1e-29, cost=1e98)
    assert verify_certificate(certificate).upper >= 1e-279


def test_a_ghost_cannot_hide_a_tiny_coefficient():
    with pytest.raises(shotcert.CertificateError, match="a ghost term has a coefficient"):
        verify_certificate(one_column(1e-299, Declared([np.eye(1)]), scale=1e-29, terms=0))


def test_a_term_whose_square_underflows_is_still_planned():
    observables = {"a": {"ZI": 1.0, "XX": 1e-170}, "b": {"IZ": 1.0}}
    plan = shotcert.plan(observables, covariance="mixed", objective="sum", shots=100)
    assert shotcert.verify(plan, observables).upper == pytest.approx(2**0.5)


def in_sector(state, counted, parities):
    """ZI + IZ on the sector of 10, where it is 0."""
    paulis = Paulis.from_labels(["ZI", "IZ"])
    groups = tuple(Paulis.from_labels(group) for group in counted)
    sector = Sector("10", groups, Paulis.from_labels(parities, 2))
    shifts = Shifts(sector, csr_array([[1.0], [1.0]]), np.zeros(1))
    problem = Problem(np.ones(2), [Context([0, 1])], state, paulis, 2, shifts=shifts)
    return Certificate(problem, [np.zeros(0)], np.ones(2))


@pytest.mark.parametrize("is_chain", [False, True])
@pytest.mark.parametrize("symmetry", [([["ZI", "IZ"]], []), ([], ["ZZ"])])
@pytest.mark.parametrize(
    ("vector", "is_outside"),
    [([0, 0.6, 0.8, 0], False), ([1, 0, 0, 0], True), ([0.1, 0.7, 0.7, 0.1], True)],
)
def test_a_stored_state_outside_the_sector_is_refused(is_chain, symmetry, vector, is_outside):
    if is_chain:
        state = MatrixProductState.from_tensors([np.eye(2), np.reshape(vector, (2, 2))])
    else:
        determinants = np.array([[0], [2], [1], [3]], np.uint64)
        state = State(2, determinants, np.array([vector], float), 0.0)
    with (
        pytest.raises(CertificateError, match="outside its sector") if is_outside else nullcontext()
    ):
        verify_certificate(in_sector(state, *symmetry))


@pytest.mark.parametrize("drop_below", [None, 0.1])
@pytest.mark.parametrize(
    ("counted", "parities", "is_conserved"),
    [
        ([["ZIII", "IIZI"], ["IZII", "IIIZ"]], ["ZZZZ"], True),
        ([["ZIII", "IIIZ"], ["IZII", "IIZI"]], [], False),
        ([], ["IZII"], False),  # only the small terms break it
    ],
)
def test_a_sector_that_the_operator_breaks_is_named(drop_below, counted, parities, is_conserved):
    # Particles hop between qubits 0 and 2, and between 1 and 3.
    terms = {"XZXI": 1, "YZYI": 1, "IXZX": 0.05, "IYZY": 0.05, "ZZII": 0.3}
    settings = {"reference": "1100", "covariance": "hf", "pricing": "none", "shots": 100}
    plain = contents_of(shotcert.plan(terms, drop_below=drop_below, **settings)).certificate
    sector = Sector(
        "1100", tuple(map(Paulis.from_labels, counted)), Paulis.from_labels(parities, 4)
    )
    shifts = Shifts(sector, csr_array((len(plain.problem.target), 0)), np.zeros(0))
    verdict = verify_certificate(replace(plain, problem=replace(plain.problem, shifts=shifts)))
    assert ("does NOT conserve" not in " ".join(verdict.scope)) == is_conserved


def test_the_scope_gives_the_bias_that_depolarising_causes_in_a_sector(tmp_path):
    terms = {"ZI": 1.0, "IZ": 0.5, "ZZ": 2.0, "XX": 0.3, "YY": 0.3}
    plan = shotcert.plan(terms, reference="10", sector=True, pricing="none", shots=1000)
    shotcert.export(plan, tmp_path, format="stim")
    bias = abs(exact_moments(tmp_path, np.eye(4) / 4)[0][0] - np.trace(dense(terms)).real / 4)
    (line,) = [line for line in plan.verdict.scope if "maximally mixed" in line]
    assert 0.1 < bias <= float(line.split(" · w")[0].split()[-1]) <= 1.02 * bias


def test_what_the_witness_leaks_to_a_context_and_to_the_shifts_is_added(monkeypatch):
    # The second score has no variance, so the witness's 1e-10 on it is a leak as well.
    certificate = in_sector(Declared([np.diag([1.0, 0.0])]), [["ZI", "IZ"]], [])
    problem = replace(certificate.problem, target=np.array([1.0, 0.0]))
    run = Run(0, 2, problem.target, Circuit(), problem.paulis)
    forged = Certificate(problem, [problem.target], np.array([0.5, 1e-10]), [run])
    monkeypatch.setattr("shotcert.certificate.verifier.constrained", lambda _, y: (y, 1e-10))
    assert verify_certificate(forged).lower == pytest.approx(1 - 2e-10 * 1e6 / 0.5, rel=1e-6)


@pytest.mark.parametrize("error", [0.011, 0.013, 0.017])
def test_the_bias_covers_the_rounding_of_a_device_s_corrections(error):
    device, paulis = Device(np.zeros((2, 2)), error), Paulis.from_labels(["ZZ"])
    circuit = Circuit("\n".join(["CZ 0 1"] * 2000))
    state = State(2, np.zeros((1, 1), np.uint64), np.ones((1, 1)), 0.0)
    problem = Problem(np.ones(1), [Context([0], circuit=circuit)], state, paulis, 1, device=device)
    weights = 1 / gate_damping(device, circuit, paulis)
    runs = [Run(0, 2, weights, circuit, paulis)]
    verdict = verify_certificate(Certificate(problem, [np.ones(1)], np.ones(1), runs))
    exact = Fraction(weights[0]) * (1 - 4 * Fraction(error) / 3) ** 2000
    assert float(abs(exact - 1)) <= verdict.bias < 1e-9
