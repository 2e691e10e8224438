"""The dearest setting of a whole class.

A price never falls when a term is added, so the maximal sets of compatible terms are enough.
"""

import logging
import time
from collections.abc import Iterator

import numpy as np

from ...model.arrays import Array, Floats, Ints, Words, pack, popcount
from ...model.certificate import ClassClaim, Problem
from ...model.paulis import Paulis
from ...model.state import State
from ..bracket import ENTRY_ERROR, UNDERFLOW, Price, dual_norm
from ..covariances import state_covariance

log = logging.getLogger("shotcert")
MAX_TERMS = 2000
MAX_SETTINGS = 100_000_000
_BATCH = 50_000  # vertices looked at in one step
_BATCH_ENTRIES = 2**18  # of the matrices that are factored at once, to bound their memory
_REPORT_SECONDS = 10
_CORNER = 1e100  # of a bordered matrix: above any zᵀΓ⁻¹z, so that only Γ can fail to factor


def class_price(problem: Problem, claim: ClassClaim, witness: Floats) -> Price | None:
    """The price at unit cost, or None where the class cannot be listed as the claim says."""
    paulis, state = problem.paulis, problem.model
    if paulis is None or not isinstance(state, State) or not 0 < len(paulis) <= MAX_TERMS:
        return None
    if problem.device or problem.columns:  # a class is listed for ideal circuits and one observable
        return None
    covariance = state_covariance(state, paulis)
    dearest = Price()
    count = 0
    reported = time.monotonic()
    for cliques in maximal_cliques(compatible_pairs(paulis, claim.rule)):
        count += len(cliques)
        if count > min(claim.settings, MAX_SETTINGS):
            return None
        for members in _batches_of_one_size(cliques):
            dearest |= _batch_price(members, covariance, witness)
        if time.monotonic() > reported + _REPORT_SECONDS:
            reported = time.monotonic()
            log.info("checked %s of %s settings", f"{count:,}", f"{claim.settings:,}")
    return dearest


def _batches_of_one_size(cliques: Words) -> Iterator[Ints]:
    """Tables with a row of members for each clique."""
    sizes = popcount(cliques)
    for size in np.unique(sizes):
        members = _members(cliques[sizes == size])[1].reshape(-1, size)
        step = 1 + _BATCH_ENTRIES // size**2
        for start in range(0, len(members), step):
            yield members[start : start + step]


def compatible_pairs(paulis: Paulis, rule: str) -> Array:
    """Which two different strings can be read by one setting of the class."""
    fits: Array = paulis.commutes(paulis)
    if rule == "qwc":
        for letters in paulis.codes().T:
            fits &= (letters[:, None] == letters) | (letters[:, None] == 0) | (letters == 0)
    np.fill_diagonal(fits, False)
    return fits


def _members(sets: Words) -> tuple[Ints, Ints]:
    """(row, member) for every member of each row of bits, in order."""
    raw = np.ascontiguousarray(sets).view(np.uint8).ravel()
    places = np.flatnonzero(raw != 0)
    bits = np.flatnonzero(np.unpackbits(raw[places], bitorder="little").view(bool))
    return np.divmod(8 * places[bits >> 3] + (bits & 7), 64 * sets.shape[1])


def maximal_cliques(adjacent: Array) -> Iterator[Words]:
    """Bron and Kerbosch's search with a pivot, on many nodes at once. Yields rows of bits.

    A node has its chosen vertices, the open ones that may join, and the closed ones that could
    join but whose cliques another node lists.
    """
    size = len(adjacent)
    neighbours = pack(adjacent)
    single = pack(np.eye(size, dtype=bool))  # row v holds v alone
    before = pack(np.tri(size, k=-1, dtype=bool))  # row v holds the vertices below v
    nothing = np.zeros_like(single[:1])
    stack = [np.stack([nothing, pack(np.ones((1, size), bool)), nothing])]
    while stack:
        chosen, open_, closed = _pop_batch(stack)
        rows, vertices = _members(open_ | closed)
        firsts = np.flatnonzero(np.diff(rows, prepend=-1))
        repeats = np.diff(firsts, append=len(rows))
        # A node's pivot is the vertex with the most open neighbours.
        degrees = np.zeros(len(rows), np.int32)
        for neighbour_word, open_word in zip(neighbours.T.copy(), open_.T, strict=True):
            degrees += np.bitwise_count(neighbour_word.take(vertices) & open_word.repeat(repeats))
        pivots = np.maximum.reduceat(degrees * size + vertices, firsts) % size
        branches = open_ & ~neighbours[pivots]
        # An open vertex joined to all the others is in every clique from here on: take it at once.
        sure = np.flatnonzero(degrees == (popcount(open_) - 1).repeat(repeats))
        sure = sure[popcount(single[vertices[sure]] & open_[rows[sure]]) > 0]
        if len(sure):
            at, starts = np.unique(rows[sure], return_index=True)
            taken = np.bitwise_or.reduceat(single[vertices[sure]], starts) & ~branches[at]
            closed[at] &= np.bitwise_and.reduceat(neighbours[vertices[sure]], starts)
            chosen[at] |= taken
            open_[at] &= ~taken
        # One child for each branch, in which the earlier branches are closed.
        rows, vertices = _members(branches)
        tried = branches[rows] & before[vertices]
        near = neighbours[vertices]
        children = np.stack(
            [
                chosen[rows] | single[vertices],
                open_[rows] & ~tried & near,
                (closed[rows] | tried) & near,
            ]
        )
        growing = popcount(children[1]) > 0
        yield children[0, ~growing & (popcount(children[2]) == 0)]
        if growing.any():
            stack.append(children[:, growing])


def _pop_batch(stack: list[Words]) -> Words:
    """Nodes from the top of the stack, with about `_BATCH` vertices to look at among them."""
    nodes = stack.pop()
    _, open_, closed = nodes[:, :_BATCH]
    count = 1 + np.searchsorted(popcount(open_ | closed).cumsum(), _BATCH)
    if count < nodes.shape[1]:
        stack.append(nodes[:, count:])
    return nodes[:, :count]


def _batch_price(members: Ints, covariance: Floats, witness: Floats) -> Price:
    """The dearest of some cliques of one size."""
    size = members.shape[1]
    matrices = covariance.take(members[:, :, None] * len(witness) + members[:, None, :])
    # The Cholesky factor of Γ bordered by z has L⁻¹z as its last row.
    bordered = np.full((len(members), size + 1, size + 1), _CORNER)
    bordered[:, :size, :size] = matrices - ENTRY_ERROR * (size + 4) * np.eye(size)
    bordered[:, size, :size] = bordered[:, :size, size] = witness[members]
    try:
        squares = np.square(np.linalg.cholesky(bordered)[:, size, :size]).sum(axis=1)
        return Price(float(squares.max() + UNDERFLOW) ** 0.5)
    except np.linalg.LinAlgError:
        dearest = Price()
        for matrix, terms in zip(matrices, members, strict=True):
            dearest |= dual_norm(matrix, np.ones(size), witness[terms])
        return dearest
