"""Circuits for orbital rotations: networks of Givens rotations between neighbouring orbitals."""

import itertools
from typing import NamedTuple

import numpy as np

from shotcert.toolkit import Circuit, Context, Floats, Gate, Ints, Paulis

GATES_A_GIVENS = 2
NEGLIGIBLE = 1e-8  # radians; what a smaller angle leaves to the Pauli contexts earns no shot


class Givens(NamedTuple):
    """Turns the rows `mode` and `mode + 1` of one spin's orbitals."""

    spin: int
    mode: int
    angle: float

    def matrix(self) -> Floats:
        cos, sin = np.cos(self.angle), np.sin(self.angle)
        return np.array([[cos, -sin], [sin, cos]])


def network_of(orbitals: Floats, negligible: float = NEGLIGIBLE) -> list[Givens]:
    """A network that measures these rows for each spin, in some order and with some signs."""
    return [
        Givens(spin, mode, angle)
        for spin, rows in enumerate(orbitals)
        for mode, angle in _eliminate(rows.T, negligible)
    ]


def _eliminate(columns: Floats, negligible: float) -> list[tuple[int, float]]:
    """Gather one column after another in the first free row, always the one that spreads least."""
    columns, steps = columns.copy(), []
    for top in range(len(columns) - 1):
        tails = np.cumsum(columns[top:][::-1] ** 2, axis=0)[::-1]
        lengths = (tails > negligible**2).sum(axis=0)
        chosen = np.lexsort((-np.abs(columns[top]), lengths))[0]
        for mode in reversed(range(top, top + lengths[chosen] - 1)):
            upper, lower = columns[mode : mode + 2, chosen]
            angle = float(np.arctan2(-lower * np.copysign(1, upper), abs(upper)))
            columns[mode : mode + 2] = Givens(0, mode, angle).matrix() @ columns[mode : mode + 2]
            steps.append((mode, angle))
        columns = np.delete(columns, chosen, axis=1)
    return steps


def orbitals_of(network: list[Givens], size: int) -> Floats:
    orbitals = np.array([np.eye(size)] * 2)
    for givens in network:
        rows = orbitals[givens.spin, givens.mode : givens.mode + 2]
        rows[:] = givens.matrix() @ rows
    return orbitals


def thinned(orbitals: Floats, most: int) -> list[Givens]:
    """At most this many rotations: ever larger angles count as negligible, then the least go."""
    for negligible in (NEGLIGIBLE, 0.01, 0.03, 0.1, 0.2, 0.4):
        if len(network := network_of(orbitals, negligible)) <= most:
            return network
    largest = np.argsort([-abs(givens.angle) for givens in network], kind="stable")[:most]
    return [network[at] for at in np.sort(largest)]


def room_for(decoder: Circuit, limit: int | None, size: int) -> int:
    """How many rotations fit within a limit on two-qubit gates."""
    whole = size * (size - 1)
    if limit is None:
        return whole
    return min(whole, max(0, limit - decoder.two_qubit_gates) // GATES_A_GIVENS)


def context_of(network: list[Givens], decoder: Circuit, modes: Ints, cost: float) -> Context:
    """In the form that the planner and the verifier know as an orbital rotation."""
    gates, (up, down) = decoder.gates(), modes.tolist()
    for spin, mode, angle in network:
        a, b = (up, down)[spin][mode : mode + 2]
        frame = [Gate("H", (a,)), Gate("CX", (a, b))]
        within = float(np.arctan2(np.sin(angle), np.cos(angle)))
        gates += [*frame, Gate("RY", (a,), within), Gate("RY", (b,), within), *frame[::-1]]
    sets = [
        *((qubit,) for qubit in up + down),
        *itertools.combinations(up, 2),
        *itertools.combinations(down, 2),
        *itertools.product(up, down),
    ]
    labels = ["".join("IZ"[qubit in read] for qubit in range(modes.size)) for read in sets]
    circuit = Circuit.from_gates(gates)
    return Context(np.empty(0, int), "fermionic", cost, circuit, Paulis.from_labels(labels))
