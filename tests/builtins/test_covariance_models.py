from dataclasses import replace

import numpy as np
import pytest
from lattice_models import heisenberg, hubbard, ising
from support import dense, random_terms

import shotcert
from shotcert.kernels.covariance.state_covariance import state_means
from shotcert.toolkit import Covariance, CovarianceRequest, load_plugin
from shotcert_plugins.covariance.reference import search_reference
from shotcert_plugins.covariance.sectors import Couplings


def prepared(name, hamiltonian, **request):
    return load_plugin("covariance", name).prepare(
        CovarianceRequest(hamiltonian, depolarize=0, **request)
    )


def energy(hamiltonian, covariance):
    return hamiltonian.constant + hamiltonian.coefficients @ state_means(
        covariance.state, hamiltonian.paulis
    )


def operator(terms):
    return shotcert.Hamiltonian.from_terms(terms)


def searched(hamiltonian):
    return search_reference(hamiltonian, Couplings(hamiltonian))


def test_water_energies_match_pyscf():
    water = shotcert.read_hamiltonian("h2o")
    assert energy(water, prepared("hf", water)) == pytest.approx(-74.9631198616)
    assert energy(water, prepared("exact", water)) == pytest.approx(-75.0126813051, abs=1e-7)
    assert 1e-4 < energy(water, prepared("cisd", water)) + 75.0126813051 < 1e-3


def test_complex_ground_state_without_a_reference():
    terms = random_terms(np.random.default_rng(0), 5, 30)
    hamiltonian = shotcert.Hamiltonian.from_terms(terms)
    assert energy(hamiltonian, prepared("exact", hamiltonian)) == pytest.approx(
        np.linalg.eigvalsh(dense(terms))[0]
    )


def test_auto_solves_the_whole_space_of_a_small_lattice():
    small = operator(heisenberg(4, 4))
    chosen = prepared("auto", small)
    assert energy(small, chosen) == pytest.approx(4 * -9.189207065, abs=1e-6)
    assert "the ground state of the whole space" in chosen.description and not chosen.remarks


def test_a_degenerate_ground_state_is_named_as_one_of_several():
    chosen = prepared("auto", chain := operator(terms := heisenberg(1, 5)))
    assert energy(chain, chosen) == pytest.approx(np.linalg.eigvalsh(dense(terms))[0])
    assert "one of the ground states" in chosen.description and "degenerate" in chosen.remarks[0]


def test_auto_assumes_no_state_for_a_large_hubbard_model(monkeypatch):
    monkeypatch.setattr("shotcert_plugins.covariance.matrix_product.find_spec", lambda _: None)
    chosen = load_plugin("covariance", "auto").prepare(CovarianceRequest(operator(hubbard(7, 8))))
    assert chosen.description.startswith("mixed") and chosen.state.depolarize == 1
    (remark,) = chosen.remarks
    assert "--reference" in remark and "[mps]" in remark


@pytest.mark.parametrize(
    "terms", [hubbard(3, 4), hubbard(1, 12, 20), heisenberg(5, 5), ising(30), ising(30, 1, "XZ")]
)
def test_no_basis_state_of_a_lattice_passes_the_tests(terms):
    assert searched(operator(terms))[1] is not None


@pytest.mark.parametrize(
    ("terms", "doubt"),
    [
        ({"ZI": -1, "IZ": -1, "XX": 0.1, "YY": 0.1}, "eigenstate"),
        # 00 is lowest on the diagonal, but 01 and 10 mix and fall far below it.
        ({"ZI": -0.1, "IZ": -0.1, "XX": 0.51, "YY": 0.49}, "neighbouring sector"),
    ],
)
def test_a_vacuum_or_a_minimum_in_the_wrong_sector_is_doubted(terms, doubt):
    assert doubt in searched(operator(terms))[1]


def test_auto_takes_a_searched_reference_for_a_molecule_and_says_so(monkeypatch):
    monkeypatch.setattr("shotcert_plugins.covariance.reference._WHOLE_QUBITS", 8)
    water = replace(shotcert.read_hamiltonian("h2o"), reference=None)
    chosen = prepared("auto", water)
    assert energy(water, chosen) == pytest.approx(-75.0126813051, abs=1e-7)
    assert "connected to reference 111111110000 (found by search" in chosen.description
    assert "ground state" not in chosen.description and "no proof" in chosen.remarks[0]


def test_a_named_model_says_that_its_reference_is_a_guess(caplog):
    chosen = prepared("hf", large := operator(heisenberg(10, 10)))
    assert energy(large, chosen) == -180  # the Néel state
    assert "GUESS" in chosen.description and "guess" in chosen.remarks[0] and "guess" in caplog.text


def test_a_reference_that_is_an_eigenstate_gets_a_warning(caplog):
    chosen = prepared("auto", operator(hubbard(2, 2)), reference="0" * 8)
    assert "eigenstate" in chosen.remarks[0] and "eigenstate" in caplog.text
    assert "ground state" not in chosen.description


def test_exact_refuses_a_sector_that_is_too_large():
    with pytest.raises(shotcert.InputError, match="too large for memory"):
        shotcert.plan(
            heisenberg(6, 6),
            covariance="exact",
            options={"covariance": {"exact": {"max_determinants": 5000}}},
        )


def test_reversed_reference_gets_a_warning(caplog):
    shotcert.plan("h2", reference="1100", rounds=0)
    assert "reversed" not in caplog.text
    shotcert.plan("h2", reference="0011", rounds=0)
    assert "looks reversed" in caplog.text


@pytest.mark.parametrize("structured", [False, True])
def test_a_plugins_own_numbers_are_stored_as_declared(structured, tmp_path):
    class Copy(Covariance):
        def prepare(self, request):
            self.inner = load_plugin("covariance", "hf").prepare(request)
            return self

        def matrix(self, paulis):
            return self.inner.matrix(paulis)

        def structure(self, paulis):
            return self.inner.structure(paulis) if structured else None

    shotcert.plan("h2_631g", covariance=Copy(), pricing="none").save(tmp_path / "p.json")
    verdict = shotcert.verify(tmp_path / "p.json")
    assert verdict.basis == "declared" and verdict.gap < 1e-6
    assert verdict.upper == pytest.approx(
        shotcert.plan("h2_631g", covariance="hf", pricing="none").upper
    )
    assert (
        shotcert.compress(tmp_path / "p.json", evaluations=4).plans[-1].upper
        < 1.001 * verdict.upper
    )
