"""Settings that entangle only within blocks of a few qubits, or along a coupling map."""

from collections.abc import Sequence

from shotcert import InputError
from shotcert.toolkit import Rule, connected_cuts, consecutive_blocks

from .grouped import Grouped


class Blocks(Grouped):
    """Blocks of `size` consecutive qubits; with `coupling`, connected ones that use every edge."""

    def __init__(
        self, *, size: int = 2, coupling: Sequence[Sequence[int]] | None = None, cost: float = 1.0
    ) -> None:
        super().__init__(cost=cost)
        if size < 1:
            raise InputError(f"size must be 1 or more, not {size}")
        self.size = size
        self.edges = None if coupling is None else sorted({_edge(pair) for pair in coupling})

    def rules(self, qubits: int) -> Sequence[Rule]:
        if self.edges is None:
            return [Rule("blocks", qubits, consecutive_blocks(qubits, self.size), cost=self.cost)]
        if outside := [edge for edge in self.edges if edge[1] >= qubits]:
            raise InputError(f"the coupling {list(outside[0])} is outside the {qubits} qubits")
        partitions = connected_cuts(self.edges, self.size)
        return [
            Rule("blocks", qubits, blocks, frozenset(self.edges), self.cost)
            for blocks in partitions
        ]


def _edge(pair: Sequence[int]) -> tuple[int, int]:
    whole = not isinstance(pair, int | float) and all(hasattr(q, "__index__") for q in pair)
    if not whole or len(pair) != 2 or pair[0] == pair[1] or min(pair) < 0:
        raise InputError(f"a coupling must be a pair of different qubit numbers, not {pair!r}")
    return int(min(pair)), int(max(pair))
