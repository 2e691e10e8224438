"""Settings given as Clifford circuits; each reads whichever terms it makes diagonal."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from shotcert import InputError
from shotcert.toolkit import (
    Circuit,
    Context,
    ContextRequest,
    Rule,
    by_magnitude,
    extend_groups,
    read_text,
    require,
    synthesize,
)


class Clifford:
    """The user's `circuits` (Stim text, circuits or tableaux) and `files`, and `random` more.

    A uniformly random Clifford reads almost no term of a large Hamiltonian, so a random setting
    starts from a term that no earlier one reads and adds commuting terms in a seeded random order.
    With nothing given, random settings are drawn until every term is read.
    """

    def __init__(
        self,
        *,
        circuits: Sequence[Any] = (),
        files: Sequence[str] = (),
        random: int | None = None,
        cost: float = 1.0,
    ) -> None:
        circuits = [circuits] if isinstance(circuits, str) else circuits
        named = [(f"circuit {at}", circuit) for at, circuit in enumerate(circuits)]
        named += [(str(path), read_text(path)) for path in files]
        self.circuits = {name: _parse(name, circuit) for name, circuit in named}
        self.random = random
        self.cost = cost

    def contexts(self, request: ContextRequest) -> Iterator[Context]:
        paulis = request.hamiltonian.paulis
        for name, circuit in self.circuits.items():
            if not circuit.fits(paulis.qubits):
                raise InputError(f"{name} acts outside the Hamiltonian's {paulis.qubits} qubits")
            read = circuit.reads(paulis)
            if read.any():
                yield Context(np.flatnonzero(read), "clifford", self.cost, circuit)
        if self.random is not None or not self.circuits:
            yield from self._draw(request)

    def _draw(self, request: ContextRequest) -> Iterator[Context]:
        paulis = request.hamiltonian.paulis
        random = np.random.default_rng(request.seed)
        order = by_magnitude(request.hamiltonian.coefficients)
        rule = Rule.clifford(paulis.qubits)
        readers = np.zeros(len(paulis), int)
        drawn = 0

        def wants_more() -> bool:
            return not readers.all() if self.random is None else drawn < self.random

        while len(paulis) and wants_more():
            first = order[np.argmin(readers[order])]
            shuffled = np.lexsort((random.random(len(paulis)), readers > 0))
            (group,) = extend_groups(paulis, rule, [np.array([first])], shuffled, request.cap)
            circuit = synthesize(paulis[group])
            terms = np.flatnonzero(circuit.reads(paulis))
            readers[terms] += 1
            drawn += 1
            yield Context(terms, "clifford", self.cost, circuit)


def _parse(name: str, circuit: Any) -> Circuit:
    stim = require("stim")
    try:
        if isinstance(circuit, str):
            circuit = stim.Circuit(circuit)
        if not isinstance(circuit, stim.Circuit | stim.Tableau):
            raise InputError(f"expected Stim text, a circuit or a tableau, not {circuit!r}")
        return Circuit.from_stim(circuit)
    except (ValueError, IndexError) as error:
        raise InputError(f"{name}: {error}") from None
