"""Price every maximal setting of the class. A price never falls when a term is added."""

import logging

import numpy as np

from shotcert.toolkit import (
    Context,
    Deadline,
    Floats,
    Ints,
    Paulis,
    Priced,
    PricingRequest,
    Rule,
    Words,
    bit_count,
    compatibility,
    dot,
    helper,
    in_threads,
    kernel,
    require_memory,
)

from .greedy_pricing import GreedyPricing

log = logging.getLogger("shotcert")
MAX_TERMS = 2000  # the verifier lists no class with more
_ONE = np.uint64(1)
_RIDGE = 1e-11
_CHUNK = 50_000
_OFFERED = 600


class ExactPricing:
    """Past `max_settings` or 2,000 terms it says so, claims nothing, and prices greedily."""

    needs_rules = True
    lists_class = True

    def __init__(self, *, max_settings: int = 1_000_000) -> None:
        self.max_settings = max_settings
        self._listed: tuple[Paulis, Rule, Words | None] | None = None

    @property
    def finite(self) -> bool:
        return self._listed is None or self._listed[2] is not None

    def price(self, request: PricingRequest) -> Priced:
        heuristic = GreedyPricing().price(request)
        rule = max(
            request.rules, key=lambda rule: (rule.is_clifford, rule.is_product), default=None
        )
        if rule is None or request.effort < 1:
            return heuristic
        if self._listed is None or self._listed[:2] != (request.paulis, rule):
            self._listed = request.paulis, rule, self._list(request.paulis, rule, request.deadline)
        if (cliques := self._listed[2]) is None:
            return heuristic
        # The full sweep is dear, so it waits until the quick search finds little.
        if len(cliques) > _CHUNK and request.price(heuristic.contexts[:20]).max(initial=0) > 1.01:
            return heuristic
        covariance, squares = request.covariance.matrix(request.paulis), np.zeros(len(cliques))
        for at in range(0, len(cliques), _CHUNK):
            if request.deadline.expired:
                return heuristic
            part = cliques[at : at + _CHUNK]
            in_threads(
                _price, len(part), 2e4 * len(part), part, covariance, request.witness, squares[at:]
            )
        rows = np.unpackbits(
            cliques[np.argsort(-squares)[:_OFFERED]].view(np.uint8), 1, bitorder="little"
        )
        dearest = [Context(np.flatnonzero(row), rule.name, rule.cost) for row in rows]
        return Priced([*dearest, *heuristic.contexts], len(cliques))

    def _list(self, paulis: Paulis, rule: Rule, deadline: Deadline) -> Words | None:
        if len(paulis) > MAX_TERMS:
            reason = f"{len(paulis):,} terms are more than {MAX_TERMS:,}"
        elif (cliques := maximal_cliques(paulis, rule, self.max_settings, deadline)) is not None:
            log.info("the class has %s maximal settings", f"{len(cliques):,}")
            return cliques
        else:
            reason = (
                "time ran out"
                if deadline.expired
                else f"there are over {self.max_settings:,} settings"
            )
        log.warning(
            "exact pricing could not finish (%s): it claims nothing, and goes on greedily", reason
        )
        return None


def maximal_cliques(paulis: Paulis, rule: Rule, limit: int, deadline: Deadline) -> Words | None:
    """Each as a row of bits, or None if there are more than `limit` or time runs out."""
    size, words = len(paulis), -(-len(paulis) // 64)
    table = np.pad(compatibility(paulis, rule, np.arange(size)), ((0, 0), (0, 64 * words - size)))
    np.fill_diagonal(table, False)
    neighbours = np.packbits(table, axis=1, bitorder="little").view(np.uint64)
    # A frame holds the chosen, open and closed sets, and the vertices still to branch on.
    frames = np.zeros((size + 2, 4, words), np.uint64)
    frames[0, 1] = np.packbits(np.arange(64 * words) < size, bitorder="little").view(np.uint64)
    cursor, found, total = np.array([0, 1]), [], 0
    while cursor[0] >= 0:
        require_memory(16 * words * total, "listing the class", "lower max_settings")
        out = np.empty((min(_CHUNK, 3**size), words), np.uint64)
        found.append(out[: _search(neighbours, frames, cursor, out)])
        if (total := total + len(found[-1])) > limit or deadline.expired:
            return None
    return np.vstack(found)


@helper
def _lowest(word: np.uint64) -> int:
    return bit_count(~word & (word - _ONE))


@helper
def _enter(neighbours: Words, frame: Words) -> bool:
    """Branch on the open vertices not joined to the best pivot. True at a maximal clique."""
    words, pivot, best = frame.shape[1], -1, -1
    for word in range(words):
        bits = frame[1, word] | frame[2, word]
        while bits:
            vertex, degree = 64 * word + _lowest(bits), 0
            bits &= bits - _ONE
            for other in range(words):
                degree += bit_count(neighbours[vertex, other] & frame[1, other])
            if degree > best:
                pivot, best = vertex, degree
    for word in range(words):
        frame[3, word] = frame[1, word] & ~neighbours[pivot, word]
    return pivot < 0


@kernel
def _search(neighbours: Words, frames: Words, cursor: Ints, out: Words) -> int:
    """Bron-Kerbosch until `out` is full. `cursor` is the depth, and whether its frame is new."""
    depth, new, count, words = cursor[0], cursor[1], 0, out.shape[1]
    while depth >= 0 and count < len(out):
        frame, word = frames[depth], 0
        if new and _enter(neighbours, frame):
            for other in range(words):
                out[count, other] = frame[0, other]
            count += 1
        while word < words and not frame[3, word]:
            word += 1
        if word == words:
            depth, new = depth - 1, 0
            continue
        place = _lowest(frame[3, word])
        vertex, bit, child = 64 * word + place, _ONE << np.uint64(place), frames[depth + 1]
        for other in range(words):
            child[0, other] = frame[0, other]
            child[1, other] = frame[1, other] & neighbours[vertex, other]
            child[2, other] = frame[2, other] & neighbours[vertex, other]
        child[0, word] |= bit
        frame[1, word] ^= bit
        frame[2, word] |= bit
        frame[3, word] ^= bit
        depth, new = depth + 1, 1
    cursor[0], cursor[1] = depth, new
    return count


@kernel
def _price(
    first: int, last: int, cliques: Words, covariance: Floats, witness: Floats, squares: Floats
) -> None:
    size = len(witness)
    factor, members, solved = np.empty((size, size + 1)), np.empty(size, np.int64), np.empty(size)
    for clique in range(first, last):
        count = 0
        for word in range(cliques.shape[1]):
            bits = cliques[clique, word]
            while bits:
                members[count] = 64 * word + _lowest(bits)
                bits &= bits - _ONE
                row, source = factor[count], covariance[members[count]]
                for j in range(count):  # the diagonal holds reciprocals
                    row[j] = (source[members[j]] - dot(row, factor[j], j)) * factor[j, j]
                row[count] = 1 / np.sqrt(max(source[members[count]] - dot(row, row, count), _RIDGE))
                solved[count] = (witness[members[count]] - dot(row, solved, count)) * row[count]
                count += 1
        squares[clique] = dot(solved, solved, count)
