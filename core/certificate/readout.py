"""What a Clifford circuit really reads, by Stim."""

import numpy as np

from ..errors import CertificateError
from ..model.arrays import Array, Floats, pack, pack_strings, popcount, unpack
from ..model.circuit import Circuit
from ..model.libraries import stim
from ..model.paulis import Paulis


def read_terms(circuit: Circuit, paulis: Paulis, name: str) -> tuple[Paulis, Floats]:
    """The Z-strings Q and signs s with U P U† = s·Q."""

    if not circuit.is_clifford:
        raise CertificateError(f"the circuit of {name} has rotations, but declares no parities")
    tableau = stim.Tableau.from_circuit(stim.Circuit(f"I {paulis.qubits - 1}\n{circuit.text}"))
    x2x, x2z, z2x, z2z, x_signs, z_signs = tableau.to_numpy()
    # Stim gives the image of each X and each Z, which we write as i^k X^a Z^b.
    a, b = pack(np.vstack([x2x, z2x])), pack(np.vstack([x2z, z2z]))
    k = 2 * np.append(x_signs, z_signs) + popcount(a & b)
    # A string is i^|x&z| times its Xs and then its Zs. All their factors stand in one list.
    bits = np.hstack([unpack(paulis.x, paulis.qubits), unpack(paulis.z, paulis.qubits)])
    owners, factors = np.divmod(np.flatnonzero(bits.view(bool)), bits.shape[1])
    ends = np.searchsorted(owners, np.arange(len(paulis) + 1))
    a, b = a.take(factors, axis=0), b.take(factors, axis=0)
    xs, zs = (
        np.bitwise_xor.accumulate(np.vstack([np.zeros(w.shape[1], w.dtype), w])) for w in (a, b)
    )
    if (missed := (xs[ends[1:]] ^ xs[ends[:-1]]).any(axis=1)).any():
        label = paulis[int(np.argmax(missed))].labels()[0]
        raise CertificateError(f"the circuit of {name} does not read {label}")
    # Bringing a factor's X^a past the Zs before it gives a sign for each qubit that they share.
    passed = popcount((zs[:-1] ^ zs.take(ends[owners], axis=0)) & a)
    totals = np.append(0, np.cumsum(k[factors] + 2 * passed))
    powers = popcount(paulis.x & paulis.z) + np.diff(totals[ends])
    read = zs[ends[1:]] ^ zs[ends[:-1]]
    return Paulis(paulis.qubits, np.zeros_like(read), read), 1.0 - powers % 4


def parity_values(outcomes: list[str], parities: Paulis) -> Array:
    """±1 for each bit string and each parity."""
    bits = pack_strings(outcomes, parities.qubits)
    return 1.0 - 2.0 * (popcount(bits[:, None] & parities.z) & 1)
