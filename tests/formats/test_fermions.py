import functools
import io

import numpy as np
import pytest

from shotcert.errors import InputError
from shotcert.formats.fermions import encodings
from shotcert.formats.hamiltonians import read_hamiltonian
from shotcert.integrations.openfermion import to_hamiltonian

MATRICES = {"I": np.eye(2), "X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}
# Two Hubbard sites with t = 1 and U = 4, and a constant.
HUBBARD = """&FCI NORB=2,NELEC=2,MS2=0,
 ORBSYM=1,1,
 &END
 4.0D0 1 1 1 1
 4.0D0 2 2 2 2
 -1.0 2 1 0 0
 9.0 1 0 0 0
 0.5 0 0 0 0
"""
H3 = "3\nbent\nH 0 0 0\nH 0 0.1 0.9\nH 0.8 0 1.5\n"


def matrix(hamiltonian):
    terms = hamiltonian.terms().items()
    return sum(v * functools.reduce(np.kron, [np.array(MATRICES[p]) for p in k]) for k, v in terms)


def energies(hamiltonian):
    """Of the reference, and of the lowest state that overlaps it."""
    dense, row = matrix(hamiltonian), int(hamiltonian.reference, 2)
    values, vectors = np.linalg.eigh(dense)
    return dense[row, row].real, values[np.abs(vectors[row]) > 1e-6][0]


@pytest.fixture
def openfermion():
    return pytest.importorskip("openfermion")


def test_fcidump_gives_the_hubbard_dimer(saved):
    hamiltonian = read_hamiltonian(saved(HUBBARD))
    assert hamiltonian.reference == "1100"
    assert energies(hamiltonian) == pytest.approx((4.5, 2.5 - 8**0.5))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 2 2 2", "3 3 3 3", "line 5.*NORB=2.*UHF"),
        ("MS2=0", "IUHF=1", "UHF"),
        ("MS2=0", "MS2=1", "unpaired"),
        ("NORB=2", "NORB=2000", "memory"),
        ("NORB=2,", "", "NORB"),
        ("2 1 0 0", "2 1 0", "line 6"),
        ("2 1 0 0", "2 0 1 0", "line 6"),
        ("1 0 0 0", "1 2 0 0", "line 7.*symmetry"),
        ("&END", "", "&END"),
    ],
)
def test_bad_fcidump(saved, old, new, message):
    with pytest.raises(InputError, match=message):
        read_hamiltonian(saved(HUBBARD.replace(old, new)))


def test_small_fermionic_terms_are_kept(saved):
    text = "FermionOperator:\n1.0 [0^ 0] +\n2e-13 [0^ 1] +\n2e-13 [1^ 0]"
    expected = {"II": 0.5, "ZI": -0.5, "XX": 1e-13, "YY": 1e-13}
    assert read_hamiltonian(saved(text)).terms() == expected
    with pytest.raises(InputError, match="not Hermitian"):
        read_hamiltonian(saved("1.0 [0^ 1]"))


@pytest.mark.parametrize("modes", [1, 5, 70])
def test_encodings_equal_openfermions(openfermion, modes):
    rng = np.random.default_rng(modes)
    operator = openfermion.FermionOperator(((modes - 1, 1), (modes - 1, 0)))
    for length in (0, 1, 2, 3, 4, 4):
        ladders = zip(*(rng.integers(top, size=length).tolist() for top in (modes, 2)), strict=True)
        operator += openfermion.FermionOperator(tuple(ladders), complex(*rng.normal(size=2)))
    operator += openfermion.hermitian_conjugated(operator)
    theirs = {"jw": openfermion.jordan_wigner(operator), "bk": openfermion.bravyi_kitaev(operator)}
    if modes == 5:
        theirs["parity"] = openfermion.binary_code_transform(operator, openfermion.parity_code(5))
    for encoding, expected in theirs.items():
        expected.compress()
        terms = to_hamiltonian(operator, encoding=encoding).terms()
        assert terms == pytest.approx(to_hamiltonian(expected).terms())


