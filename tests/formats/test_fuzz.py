"""A damaged file gives a result or an InputError that names it, and nothing else."""

import io
import re
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shotcert.errors import InputError
from shotcert.formats.counts import as_counts
from shotcert.formats.hamiltonians import read_hamiltonian
from shotcert.formats.states import read_state
from shotcert.formats.toml import read_toml


def dumped(save, array):
    save(stream := io.BytesIO(), array)
    return stream.getvalue()


read_counts = partial(as_counts, names=["c000"], qubits=2, bit_order="qiskit")
SEEDS = {
    "plain": (read_hamiltonian, b"II -1.5\nZI 0.25\nXY 2e-3\n"),
    "csv": (read_hamiltonian, b'Title\npauli;real;imag\nZI;0,5;0\n"XY";1;0\n'),
    "indexed": (read_hamiltonian, b"H2 4\n1.0 I0\n0.5 X0 Y1\n"),
    "openfermion": (read_hamiltonian, b"QubitOperator:\n1.0 [] +\n(0.5+0j) [X0 Y1]"),
    "fermions": (read_hamiltonian, b"FermionOperator:\n1.0 [0^ 1] +\n1.0 [1^ 0]"),
    "pennylane": (read_hamiltonian, b"1.0 * I(0) + -0.5 * (X(0) @ Y(1))"),
    "qiskit": (read_hamiltonian, b"SparsePauliOp(['IZ', 'XY'],\n coeffs=[1.+0.j, 2.+0.j])"),
    "pairs": (read_hamiltonian, b"[('IZ', (1+0j)), ('XY', 2)]"),
    "symmer": (read_hamiltonian, b'{"hamiltonian": {"ZI": [1, 0]}, "data": {"hf_array": [1, 0]}}'),
    "records": (read_hamiltonian, b'[{"pauli_ops": [{"qubit": 1, "op": "X"}], "coeff": 1}]'),
    "fcidump": (read_hamiltonian, b"&FCI NORB=2,NELEC=2 /\n0.5 1 1 2 2\n1 1 2 0 0\n1 0 0 0 0"),
    "xyz": (read_hamiltonian, b"2\ntitle\nH 0 0 0\nH 0 0 0.7"),
    "counts": (read_counts, b'{"format": "shotcert-counts", "version": 1, "counts": {"c000": []}}'),
    "result": (read_counts, b'{"results": [{"header": {}, "data": {"counts": {"0x1": 3}}}]}'),
    "shots": (read_counts, b'{"c000": [[0, 1], [1, 1]]}'),
    "rows": (read_counts, b"bits,circuit,count\n01,c000,3\n11,c000,4"),
    "npz": (read_counts, dumped(np.savez_compressed, [[0, 1]])),
    "npy": (read_state, dumped(np.save, [0.6, 0.8])),
    "determinants": (read_state, b"01 0.6\n10 (0+0.8j)"),
    "amplitudes": (read_state, b'{"01": 0.6, "10": [0, 0.8]}'),
    "toml": (read_toml, b'gap = 0,5\n[a]\nname = "b" # c\nlist = [1, 2]'),
}
PIECES = [
    *(bytes([byte]) for byte in b"\n\t ,;|\"'()[]{}+-*/#=^.:01jeXI\0\xff"),
    *(
        word.encode()
        for word in ("", "nan", "1e999", "null", "true", "[]", "{}", "−", "²", "٣", "ı")
    ),
    b"9" * 20,
    b"9" * 5000,
]
EDITS = st.tuples(st.integers(0, 400), st.integers(0, 2), st.sampled_from(PIECES))


@pytest.mark.parametrize("name", SEEDS)
@settings(derandomize=True, deadline=None, max_examples=30)
@given(edits=st.lists(EDITS, min_size=1, max_size=3))
def test_damage_is_an_input_error(saved, name, edits):
    read, content = SEEDS[name]
    tokens = re.findall(rb"\w+|\W", content)
    for place, length, piece in edits:
        start = place % len(tokens)
        tokens[start : start + length] = [piece]
    try:
        read(saved(b"".join(tokens)))
    except InputError as error:
        assert "input.dat" in str(error)
