import importlib
import subprocess
import sys

import pytest

import shotcert


def test_no_sdk_is_imported_unasked():
    code = (
        "import sys; from shotcert.adapters.sources import as_hamiltonian, as_state;"
        "import shotcert; shotcert.plan; as_hamiltonian({'Z': 1}); as_state([1, 0], 1);"
        "assert not {'qiskit', 'pennylane', 'cirq', 'openfermion'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("sdk", ["qiskit", "pennylane", "cirq"])
def test_a_missing_sdk_names_its_extra(sdk, monkeypatch):
    for name in list(sys.modules):
        if name.startswith("shotcert.integrations.") and sdk in name:
            monkeypatch.delitem(sys.modules, name)
    for name in [sdk, *(name for name in sys.modules if name.startswith(f"{sdk}."))]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(shotcert.InputError, match=rf"\[{sdk}\]"):
        importlib.import_module(f"shotcert.integrations.{sdk}")


def test_openfermion_operators():
    openfermion = pytest.importorskip("openfermion")

    class Subclass(openfermion.QubitOperator):
        pass

    found = shotcert.plan(Subclass("X0 Y2", 0.5), pricing="none").hamiltonian
    assert found.terms() == {"III": 0, "XIY": 0.5}
    found = shotcert.plan(openfermion.FermionOperator("1^ 1"), pricing="none").hamiltonian
    assert found.terms() == {"II": 0.5, "IZ": -0.5}
