import json
from pathlib import Path

import numpy as np
import pytest
import stim
from scipy import optimize
from support import dense, density, pauli_matrix, random_terms, random_vector

import shotcert
from shotcert import InputError
from shotcert.comparing.reductions import shifted, tapered, truncated
from shotcert.formats.fermions.integrals import Integrals
from shotcert.formats.fermions.molecules import molecular_integrals

LIH = [("Li", (0, 0, 0)), ("H", (0, 0, 1.6))]
DIMER = """&FCI NORB=2, NELEC=2, MS2=0 &END
0.67 1 1 1 1
0.66 2 2 1 1
0.18 2 1 2 1
0.70 2 2 2 2
-1.25 1 1 0 0
-0.48 2 2 0 0
0.71 0 0 0 0
"""


@pytest.fixture(autouse=True)
def no_rehearsal(monkeypatch):
    monkeypatch.setattr("shotcert.comparing.runs._rehearse", lambda config: None)


def random_integrals(electrons, orbitals=3):
    random = np.random.default_rng(0)
    factors = random.normal(size=(5, orbitals, orbitals)) / 4
    factors += factors.transpose(0, 2, 1)
    two_body = np.einsum("kpq,krs->pqrs", factors[1:], factors[1:])
    return Integrals(0.3, factors[0] + np.diag(np.arange(orbitals)), two_body, electrons)


def sector(integrals):
    """The Jordan-Wigner matrix among the states with the right electrons of each spin."""
    operator = integrals.to_hamiltonian()
    bits = np.arange(2**operator.qubits)[:, None] >> np.arange(operator.qubits)[::-1] & 1
    up, down = integrals.electrons
    inside = (bits[:, ::2].sum(axis=1) == up) & (bits[:, 1::2].sum(axis=1) == down)
    return dense(operator.terms())[np.ix_(inside, inside)]


def ground_energy(operator):
    """The lowest level that the reference has a part in."""
    values, vectors = np.linalg.eigh(dense(operator.terms()))
    return values[np.abs(vectors[int(operator.reference, 2)]) > 1e-6][0]


def one_norm(integrals):
    return np.abs(integrals.to_hamiltonian().coefficients).sum()


@pytest.mark.parametrize("electrons", [(1, 1), (2, 1), (2, 0)])
def test_the_shift_lowers_the_one_norm_and_changes_nothing_in_the_sector(electrons):
    integrals = random_integrals(electrons)
    assert sector(shifted(integrals)) == pytest.approx(sector(integrals), abs=1e-10)
    assert one_norm(shifted(integrals)) < one_norm(integrals)


def test_the_shift_is_the_best_that_openfermions_algebra_gives():
    of = pytest.importorskip("openfermion")
    integrals, excess = random_integrals((1, 1)), of.number_operator(6) - 2

    def hop(p, q):
        return sum(of.FermionOperator(f"{2 * p + s}^ {2 * q + s}") for s in (0, 1))

    factors = [1, *(hop(p, q) + hop(q, p) for p in range(3) for q in range(p + 1))]
    shifts = [of.jordan_wigner(factor * excess).terms for factor in factors]
    terms = {
        tuple((q, letter) for q, letter in enumerate(label) if letter != "I"): value
        for label, value in integrals.to_hamiltonian().terms().items()
    }
    keys = sorted(set(terms).union(*shifts) - {()})
    target = np.array([terms.get(key, 0) for key in keys])
    matrix = np.array([[shift.get(key, 0).real for shift in shifts] for key in keys])
    slack, costs = np.eye(len(keys)), [0] * len(shifts) + [1] * len(keys)
    limits = np.block([[matrix, -slack], [-matrix, -slack]]), np.append(target, -target)
    best = optimize.linprog(costs, *limits, bounds=(None, None))
    assert one_norm(shifted(integrals)) == pytest.approx(best.fun)


@pytest.mark.parametrize("encoding", ["jw", "bk", "parity"])
@pytest.mark.parametrize("electrons", [(1, 1), (2, 1)])
def test_shift_and_tapering_keep_the_ground_energy(encoding, electrons):
    if encoding != "jw":
        pytest.importorskip("openfermion")
    integrals = random_integrals(electrons)
    small = tapered(shifted(integrals).to_hamiltonian(encoding))
    assert small.qubits == 4
    assert ground_energy(small) == pytest.approx(ground_energy(integrals.to_hamiltonian()))


def test_tapering_agrees_with_openfermion():
    of = pytest.importorskip("openfermion")
    operator = shotcert.read_hamiltonian("h2_631g")
    small = tapered(operator)
    words = {
        " ".join(f"{c}{q}" for q, c in enumerate(k) if c != "I"): v
        for k, v in operator.terms().items()
    }
    whole = sum(of.QubitOperator(word, value) for word, value in words.items())
    signs = {"Z0 Z2 Z4 Z6": -1, "Z1 Z3 Z5 Z7": -1, "Z2 Z3 Z6 Z7": 1}
    theirs = of.taper_off_qubits(whole, [of.QubitOperator(*item) for item in signs.items()])
    assert np.linalg.eigvalsh(dense(small.terms())) == pytest.approx(of.eigenspectrum(theirs))


