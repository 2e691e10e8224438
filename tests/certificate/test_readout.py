"""The verifier multiplies Stim's images itself, so compare it with Stim's own products."""

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

from shotcert import CertificateError
from shotcert.certificate.readout import read_terms
from shotcert.toolkit import Circuit, Paulis


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([2, 5, 64, 70, 130]))
def test_parities_and_signs(seed, qubits):
    random, lines = np.random.default_rng(seed), []
    for name in random.choice(["H", "S", "S_DAG", "X", "Y", "Z", "CX", "CX", "CZ"], 8 * qubits):
        lines.append(
            " ".join(map(str, [name, *random.permutation(qubits)[: 1 + (name[0] == "C")]]))
        )
    circuit = Circuit("\n".join(lines))
    back = stim.Tableau.from_circuit(stim.Circuit(f"I {qubits - 1}\n{circuit.text}")).inverse()
    wanted = ["".join(letters) for letters in random.choice(list("IZ"), (12, qubits))]

    def pulled_back(labels):
        strings = [back(stim.PauliString(label)) for label in labels]
        paulis = Paulis.from_labels([str(string)[1:].replace("_", "I") for string in strings])
        return paulis, [string.sign.real for string in strings]

    paulis, signs = pulled_back(wanted)
    parities, found = read_terms(circuit, paulis, "it")
    assert parities.labels() == wanted and found.tolist() == signs
    unread = pulled_back([*wanted[:3], wanted[3][:-1] + "Y", *wanted[4:]])[0]
    with pytest.raises(CertificateError, match=f"does not read {unread.labels()[3]}"):
        read_terms(circuit, unread, "it")
