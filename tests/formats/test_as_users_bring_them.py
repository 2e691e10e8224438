"""Bases with a core potential, spin orders, and files and names as other tools spell them."""

import json

import numpy as np
import pytest
from support import dense

import shotcert
from shotcert.formats.devices import device_of
from shotcert.formats.fermions.molecules import molecular_integrals

DEVICE = {"format": "shotcert-device", "version": 1}


def diatomic(heavy, distance):
    return [(heavy, (0, 0, 0)), ("H", (0, 0, distance))]


@pytest.mark.parametrize(
    ("heavy", "distance", "basis", "electrons", "energy"),
    [
        ("Na", 1.9, "lanl2dz", 2, -0.708),
        ("I", 1.61, "def2-SVP", 26, -297.2),
        ("Li", 1.6, "sto-3g", 4, -7.86),
    ],
)
def test_a_core_potential_takes_the_place_of_its_electrons(
    heavy, distance, basis, electrons, energy
):
    pytest.importorskip("pyscf")
    found = molecular_integrals(diatomic(heavy, distance), basis)
    own = slice(electrons // 2)
    pairs = found.two_body[own, own, own, own]
    repulsion = 2 * np.einsum("iijj", pairs) - np.einsum("ijji", pairs)
    assert sum(found.electrons) == electrons
    total = found.constant + 2 * found.one_body[own, own].trace() + repulsion
    assert total == pytest.approx(energy, rel=2e-3)


@pytest.mark.parametrize("basis", ["gth-szv", "qavg-vszps"])
def test_a_valence_basis_with_no_known_potential_is_refused(basis):
    pytest.importorskip("pyscf")
    with pytest.raises(shotcert.InputError, match="give a FCIDUMP"):
        molecular_integrals(diatomic("Cl", 1.3), basis)


def test_blocked_spins_are_the_same_molecule_by_flag_keyword_and_config(cli, tmp_path):
    pytest.importorskip("pyscf")
    (tmp_path / "h2.xyz").write_text("H 0 0 0\nH 0 0 0.74\n")
    (tmp_path / "config.toml").write_text('spin_order = "blocked"\n')
    usual = shotcert.read_hamiltonian("h2.xyz", basis="6-31g")
    blocked = shotcert.read_hamiltonian("h2.xyz", basis="6-31g", spin_order="blocked")
    assert blocked.reference == "10001000"
    levels = [np.linalg.eigvalsh(dense(each.terms())) for each in (usual, blocked)]
    assert levels[0] == pytest.approx(levels[1])
    moved = shotcert.formats.fermions.encodings.with_blocked_spins(usual)
    assert moved.terms() == pytest.approx(blocked.terms())
    for flags in (["--spin-order", "blocked"], ["--config", "config.toml"]):
        assert not cli("plan", "h2.xyz", "--basis", "6-31g", "--rounds", 0, "-o", "p.json", *flags)[
            0
        ]
        shotcert.verify("p.json", blocked)
    assert "1010" in shotcert.plan("h2", spin_order="blocked").summary()["covariance"]
    with pytest.raises(shotcert.InputError, match="on qubits already"):
        shotcert.plan({"ZZ": 1}, spin_order="blocked")


def test_iqcc_has_qubit_0_rightmost(tmp_path):
    path = tmp_path / "operator.inp"
    path.write_text("3 3 real\neee -1.5\neex 2.5e-1\nzye -1.0D-02\n")
    assert shotcert.read_hamiltonian(path).terms() == {"III": -1.5, "XII": 0.25, "IYZ": -0.01}
    path.write_text("3 4 real\neee -1.5\neex 0.25\n")
    with pytest.raises(shotcert.InputError, match="promises 4 terms on 3 qubits, and 2 on 3"):
        shotcert.read_hamiltonian(path)


def test_a_device_with_a_name_one_rate_a_qubit_and_both_directions(caplog):
    gates = [[0, 1, 0.003], [1, 0, 0.004], [1, 2, 1.0], [2, 1, 0.002]]
    device = device_of(
        {**DEVICE, "name": "ours", "readout": [0.01, 0.02, [0, 0.1]], "gates": gates}
    )
    assert device.flips.tolist() == [[0.01, 0.01], [0.02, 0.02], [0, 0.1]]
    assert device.gates == {(0, 1): 0.004, (1, 2): 0.002} and "two directions" in caplog.text


def test_names_may_be_in_capitals():
    loud = shotcert.Config(covariance="CISD", contexts="QWC,Fc", pricing="None", objective="Sum")
    assert loud == shotcert.Config(covariance="cisd", pricing="none", objective="sum")


def test_a_backends_broken_and_unreported_parts_are_never_the_best():
    provider = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
    from shotcert.adapters.devices import as_device

    device = as_device(provider.FakeKingston())
    assert 112 in device.dead_qubits and all(112 not in pair for pair in device.coupling)
    backend = provider.FakeManilaV2()
    before = as_device(backend)
    for pair in [(0, 1), (1, 0)]:
        backend.target["cx"][pair].error = None
    reported = backend.properties()
    reported.faulty_qubits, backend.properties = lambda: [4], lambda: reported
    device = as_device(backend)
    assert device.dead_qubits == [4] and not device.joins(3, 4)
    assert device.gates[0, 1] == max(before.gates[a, a + 1] for a in (1, 2, 3))


def test_a_fidelity_given_for_an_error_is_remarked_on(cli):
    assert "is a fidelity, give 0.005" in cli("plan", "h2", "--gate-error", 0.995, "-q")[1]


def test_the_advice_on_bit_order_suits_arrays(h2_plan, caplog):
    shotcert.estimate(h2_plan, [np.zeros((m.shots, 4), bool) for m in h2_plan.measurements])
    assert "right for arrays from IBM's Executor" in caplog.text


def test_an_error_has_a_unit_only_if_every_observable_does(tmp_path):
    energy = shotcert.read_hamiltonian("h2")
    wanted = {"n": {"ZIII": 1}, "energy": energy}
    plan = shotcert.plan(wanted, precision=0.01, precisions={"energy": 0.002}, pricing="none")
    shotcert.report(plan, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "hartree" not in page and "scaled by its precision" in page


def test_compare_takes_named_observables(cli, tmp_path):
    (tmp_path / "named.json").write_text(json.dumps({"n": {"ZIII": 1}, "hop": {"XXYY": 1.0}}))
    flags = ["--state-of", "h2", "--search", "abc-ga", "--covariance", "exact", "--depolarize", 0.1]
    scoring = ["--score-on", "exact", "--score-depolarize", 0.1]
    code, out, _ = cli("compare", "named.json", *flags, *scoring, "--json")
    (row,) = json.loads(out)["rows"]
    assert not code and row["scored_error"] == pytest.approx(row["predicted_error"], rel=1e-6)


def test_circuits_that_do_not_fit_the_device_are_named():
    from shotcert.toolkit import Circuit, Context

    class Distant:
        def contexts(self, request):
            yield Context(np.arange(2), circuit=Circuit("CX 0 2\nH 0"))

    line = shotcert.Device(0.01, {(0, 1): 0.01, (1, 2): 0.01})
    with pytest.raises(shotcert.InputError, match=r"Distant do not fit the device.*qubits 0 and 2"):
        shotcert.plan({"XIX": 1, "ZIZ": 1}, contexts=Distant(), device=line)
