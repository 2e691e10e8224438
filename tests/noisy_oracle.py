"""Score an exported schedule with dense density matrices. It shares no code with shotcert."""

import json
from functools import reduce
from itertools import product

import numpy as np
from support import LETTERS

GATES = {
    "H": np.array([[1, 1], [1, -1]]) / 2**0.5,
    "S": np.diag([1, 1j]),
    "S_DAG": np.diag([1, -1j]),
    "CX": np.eye(4)[[0, 1, 3, 2]],
    "CZ": np.diag([1, 1, 1, -1]),
    **LETTERS,
}


def conjugated(rho, matrix, qubits):
    width, count = len(rho).bit_length() - 1, len(qubits)
    tensor, gate = rho.reshape([2] * 2 * width), matrix.reshape([2] * 2 * count)
    for factor, axes in ((gate, qubits), (gate.conj(), [width + q for q in qubits])):
        tensor = np.tensordot(factor, tensor, (range(count, 2 * count), axes))
        tensor = np.moveaxis(tensor, range(count), axes)
    return tensor.reshape(rho.shape)


def outcome_chances(text, rho, device):
    """`text` is a Stim file, and `device` the content of a device file or None."""
    for name, *qubits in map(str.split, text.splitlines()):
        if name == "M":
            continue
        qubits = list(map(int, qubits))
        rho = conjugated(rho, GATES[name], qubits)
        if device and len(qubits) == 2:
            error = device["gates"]
            if isinstance(error, list):
                (error,) = [e for *pair, e in error if set(pair) == set(qubits)]
            errors = (np.kron(LETTERS[a], LETTERS[b]) for a, b in product("IXYZ", repeat=2))
            scrambled = sum(conjugated(rho, pauli, qubits) for pauli in errors) / 16
            rho = rho + 4 * error / 3 * (scrambled - rho)
    if not device:
        return rho.diagonal().real
    flips = np.broadcast_to(device["readout"], (len(rho).bit_length() - 1, 2))
    return reduce(np.kron, [[[1 - u, d], [u, 1 - d]] for u, d in flips]) @ rho.diagonal().real


def exact_moments(folder, rho, device=None):
    """Each observable's mean and the matrix of their errors' covariances, from a Stim export."""
    schedule, width = json.loads((folder / "schedule.json").read_text()), len(rho).bit_length() - 1
    single = [circuit.get("readout") for circuit in schedule["circuits"]]
    named = schedule.get("observables") or {
        "": {"constant": schedule["constant"], "readouts": single}
    }
    values = schedule.get("bit_values", [[1, -1]] * width)
    means = np.array([observable["constant"] for observable in named.values()], float)
    covariance = np.zeros((len(means), len(means)))
    for at, circuit in enumerate(schedule["circuits"]):
        chances = outcome_chances((folder / circuit["file"]).read_text(), rho, device)
        scores = np.zeros((len(means), len(rho)))
        for row, observable in zip(scores, named.values(), strict=True):
            for parity in observable["readouts"][at]:
                factors = [values[q] if q in parity["bits"] else [1, 1] for q in range(width)]
                row += parity["weight"] * reduce(np.kron, factors, np.ones(1))
        means += scores @ chances
        centred = scores - (scores @ chances)[:, None]
        covariance += (centred * chances) @ centred.T / circuit["shots"]
    return means, covariance
