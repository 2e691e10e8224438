"""A selected CI vector of PySCF or qiskit-addon-sqd, as a state in the Jordan-Wigner encoding."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..model.arrays import pack
from ..model.state import State


def to_state(source: Any, qubits: int, spin_order: str | None) -> State | None:
    """None for anything else. Entry [a, b] is that of string a of spin up and b of spin down."""
    if hasattr(source, "ci_strs_a"):
        amplitudes, strings = source.amplitudes, (source.ci_strs_a, source.ci_strs_b)
    elif isinstance(source, np.ndarray) and hasattr(source, "_strs"):  # PySCF has no other name
        amplitudes, strings = source, source._strs
    else:
        return None
    orbitals, table = qubits // 2, np.asarray(amplitudes).reshape(list(map(len, strings)))
    if qubits % 2 or any(int(string) >> orbitals for own in strings for string in own):
        raise InputError(f"the CI vector has more orbitals than {qubits} qubits hold")
    chosen = np.nonzero(table)
    up, down = (
        (np.asarray(own, np.int64)[rows, None] >> np.arange(orbitals) & 1).astype(np.uint8)
        for own, rows in zip(strings, chosen, strict=True)
    )
    values = table[chosen] / np.linalg.norm(table)
    if spin_order == "blocked":
        return State(qubits, pack(np.hstack([up, down])), values[None])
    passed = (up * (down.cumsum(axis=1, dtype=int) - down)).sum(axis=1)
    bits = np.stack([up, down], axis=2).reshape(len(up), -1)
    return State(qubits, pack(bits), (values * (1 - 2 * (passed % 2)))[None])
