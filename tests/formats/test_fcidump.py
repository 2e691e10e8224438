"""FCIDUMPs in the orders and layouts that programs write, against PySCF's energies."""

import functools
import itertools

import numpy as np
import pytest

from shotcert.errors import InputError
from shotcert.formats.hamiltonians import read_hamiltonian
from shotcert.formats.layouts.fcidump import parse_fcidump

pyscf = pytest.importorskip("pyscf")
ao2mo, fci, mcscf, pyscf_fcidump = (
    pytest.importorskip(f"pyscf.{name}") for name in ("ao2mo", "fci", "mcscf", "tools.fcidump")
)

WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"
BY_SYMMETRY = [0, 1, 3, 5, 4, 2, 6]  # water's four a1 orbitals, then b1, then two b2
H5 = "H 0 0 0; H 0 0.1 0.9; H 0.8 0 1.5; H 1 1 2; H 0 1.3 2.6"
END = "0.0 0 0 0 0\n"
LAYOUTS = ["Molpro", "Psi4", "Qiskit"]


@functools.cache
def solved(atoms, spin=0, method="RHF", basis="sto-3g"):
    molecule = pyscf.M(atom=atoms, basis=basis, spin=spin, verbose=0)
    return getattr(molecule, method)().run(conv_tol=1e-11)


