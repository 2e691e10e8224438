"""Lattice Hamiltonians as coefficients by label, with open boundaries."""


def _label(qubits, letters):
    return "".join(letters.get(qubit, "I") for qubit in range(qubits))


def edges(width, length):
    sites = width * length
    across = [(a, a + 1) for a in range(sites) if (a + 1) % width]
    return across + [(a, a + width) for a in range(sites - width)]


def heisenberg(width, length):
    qubits = width * length
    return {_label(qubits, {a: p, b: p}): 1.0 for a, b in edges(width, length) for p in "XYZ"}


def ising(length, field=1.0, letters="ZX"):
    bond, single = letters
    terms = {_label(length, {a: bond, b: bond}): -1.0 for a, b in edges(1, length)}
    return terms | {_label(length, {a: single}): -field for a in range(length)}


def hubbard(width, length, repulsion=4.0):
    """Jordan-Wigner with t = 1. Site s has its two spins on the qubits 2s and 2s + 1."""
    qubits, terms = 2 * width * length, {}
    for a, b in edges(width, length):
        for first, last in (2 * a, 2 * b), (2 * a + 1, 2 * b + 1):
            string = dict.fromkeys(range(first + 1, last), "Z")
            terms |= {_label(qubits, string | {first: p, last: p}): -0.5 for p in "XY"}
    for up in range(0, qubits, 2):
        terms[_label(qubits, {up: "Z", up + 1: "Z"})] = repulsion / 4
        terms |= {_label(qubits, {qubit: "Z"}): -repulsion / 4 for qubit in (up, up + 1)}
    return terms | {"I" * qubits: repulsion * qubits / 8}


def half_filling(width, length):
    """One electron a site, with alternating spins."""
    return "".join("01" if (s // width + s % width) % 2 else "10" for s in range(width * length))
