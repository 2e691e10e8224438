"""Settings that entangle only within blocks of a few qubits, or along a coupling map."""

from collections import defaultdict
from collections.abc import Sequence

from shotcert import InputError
from shotcert.toolkit import Rule

from .grouped import Grouped

Partition = tuple[tuple[int, ...], ...]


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
            starts = range(0, qubits, self.size)
            blocks = (tuple(range(start, min(start + self.size, qubits))) for start in starts)
            return [Rule("blocks", qubits, tuple(b for b in blocks if len(b) > 1), cost=self.cost)]
        if outside := [edge for edge in self.edges if edge[1] >= qubits]:
            raise InputError(f"the coupling {list(outside[0])} is outside the {qubits} qubits")
        partitions = _partitions(self.edges, self.size) if self.size > 1 and self.edges else [()]
        return [
            Rule("blocks", qubits, blocks, frozenset(self.edges), self.cost)
            for blocks in partitions
        ]


def _edge(pair: Sequence[int]) -> tuple[int, int]:
    whole = not isinstance(pair, int | float) and all(hasattr(q, "__index__") for q in pair)
    if not whole or len(pair) != 2 or pair[0] == pair[1] or min(pair) < 0:
        raise InputError(f"a coupling must be a pair of different qubit numbers, not {pair!r}")
    return int(min(pair)), int(max(pair))


def _partitions(edges: list[tuple[int, int]], size: int) -> list[Partition]:
    """Merge along edges, the unused ones first, until each edge is inside a block of some cut."""
    unused = list(edges)
    partitions = []
    while unused:
        homes: dict[int, list[int]] = defaultdict(list)
        for a, b in unused + edges:
            first, second = homes[a] or [a], homes[b] or [b]
            if first is not second and len(first) + len(second) <= size:
                merged = sorted(first + second)
                homes.update(dict.fromkeys(merged, merged))
        partitions.append(tuple(sorted({tuple(home) for home in homes.values() if home})))
        unused = [(a, b) for a, b in unused if b not in homes[a]]
    return partitions
