"""What a circuit with rotations reads, by pulling its parities back gate by gate."""

from functools import lru_cache

import numpy as np

from ...errors import CertificateError, InputError
from ...model.arrays import Array, Floats, pack
from ...model.circuit import Circuit, Gate
from ...model.libraries import stim
from ...model.limits import MAX_TERMS, require_memory
from ...model.paulis import Paulis
from ...model.rotation import Rotation
from .rotations import read_rotation

_VANISHED = 1e-15  # what is left of a coefficient that cancels exactly
_MAX_DROPPED = 1e-12  # of such coefficients: each rotation's largest, summed over a circuit
_MAX_WORK = 4e9  # table entries, summed over a circuit's gates


def scores_of(circuit: Circuit, parities: Paulis) -> tuple[Paulis, Floats | Rotation]:
    """As `expand_parities`, but an orbital rotation is kept as its matrices."""
    if (rotation := read_rotation(circuit, parities)) is not None:
        return rotation.encoding.strings, rotation
    return expand_parities(circuit, parities)


def expand_parities(circuit: Circuit, parities: Paulis) -> tuple[Paulis, Floats]:
    """Strings P_i and a matrix E with U† Q_a U = Σ_i E[i, a] · P_i."""
    if not len(parities) or parities.x.any() or not parities.z.any(axis=1).all():
        raise CertificateError("parities must be strings of I and Z, with at least one Z")
    return _expand(circuit, tuple(parities.labels()))


@lru_cache(maxsize=256)
def _expand(circuit: Circuit, labels: tuple[str, ...]) -> tuple[Paulis, Floats]:
    require_memory(48 * len(labels) ** 2, "expanding a circuit with rotations")
    paulis, weights, work, dropped = Paulis.from_labels(labels), np.eye(len(labels)), 0, 0.0
    for gate in reversed(circuit.gates()):
        if (work := work + weights.size + len(paulis) * paulis.qubits) > _MAX_WORK:
            raise InputError("a circuit with rotations is too large to expand")
        if gate.angle is None:
            paulis, signs = _pull_back_clifford(paulis, gate)
            weights = weights * signs[:, None]
        else:
            paulis, weights, lost = _merged(*_pull_back_rotation(paulis, weights, gate))
            if (dropped := dropped + lost) > _MAX_DROPPED:
                raise CertificateError("a circuit has many rotations that are too small to follow")
    return _merged(paulis, weights)[:2]


@lru_cache
def conjugation_table(name: str, width: int, inverse: bool = False) -> tuple[Array, Array]:
    """For each string on the gate's qubits, numbered in base 4: G P G† as letters and a sign."""

    gate = stim.Tableau.from_named_gate(name) ** (-1 if inverse else 1)
    strings = ["".join("IXZY"[n >> 2 * q & 3] for q in range(width)) for n in range(4**width)]
    images = [str(gate(stim.PauliString(string))) for string in strings]
    letters = [["_XZY".index(letter) for letter in image[1:]] for image in images]
    return np.array(letters, np.uint8), np.array([-1.0 if im[0] == "-" else 1.0 for im in images])


def _pull_back_clifford(paulis: Paulis, gate: Gate) -> tuple[Paulis, Array]:
    letters, signs = conjugation_table(gate.name, len(gate.qubits), inverse=True)
    codes = paulis.codes()
    numbers = codes[:, gate.qubits] @ 4 ** np.arange(len(gate.qubits))
    codes[:, gate.qubits] = letters[numbers]
    return Paulis(paulis.qubits, pack(codes & 1), pack(codes >> 1)), signs[numbers]


def _pull_back_rotation(paulis: Paulis, weights: Floats, gate: Gate) -> tuple[Paulis, Floats]:
    # R† P R = cos θ · P + sin θ · iAP, for R = exp(-iθA/2) and P that anticommutes with A.
    axis, sign_of_letter = (3, [0, 1, -1, 0]) if gate.name == "RY" else (2, [0, -1, 0, 1])
    codes, angle = paulis.codes(), gate.angle or 0.0
    signs = np.array(sign_of_letter)[codes[:, gate.qubits[0]]]
    turned = codes[signs != 0]
    turned[:, gate.qubits[0]] ^= axis
    if len(paulis) + len(turned) > MAX_TERMS:
        raise CertificateError("a circuit's rotations spread its scores over too many terms")
    require_memory(6 * weights.nbytes + 12 * codes.nbytes, "expanding a circuit with rotations")
    stay = weights * np.where(signs, np.cos(angle), 1)[:, None]
    move = (weights * (np.sin(angle) * signs)[:, None])[signs != 0]
    both = paulis.extended(Paulis(paulis.qubits, pack(turned & 1), pack(turned >> 1)))
    return both, np.vstack([stay, move])


def _merged(paulis: Paulis, weights: Floats) -> tuple[Paulis, Floats, float]:
    """Each string once, and the largest coefficient that was dropped."""
    order = np.argsort(paulis.keys(), kind="stable")
    firsts = np.unique(paulis.keys()[order], return_index=True)[1]
    totals = np.add.reduceat(weights[order], firsts)
    sizes = np.abs(totals).max(axis=1)
    kept = sizes > _VANISHED
    return paulis[order[firsts[kept]]], totals[kept], float(sizes[~kept].max(initial=0.0))
