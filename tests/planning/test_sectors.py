"""Symmetry sectors: found in any encoding, checked without listing, and unbiased only inside."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lattice_models import heisenberg
from noisy_oracle import exact_moments
from support import dense, density, pauli_matrix

import shotcert
from shotcert.certificate.extensions.sector import SectorSums
from shotcert.certificate.verifier import verify_certificate
from shotcert.model.arrays import pack, row_reduce
from shotcert.model.sector import Sector
from shotcert.planning.setup.symmetries import find_sector
from shotcert.plans import contents_of
from shotcert.toolkit import Circuit, Paulis

CHAIN = {"hamiltonian": heisenberg(1, 6), "reference": "010101", "sector": True, "rounds": 2}


def members(sector):
    bits = np.arange(2**sector.qubits)[:, None] >> np.arange(sector.qubits)[::-1] & 1
    return np.flatnonzero(sector.holds(pack(bits.astype(np.uint8))))


def state_inside(plan, seed):
    inside, vector = (
        members(contents_of(plan).problem.shifts.sector),
        np.zeros(2**plan.qubits, complex),
    )
    vector[inside] = np.random.default_rng(seed).normal(size=(len(inside), 2)) @ (1, 1j)
    return density(vector / np.linalg.norm(vector))


@pytest.mark.parametrize("gates", ["", "CX 0 1\nCX 1 3\nCX 2 3\nCX 4 5\nCX 3 7\nCX 5 7\nCX 6 7"])
def test_the_sector_is_what_the_hamiltonian_connects_in_any_encoding(gates):
    from scipy.sparse.csgraph import breadth_first_order

    plain = shotcert.read_hamiltonian("h2_631g")
    paulis, signs = Circuit(gates).conjugate(plain.paulis)
    operator = shotcert.Hamiltonian(paulis, signs * plain.coefficients)
    reference = "10000000" if gates else "11000000"
    sector = find_sector(operator, reference)
    links = np.abs(dense(operator.terms())) > 1e-9
    assert [len(group) for group in sector.counted] == [4, 4] and len(sector.parities) == 1
    assert list(members(sector)) == sorted(
        breadth_first_order(links, int(reference, 2), False, False)
    )


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6))
def test_the_sums_are_those_of_listing_the_sector(seed):
    random = np.random.default_rng(seed)
    rows = random.integers(2, size=(12, 5)).astype(np.uint8)
    rows = rows[row_reduce(rows.T.copy())]
    counted = tuple(
        Paulis.diagonal(part) for part in (rows[:3], rows[3 : random.integers(3, 6)]) if len(part)
    )
    parities = Paulis.diagonal(random.integers(2, size=(random.integers(3), 5)))
    sector = Sector("".join(random.choice(["0", "1"], 5)), counted, parities)
    inside = members(sector)
    mask = f"{random.choice(inside) ^ random.choice([*inside, random.integers(32)]):05b}"
    labels = [
        "".join(random.choice(list("XY" if x == "1" else "IZ")) for x in mask) for _ in range(6)
    ]
    blocks = np.array([pauli_matrix(label)[np.ix_(inside, inside)].ravel() for label in labels])
    gram = SectorSums(sector).gram(Paulis.from_labels(labels)).astype(float)
    listed = (blocks.conj() @ blocks.T).real
    assert gram * listed[0, 0] == pytest.approx(listed * gram[0, 0]) and gram.any() == listed.any()


@pytest.mark.parametrize(
    "options",
    [
        {"contexts": "qwc"},
        {"covariance": "hf"},
        {"covariance": "mixed"},
        {"ghosts": True, "rounds": 4},
        {"max_circuits": 3},
        {"device": {"readout": 0.02, "gates": 0.01}, "rounds": 1},
    ],
    ids=str,
)
def test_unbiased_inside_and_never_dearer(options, tmp_path):
    shotcert.plan(**CHAIN | {"ghosts": False} | options).save(tmp_path / "p")
    plan = shotcert.Plan.load(tmp_path / "p")
    rho = state_inside(plan, 0)
    for jobs in (None, 2):
        shotcert.export(plan, tmp_path / "out", format="stim", jobs=jobs)
        (mean,) = exact_moments(tmp_path / "out", rho, options.get("device"))[0]
        assert mean == pytest.approx(np.trace(dense(CHAIN["hamiltonian"]) @ rho).real, abs=1e-10)
    assert plan.gap < 1e-4 and any("ONLY" in line for line in plan.verdict.scope)
    # Two searches for ghosts differ by some percent with their luck, so only one plan has them.
    free = shotcert.plan(**CHAIN | options | {"sector": False, "ghosts": False})
    assert plan.upper < 1.02 * free.upper


def test_the_bracket_holds_a_second_solvers_optimum():
    cvxpy = pytest.importorskip("cvxpy")
    from scipy.linalg import null_space
    from support import dense_covariance

    plan = shotcert.plan("h2", sector=True, contexts="qwc", depolarize=0.05, pricing="none")
    stored = contents_of(plan).problem
    inside, rho = members(stored.shifts.sector), density(stored.model.vectors()[0], 0.05)
    blocks = np.array(
        [
            pauli_matrix(p)[np.ix_(inside, inside)].ravel().real
            for p in [*stored.paulis.labels(), "IIII"]
        ]
    )
    free = null_space(blocks.T)[:-1]
    total, cost = free @ cvxpy.Variable(free.shape[1]), 0
    for context in stored.contexts:
        fragment = cvxpy.Variable(context.width)
        root = np.linalg.cholesky(dense_covariance(stored.paulis[context.terms].labels(), rho)).T
        total += np.eye(len(stored.target))[:, context.terms] @ fragment
        cost += cvxpy.norm(root @ fragment)
    value = cvxpy.Problem(cvxpy.Minimize(cost), [total == stored.target]).solve("CLARABEL")
    assert (plan.lower, plan.upper) == pytest.approx((value, value), rel=1e-5)


@pytest.mark.parametrize("covariance", ["exact", "hf"])
def test_several_observables_in_a_sector(covariance, tmp_path):
    named = {"h": CHAIN["hamiltonian"], "n": {"ZIIIII": 1, "IZIIII": 1}, "broken": {"XIIIII": 1}}
    options = CHAIN | {"hamiltonian": named, "state_of": CHAIN["hamiltonian"]}
    plan = shotcert.plan(**options, covariance=covariance)
    rho = state_inside(plan, 1)
    shotcert.export(plan, tmp_path, format="stim")
    truths = [np.trace(dense(terms) @ rho).real for terms in named.values()]
    assert exact_moments(tmp_path, rho)[0] == pytest.approx(truths, abs=1e-10)
    assert plan.verdict.predicted_errors["broken"] < 1e-9 and plan.gap < 0.05


def test_the_verifier_refuses_a_shift_that_is_not_constant():
    honest = contents_of(shotcert.plan(**CHAIN | {"ghosts": False})).certificate
    shifts = honest.problem.shifts
    bent = shifts.matrix.copy()
    bent.data[0] += 1
    for forged, complaint in (
        (replace(shifts, matrix=bent), "not constant"),
        (replace(shifts, constants=shifts.constants + 1), "not constant|mixes X-masks"),
        (replace(shifts, matrix=shifts.matrix / 3), "whole numbers"),
        (replace(shifts, sector=replace(shifts.sector, counted=())), "not constant"),
        (
            replace(shifts, sector=replace(shifts.sector, counted=shifts.sector.counted * 2)),
            "independent",
        ),
        (None, "does not sum to H"),
    ):
        with pytest.raises(shotcert.CertificateError, match=complaint):
            verify_certificate(replace(honest, problem=replace(honest.problem, shifts=forged)))


def test_the_witness_of_the_whole_space_proves_nothing_false():
    options = {"contexts": "qwc", "pricing": "none", "depolarize": 0.05}
    whole, inside = (shotcert.plan("h2_631g", sector=on, **options) for on in (False, True))
    assert whole.lower > 1.1 * inside.upper
    forged = replace(
        contents_of(inside).certificate, witness=contents_of(whole).certificate.witness
    )
    assert verify_certificate(forged).lower <= inside.upper


@pytest.mark.parametrize("device", [None, {"readout": 0.02, "gates": 0.005}])
def test_estimate_warns_only_when_the_device_does_not_explain_the_breaks(device):
    plan = shotcert.plan("h2_631g", sector=True, device=device, shots=50_000, rounds=1)
    clean = shotcert.estimate(plan, shotcert.simulate(plan, seed=0))
    assert (clean.broke_symmetry > 0) == bool(device) and "BIASED" not in clean.remarks[-1]
    assert abs(clean.energy + 1.1516827) < 4 * clean.standard_error
    leaky = shotcert.estimate(plan, shotcert.simulate(plan, seed=0, depolarize=0.15))
    assert "BIASED" in leaky.remarks[-1]


def test_refusals_name_their_cause():
    for options, complaint in (
        ({"hamiltonian": {"XX": 1, "ZZ": 1}}, "give --reference"),
        ({"hamiltonian": {"X": 1, "Z": 1}, "reference": "0"}, "no particle number or parity"),
        ({"hamiltonian": "h2", "state": {"1000": 1}}, "lies outside"),
    ):
        with pytest.raises(shotcert.InputError, match=complaint):
            shotcert.plan(**options, sector=True)


@pytest.mark.parametrize("several", [False, True])
def test_an_operator_that_is_constant_on_the_sector_costs_next_to_nothing(several):
    number = {"ZI": 1.0, "IZ": 1.0, "II": 0.25}
    target, named = ({"a": number}, {"state_of": number}) if several else (number, {})
    plan = shotcert.plan(target, reference="10", sector=True, covariance="hf", **named)
    result = shotcert.estimate(plan, shotcert.simulate(plan, seed=0))
    assert plan.upper < 1e-9 and plan.shots < 10
    assert (result.values["a"] if several else result.energy) == pytest.approx(0.25)


def test_a_dropped_term_still_counts_against_a_symmetry():
    terms = {"ZII": 1.0, "IZI": 0.7, "IIZ": 0.5, "XXI": 0.3, "YYI": 0.3, "IIX": 1e-3}
    plan = shotcert.plan(terms, reference="100", sector=True, covariance="hf", drop_below=0.01)
    sector = contents_of(plan).problem.shifts.sector
    assert all(label[2] == "I" for g in (*sector.counted, sector.parities) for label in g.labels())


def test_a_given_state_may_take_its_symmetries_from_a_hamiltonian(tmp_path):
    wanted = {"n0": {"ZIII": 1.0}, "n2": {"IIZI": 1.0}}
    plan = shotcert.plan(wanted, state={"1100": 0.8, "0011": 0.6}, state_of="h2", sector=True)
    result = shotcert.estimate(plan, shotcert.simulate(plan, seed=0))
    assert result.values == pytest.approx({"n0": -0.28, "n2": 0.28}, abs=0.01)
    assert "unbiased_only_on" in shotcert.export(plan, tmp_path).read_text()


@pytest.mark.parametrize("leak", ["noise", "superposition"])
def test_a_slight_leak_is_warned_of_and_lies_inside_the_interval(leak, caplog):
    noise = {"readout_error": 0.02, "gate_error": 0.005} if leak == "noise" else {}
    plan = shotcert.plan("h2_631g", sector=True, rounds=0, **noise)
    terms, vector = plan.hamiltonian.terms(), contents_of(plan).problem.model.vectors()[0]
    if leak == "superposition":
        vector = 0.99**0.5 * vector + 0.1 * np.eye(256)[0b11110000]
    p = 0.01 if leak == "noise" else 0.0
    truth = np.trace(density(vector, p) @ dense(terms)).real
    counts = shotcert.simulate(plan, seed=1, state=vector, depolarize=p)
    low, high = shotcert.estimate(plan, counts, confidence=0.95).interval
    assert low < truth < high and high - low < 3
    assert "more than the error bar" in caplog.text
