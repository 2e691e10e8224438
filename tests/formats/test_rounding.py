"""Rounding goes and is accounted for; a small term that was meant stays."""

import numpy as np
import pytest

from shotcert.errors import InputError
from shotcert.formats.fermions.integrals import Integrals
from shotcert.formats.hamiltonians import read_hamiltonian
from shotcert.integrations.openfermion import to_hamiltonian

H2 = """&FCI NORB=2,NELEC=2,MS2=0 /
0.6744887663568382 1 1 1 1
0.6634680964235676 1 1 2 2
0.1812888082114958 1 2 1 2
0.6973937674230266 2 2 2 2
-1.2524635735648981 1 1 0 0
-0.4759487152209642 2 2 0 0
0.7137539936876182 0 0 0 0
"""
NOISE = 2.1872354098211347e-16


def bound(hamiltonian):
    notes = [note for note in hamiltonian.notes if note.startswith("rounding removed")]
    return sum(float(note.split()[-1]) for note in notes)


@pytest.mark.parametrize("encoding", ["jw", "bk"])
@pytest.mark.parametrize("number", [repr(NOISE), "0.0000000000000002"])
def test_rounding_in_a_fcidump_is_removed(saved, number, encoding):
    if encoding != "jw":
        pytest.importorskip("openfermion")
    hamiltonian = read_hamiltonian(saved(f"{H2}{number} 1 2 0 0"), encoding=encoding)
    assert len(hamiltonian.terms()) == 15
    assert 2 * float(number) <= bound(hamiltonian) < 1e-14


@pytest.mark.parametrize("index", ["1 2 0 0", "1 1 1 2"])
def test_the_bound_holds(saved, index):
    kept = read_hamiltonian(saved(f"{H2}3e-13 {index}")).terms()
    cleaned = read_hamiltonian(saved(f"{H2}3.000000001234e-13 {index}"))
    lost = sum(abs(value - cleaned.terms().get(label, 0)) for label, value in kept.items())
    assert 0 < lost <= bound(cleaned) <= 10 * lost


@pytest.mark.parametrize(
    "number", ["1e-13", "2.5D-20", "1.00000000000000003037E-13", "3.3333333e-11"]
)
def test_a_small_integral_that_was_meant_is_kept(saved, number):
    terms = read_hamiltonian(saved(f"{H2}{number} 1 2 0 0")).terms()
    assert terms["XZXI"] == float(number.replace("D", "e")) / 2


def test_a_penalty_does_not_make_the_rest_rounding(saved):
    text = "&FCI NORB=2,NELEC=2 /\n1e15 1 1 1 1\n0.3333333333333333 1 2 0 0\n0 0 0 0 0"
    assert read_hamiltonian(saved(text)).terms()["XZXI"] == pytest.approx(1 / 6)


def test_copies_that_differ_condemn_only_what_symmetry_forbids(saved):
    text = H2.replace("0.1812888082114958", "1.812888082e-8") + "1.23456789e-8 1 1 1 2\n"
    hamiltonian = read_hamiltonian(saved(text + "0.6634682 2 2 1 1"))
    assert len(hamiltonian.terms()) == 15 and "averaged" in hamiltonian.notes[1]
    with pytest.raises(InputError, match=r"line 10.*symmetry"):
        read_hamiltonian(saved(text + "0.6635 2 2 1 1"))


def test_a_sum_loses_what_cancels_and_keeps_what_was_written(saved):
    text = f"1 [0^ 0] +\n0.0010000000000001 [0^ 1] +\n0.001 [1^ 0] +\n{NOISE} [2^ 2] +\n"
    hamiltonian = read_hamiltonian(saved(text + "-0.001 [0^ 1] +\n-0.001 [1^ 0]"))
    assert hamiltonian.terms() == pytest.approx({"III": 0.5, "ZII": -0.5, "IIZ": 0})
    assert hamiltonian.terms()["IIZ"] == -NOISE / 2 and 5e-17 < bound(hamiltonian) < 1e-15


@pytest.mark.parametrize(("entry", "terms"), [(NOISE, 3), (1e-18, 5), (1e-12 / 3, 5)])
def test_an_interaction_operator(entry, terms):
    openfermion = pytest.importorskip("openfermion")
    one_body = np.array([[1.0, entry], [entry, 0.7]])
    hamiltonian = to_hamiltonian(openfermion.InteractionOperator(0, one_body, np.zeros((2,) * 4)))
    assert len(hamiltonian.terms()) == terms
    assert bound(hamiltonian) >= entry if terms == 3 else bound(hamiltonian) == 0


def test_molecular_data():
    values = {
        "nuclear_repulsion": 0.7,
        "one_body_integrals": [[-1.25, NOISE], [NOISE, -0.47]],
        "two_body_integrals": np.full((2,) * 4, NOISE),
        "n_electrons": 2,
        "multiplicity": 1,
    }
    hamiltonian = Integrals.from_molecular_data(values).to_hamiltonian()
    assert len(hamiltonian) == 4 and 0 < bound(hamiltonian) < 1e-14


def test_a_geometry(saved):
    pytest.importorskip("pyscf")
    water = saved("O 0 0 0\nH 0 0.757 0.587\nH 0 -0.757 0.587")
    hamiltonian = read_hamiltonian(water, basis="sto-3g")
    assert len(hamiltonian.terms()) == 1086 and bound(hamiltonian) < 1e-10