def lines(tensor, numbers):
    """The entries with p ≥ q and r ≥ s, under the number that each axis gives its orbitals."""
    text = []
    for index in np.argwhere(tensor):
        if (index[::2] >= index[1::2]).all():
            words = [numbers[axis // 2][p] for axis, p in enumerate(index)] + [0, 0]
            text.append(f"{tensor[tuple(index)]:.16e} {' '.join(map(str, words[:4]))}\n")
    return "".join(text)


def dump(field, *orders, layout="restricted"):
    """With the orbitals in the given order, or in an order for each spin."""
    molecule, size = field.mol, field.mol.nao
    both = np.broadcast_to(field.mo_coeff, (2, size, size))
    orbitals = [both[0][:, orders[0]], both[1][:, orders[-1]]]
    count = np.arange(1, size + 1)
    flag, norb, numbers = {
        "restricted": ("UHF=.FALSE.,", size, [count]),
        "Molpro": ("IUHF=1,", size, [count, count]),
        "Psi4": ("UHF=.TRUE.,", 2 * size, [2 * count - 1, 2 * count]),
        "Qiskit": ("", size, [count, count + size]),
    }[layout]
    blocks = []
    for a, b in [(0, 0)] if layout == "restricted" else [(0, 0), (1, 1), (0, 1)]:
        four = [orbitals[a], orbitals[a], orbitals[b], orbitals[b]]
        two_body = ao2mo.general(molecule.intor("int2e"), four, compact=False)
        blocks.append(lines(two_body.reshape((size,) * 4), [numbers[a], numbers[b]]))
    for c, own in zip(orbitals, numbers, strict=False):
        blocks.append(lines(c.T @ field.get_hcore() @ c, [own]))
    blocks.append(f"{molecule.energy_nuc():.16e} 0 0 0 0\n")
    header = (
        f"&FCI\nNORB={norb},\nNELEC={molecule.nelectron},\nMS2={molecule.spin},\n{flag}\n&END\n"
    )
    return header + (END if layout == "Molpro" else "").join(blocks)


def reference_energy(hamiltonian):
    bits = np.array(list(hamiltonian.reference)) == "1"
    diagonal = [(k, v) for k, v in hamiltonian.terms().items() if set(k) <= set("IZ")]
    return sum(v * (-1) ** bits[np.array(list(k)) == "Z"].sum() for k, v in diagonal)


def ground_energy(hamiltonian):
    """Among the states with the reference's electrons of each spin, in Jordan-Wigner."""
    size, reference = hamiltonian.qubits, hamiltonian.reference
    wanted = [reference[spin::2].count("1") for spin in (0, 1)]
    bits = np.array(list(itertools.product((0, 1), repeat=size)))
    states = np.flatnonzero((bits.reshape(len(bits), -1, 2).sum(axis=1) == wanted).all(axis=1))
    matrix = np.zeros((2**size, len(states)))
    for label, value in hamiltonian.terms().items():
        flips = int("".join("1" if letter in "XY" else "0" for letter in label), 2)
        signs = (-1) ** (bits[states] @ [letter in "YZ" for letter in label])
        matrix[states ^ flips, range(len(states))] += value * (1j ** label.count("Y")).real * signs
    return np.linalg.eigvalsh(matrix[states])[0]


def test_water_sorted_by_symmetry(saved):
    hamiltonian = read_hamiltonian(saved(dump(solved(WATER), BY_SYMMETRY)))
    assert hamiltonian.reference == "11111100111100"
    assert reference_energy(hamiltonian) == pytest.approx(-74.96306313, abs=1e-7)
    assert "1 2 3 5 6 (Hartree-Fock, energy -74.96306" in " ".join(hamiltonian.notes)
    assert len(hamiltonian.terms()) == 1086


def test_the_lowest_orbitals_are_frozen_wherever_they_stand(saved):
    field = solved(WATER)
    text, active = dump(field, BY_SYMMETRY), mcscf.CASCI(field, 4, 4).kernel()[0]
    hamiltonian = read_hamiltonian(saved(text), frozen_orbitals=3)
    assert "frozen orbitals: 3 (numbered from 1: 1 2 6)" in hamiltonian.notes
    assert hamiltonian.reference == "11001100"
    for found in (hamiltonian, parse_fcidump(text).frozen(3).to_hamiltonian()):
        assert reference_energy(found) == pytest.approx(field.e_tot, abs=1e-8)
        assert ground_energy(found) == pytest.approx(active, abs=1e-8)


@pytest.mark.parametrize(
    ("atoms", "spin"),
    [
        ("O 0 0 0; H 0 0 0.97", 1),
        ("N 0 0 0", 3),
        ("O 0 0 0", 0),
        ("C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42", 2),
        ("H 0 0 0; H 0 0 3; H 0 0 6; H 0 0 9", 0),
    ],
)
def test_any_order_gives_the_scf_energy(saved, atoms, spin):
    field, random = solved(atoms, spin), np.random.default_rng(0)
    for _ in range(3):
        text = dump(field, random.permutation(field.mol.nao))
        for found in (read_hamiltonian(saved(text)), parse_fcidump(text).to_hamiltonian()):
            assert reference_energy(found) == pytest.approx(field.e_tot, abs=1e-8)


def test_a_frozen_open_shell_gives_the_active_space_energy(saved):
    field = solved(H5, 1)
    hamiltonian = read_hamiltonian(saved(dump(field, [4, 2, 1, 3, 0])), frozen_orbitals=1)
    active = mcscf.CASCI(field, 4, 3).kernel()[0]
    assert hamiltonian.reference == "00101100"
    assert ground_energy(hamiltonian) == pytest.approx(active, abs=1e-8)


def test_a_diffuse_basis_is_read_without_its_rounding(saved):
    field = solved("H 0 0 0; H 0 0 0.5; H 0 0 1; H 0 0 1.5", basis="6-31++g")
    pyscf_fcidump.from_scf(field, str(path := saved("")))
    hamiltonian = read_hamiltonian(path)
    assert reference_energy(hamiltonian) == pytest.approx(-1.75968703, abs=1e-7)
    assert len(hamiltonian.terms()) == 14905


@pytest.mark.parametrize("layout", LAYOUTS)
def test_unrestricted_layouts(saved, layout):
    field = solved(H5, 1, "UHF")
    text = dump(field, [3, 0, 4, 2, 1], [1, 2, 3, 0, 4], layout=layout)
    whole, frozen = (read_hamiltonian(saved(text), frozen_orbitals=n) for n in (0, 1))
    assert layout in whole.notes[0] and whole.reference == "0110001110"
    assert "frozen orbitals: 1 (numbered from 1: spin up 2, spin down 4)" in frozen.notes
    exact, active = fci.FCI(field).kernel()[0], mcscf.UCASCI(field, 4, (2, 1)).kernel()[0]
    for found, energy in ((whole, exact), (frozen, active)):
        assert reference_energy(found) == pytest.approx(field.e_tot, abs=1e-8)
        assert ground_energy(found) == pytest.approx(energy, abs=1e-8)
    with pytest.raises(InputError, match="restricted"):
        parse_fcidump(text)


def test_qiskits_default_spin_is_corrected(saved):
    text = dump(solved(H5, 1, "UHF"), range(5), layout="Qiskit").replace("MS2=1", "MS2=0")
    hamiltonian = read_hamiltonian(saved(text))
    assert hamiltonian.reference == "1111100000" and "MS2=1 was taken" in hamiltonian.notes[1]


@pytest.mark.parametrize(
    ("layout", "old", "new", "message"),
    [
        ("Molpro", "IUHF=1,", "", "must say IUHF=1"),
        ("Molpro", END, "", "each block ended"),
        ("Molpro", END, "0.5 0 0 0 0\n", "each block ended"),
        ("Molpro", "MS2=1", "MS2=0", "unpaired"),
        ("Psi4", " 1 1 2 2\n", " 1 2 1 2\n", "odd .* even"),
        ("Psi4", "NORB=10", "NORB=11", "even NORB"),
        ("Psi4", "NORB=10", "NORB=8", "past NORB=8"),
        ("Qiskit", " 1 1 6 6\n", " 1 6 1 6\n", "past NORB=5"),
        ("Qiskit", "&END\n", "&END\n0.3 6 6 1 1\n", "equal by symmetry"),
    ],
)
def test_a_file_that_contradicts_itself_is_refused(saved, layout, old, new, message):
    text = dump(solved(H5, 1, "UHF"), range(5), layout=layout)
    with pytest.raises(InputError, match=message):
        read_hamiltonian(saved(text.replace(old, new, 1)))


def test_a_file_cut_between_blocks_is_refused(saved):
    text = dump(solved(H5, 1, "UHF"), range(5), layout="Molpro")
    with pytest.raises(InputError, match="after 3 whole blocks"):
        read_hamiltonian(saved(END.join(text.split(END)[:4])))