def test_a_diagonal_operator_keeps_one_qubit():
    operator = shotcert.Hamiltonian.from_terms({"ZZ": 1, "IZ": 2}, reference="01")
    assert tapered(operator).terms() == {"I": -2, "Z": -1}


def test_truncation_keeps_pyscfs_natural_orbitals_and_their_symmetry():
    pytest.importorskip("pyscf")
    from pyscf import gto, mcscf, mp

    field = gto.M(atom=LIH, basis="6-31g", verbose=0).RHF().run(conv_tol=1e-11)
    _, natural = mp.MP2(field).run().make_fno(nvir_act=1)
    energy = mcscf.CASCI(field, 3, 4).kernel(natural)[0]
    integrals = molecular_integrals(LIH, "6-31g")
    assert np.linalg.eigvalsh(sector(truncated(integrals, 3)))[0] == pytest.approx(energy, abs=1e-6)
    assert tapered(truncated(integrals, 6).to_hamiltonian()).qubits == 12 - 4


def test_the_stage_table_of_a_fcidump(cli):
    Path("dimer").write_text(DIMER)
    code, out, _ = cli("compare", "dimer", "--stages", "--pricing", "none", "--json", "-o", "out")
    full, shift, taper = rows = json.loads(out)["rows"]
    assert code == 0 and [row["stage"] for row in rows] == ["full", "shifted", "tapered"]
    assert [row["qubits"] for row in rows] == [4, 4, 1]
    assert shift["one_norm"] < full["one_norm"] and full["shots_saved"] is None
    assert taper["shots_saved"] == pytest.approx(1 - taper["shots"] / shift["shots"], abs=1e-3)
    levels = np.linalg.eigvalsh(dense(shotcert.Plan.load("out/plan_3.json.gz").hamiltonian.terms()))
    assert levels == pytest.approx(0.71 + np.linalg.eigvalsh([[-1.83, 0.18], [0.18, -0.26]]))


def test_the_stage_table_of_a_geometry(tmp_path):
    pytest.importorskip("pyscf")
    (path := tmp_path / "lih.xyz").write_text("2\n\nLi 0 0 0\nH 0 0 1.6\n")
    options = {"basis": "sto-3g", "frozen_orbitals": 1, "orbitals": 2, "skip_full": True}
    found = shotcert.compare_stages(path, variants={"a": {}, "b": {"pricing": "none"}}, **options)
    stages = [(row["stage"], row["qubits"]) for row in found.rows if row["variant"] == "b"]
    assert stages == [("truncated", 4), ("shifted", 4), ("tapered", 2)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"orbitals": 3}, "dimer: --orbitals must be from 1 to 2"),
        ({"skip_full": True}, "needs a truncation"),
        ({"reference": "1100"}, "each has its own"),
        ({"basis": "sto-3g"}, "does not apply to a FCIDUMP"),
    ],
)
def test_bad_stage_options_are_refused(tmp_path, options, message):
    (tmp_path / "dimer").write_text(DIMER)
    with pytest.raises(InputError, match=message):
        shotcert.compare_stages(tmp_path / "dimer", **options)


def dense_error(plan, rho):
    """From the circuits and readouts that would be run."""
    variance, qubits = 0, plan.hamiltonian.qubits
    for m in plan.measurements:
        tableau = stim.Circuit(f"I {qubits - 1}\n{m.circuit.text}").to_tableau()
        unitary = tableau.to_unitary_matrix(endian="big")
        score = sum(
            w * pauli_matrix(z) for w, z in zip(m.weights, m.parities.labels(), strict=True)
        )
        chances, values = (unitary @ rho @ unitary.conj().T).diagonal().real, score.diagonal()
        variance += (chances @ values**2 - (chances @ values) ** 2) / m.shots
    return variance**0.5


@pytest.mark.parametrize("depolarize", [None, 0.3])
def test_scoring_on_a_state_file_agrees_with_dense_matrices(tmp_path, depolarize):
    random = np.random.default_rng(4)
    terms, vector = random_terms(random, 3, 20), random_vector(random, 3)
    np.save(path := tmp_path / "state.npy", vector)
    variants = {name: {"covariance": name} for name in ("hf", "mixed")}
    found = shotcert.compare(terms, variants=variants, score_on=path, score_depolarize=depolarize)
    for row, plan in zip(found.rows, found.plans, strict=True):
        error = dense_error(plan, density(vector, depolarize or 0))
        assert row["scored_error"] == pytest.approx(error, rel=1e-5)
        assert row["scored_variance"] == pytest.approx(error**2 * plan.shots, rel=1e-5)


def test_scoring_on_the_exact_model_uses_the_pure_ground_state():
    found = shotcert.compare("h2", covariance="hf", pricing="none", score_on="exact")
    ground = np.linalg.eigh(dense(found.plans[0].hamiltonian.terms()))[1][:, 0]
    error = dense_error(found.plans[0], density(ground))
    assert found.rows[0]["scored_error"] == pytest.approx(error, rel=1e-5)
    assert error > 1.2 * found.rows[0]["predicted_error"]