@pytest.mark.parametrize("encoding", ["jw", "bk", "parity"])
@pytest.mark.parametrize(("charge", "spin"), [(0, 1), (1, 0), (1, 2)])
def test_geometry_gives_pyscfs_energies(saved, openfermion, encoding, charge, spin):
    pyscf = pytest.importorskip("pyscf")
    atoms = H3.split("\n", 2)[2]
    field = pyscf.M(atom=atoms, basis="sto-3g", charge=charge, spin=spin, verbose=0).RHF().run()
    exact = pytest.importorskip("pyscf.fci").FCI(field).kernel()[0]
    options = {"basis": "sto-3g", "charge": charge, "spin": spin, "encoding": encoding}
    assert energies(read_hamiltonian(saved(H3), **options)) == pytest.approx((field.e_tot, exact))


def test_frozen_orbitals_give_the_active_space_energy(saved):
    pyscf = pytest.importorskip("pyscf")
    atoms = "H 0 0 0\nH 0 0 0.8\nH 0 0.2 1.9\nH 0.1 0 2.9"
    field = pyscf.M(atom=atoms, basis="sto-3g", verbose=0).RHF().run(conv_tol=1e-11)
    active = pytest.importorskip("pyscf.mcscf").CASCI(field, 3, 2).kernel()[0]
    pytest.importorskip("pyscf.tools.fcidump").from_scf(field, str(path := saved("")))
    from_dump = read_hamiltonian(path, frozen_orbitals=1)
    from_atoms = read_hamiltonian(saved(atoms), basis="sto-3g", frozen_orbitals=1)
    for hamiltonian in (from_dump, from_atoms):
        assert hamiltonian.reference == "110000"
        assert energies(hamiltonian) == pytest.approx((field.e_tot, active))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (H3, {"basis": None}, "--basis"),
        (H3, {"basis": "no-such", "spin": 1}, "--basis no-such"),
        (H3, {}, "--spin"),
        (H3, {"spin": 1, "frozen_orbitals": 2}, "--frozen-orbitals"),
        (H3.replace("3", "4"), {}, "4 atoms"),
        (H3.replace("0.9", "O.9"), {}, "line 4"),
        ("H 0 0 0\nQq 0 0 1", {}, "element"),
        ("H 0 0 0\nH 0 0 0", {}, "same place"),
    ],
)
def test_bad_geometry(saved, text, options, message):
    pytest.importorskip("pyscf")
    with pytest.raises(InputError, match=message):
        read_hamiltonian(saved(text), **{"basis": "sto-3g", **options})


def test_molecular_data_in_memory_and_on_disk(openfermion, tmp_path):
    rng = np.random.default_rng(1)
    factors = rng.normal(size=(4, 3, 3))
    factors += factors.transpose(0, 2, 1)
    atoms = [("H", (0, 0, z)) for z in range(3)]
    molecule = openfermion.MolecularData(atoms, "sto-3g", 2, filename=str(tmp_path / "h3"))
    with pytest.raises(InputError, match="run its SCF"):
        to_hamiltonian(molecule)
    molecule.nuclear_repulsion, molecule.one_body_integrals = 0.7, factors[0]
    molecule.two_body_integrals = np.einsum("kps,kqr->pqrs", factors, factors)
    molecule.save()
    interaction = molecule.get_molecular_hamiltonian()
    expected = openfermion.get_sparse_operator(interaction).toarray()
    from_file = read_hamiltonian(tmp_path / "h3.hdf5")
    assert from_file.reference == to_hamiltonian(molecule).reference == "111000"
    for hamiltonian in (from_file, to_hamiltonian(molecule), to_hamiltonian(interaction)):
        np.testing.assert_allclose(matrix(hamiltonian), expected, atol=1e-10)


def test_other_objects_are_refused(openfermion):
    with pytest.raises(InputError, match="StringIO"):
        to_hamiltonian(io.StringIO())
    with pytest.raises(InputError, match="encoding"):
        to_hamiltonian(openfermion.QubitOperator("X0"), encoding="bk")
    with pytest.raises(InputError, match="qubits"):
        to_hamiltonian(openfermion.QubitOperator("X99999999999"))


def test_mapping_in_batches_changes_nothing(monkeypatch, tmp_path):
    (path := tmp_path / "dimer").write_text(HUBBARD)
    whole = read_hamiltonian(path).terms()
    monkeypatch.setattr(encodings, "_STRINGS_AT_ONCE", 5)
    assert list(read_hamiltonian(path).terms().items()) == list(whole.items())
