import json

import numpy as np
import pytest
import stim

import shotcert
from shotcert.toolkit import Circuit, ContextRequest, Landscape, load_plugin

EXACT = {"covariance": "exact", "depolarize": 0.02, "pricing": "none"}
BELL = {"XX": 1.0, "YY": 2.0, "ZZ": 2.0, "ZI": 4.0}


def test_clifford_finds_what_each_circuit_reads(tmp_path):
    (tmp_path / "z.stim").write_text("SWAP 0 1\nTICK\n")
    bell = stim.Circuit("CX 0 1\nH 0")
    circuits = [bell, stim.Tableau.from_circuit(bell), "SQRT_X 0 1", "H 1\nH 0\nS 1\nH 1"]
    source = load_plugin("contexts", "clifford", circuits=circuits, files=[tmp_path / "z.stim"])
    found = source.contexts(ContextRequest(shotcert.Hamiltonian.from_terms(BELL)))
    assert [context.terms.tolist() for context in found] == [[0, 1, 2], [0, 1, 2], [1], [2, 3]]


@pytest.mark.parametrize(
    ("circuit", "cause"),
    [
        ("CX 0 1\nH 0", "covers the term ZI"),
        ("M 0", "unitary"),
        ("H 5", "outside"),
        ("nonsense", "circuit 0"),
    ],
)
def test_clifford_refusals(circuit, cause):
    with pytest.raises(shotcert.InputError, match=cause):
        shotcert.plan(
            BELL, contexts="clifford", options={"contexts": {"clifford": {"circuits": [circuit]}}}
        )


def test_cap_limits_extension_but_not_groups():
    request = ContextRequest(shotcert.read_hamiltonian("lih"), cap=0)
    terms = np.concatenate(
        [context.terms for context in load_plugin("contexts", "fc").contexts(request)]
    )
    assert sorted(terms) == list(range(275))


@pytest.mark.parametrize(
    "encoder",
    [
        "",
        "CX 0 1\nCX 2 3\nCX 4 5\nCX 6 7\nCX 1 3\nCX 5 7\nCX 3 7",
        "\n".join(f"CX {q} {q + 1}" for q in range(7)),
    ],
)
def test_rotations_alone_span_the_hamiltonian_in_each_encoding(encoder):
    plain = shotcert.read_hamiltonian("h2_631g")
    paulis, signs = Circuit(encoder).conjugate(plain.paulis)
    encoded = shotcert.Hamiltonian(paulis, plain.coefficients * signs)
    landscape = shotcert.plan(
        encoded, contexts="fermionic", **EXACT
    )._contents.certificate.problem.landscape()
    rotated = [at for at, context in enumerate(landscape.contexts) if context.kind == "fermionic"]
    span = (
        Landscape(landscape.target, [landscape.contexts[at] for at in rotated], ())
        .embedding()
        .toarray()
    )
    assert span @ np.linalg.lstsq(span, landscape.target)[0] == pytest.approx(
        landscape.target, abs=1e-10
    )


def test_fermionic_refuses_other_operators():
    with pytest.raises(shotcert.InputError, match="two-body"):
        shotcert.plan({"XI": 1.0}, contexts="fermionic")


def test_remainder_of_a_short_factorisation_is_measured(tmp_path):
    options = {"contexts": {"fermionic": {"tolerance": 0.1}}}
    shotcert.plan("h2_631g", contexts="fermionic", options=options, **EXACT).save(
        tmp_path / "p.json"
    )
    plan = shotcert.Plan.load(tmp_path / "p.json")
    truth = 0.98 * -1.1516827321 + 0.02 * plan.hamiltonian.constant
    result = shotcert.estimate(plan, shotcert.simulate(plan, seed=0))
    assert plan.verdict.bias < 1e-11 and abs(result.energy - truth) < 4 * result.standard_error
    assert result.standard_error == pytest.approx(plan.predicted_error, rel=0.05)


def test_mixed_plan_is_best_and_unbiased_in_qiskit(tmp_path):
    qiskit = pytest.importorskip("qiskit")
    plans = [
        shotcert.plan("lih", contexts=kinds, **EXACT)
        for kinds in ("fermionic,fc", "fermionic", "fc")
    ]
    assert plans[0].upper <= min(plan.lower for plan in plans[1:]) and plans[0].gap < 1e-6
    schedule = json.loads(shotcert.export(plans[0], tmp_path).read_text())
    # An arbitrary state, so that every term counts.
    state, energy = qiskit.quantum_info.random_statevector(2**10, seed=1), schedule["constant"]
    for entry in schedule["circuits"]:
        rotation = (
            pytest.importorskip("qiskit.qasm2")
            .load(tmp_path / entry["file"])
            .remove_final_measurements(inplace=False)
        )
        chances, outcomes = state.evolve(rotation).probabilities(), np.arange(2**10)
        for parity in entry["readout"]:
            odd = np.bitwise_count(outcomes & sum(1 << bit for bit in parity["bits"])) % 2
            energy += parity["weight"] * chances @ (1 - 2.0 * odd)
    terms = [(label[::-1], value) for label, value in plans[0].hamiltonian.terms().items()]
    assert energy == pytest.approx(
        state.expectation_value(qiskit.quantum_info.SparsePauliOp.from_list(terms)).real, abs=1e-10
    )
    with pytest.raises(shotcert.InputError, match="rotations"):
        shotcert.export(plans[0], tmp_path, format="stim")
