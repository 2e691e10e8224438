"""Admit Pauli products with coefficient 0 by their reduced cost. docs/methods.md derives it.

For a product g, each context l that can read it predicts the witness entry z_l that would leave
its price unchanged, and has the stiffness a_l = w_l / (c_l v_l), where v_l is g's variance after
regression on its scores. The gain is the weighted spread Σ a_l (z_l - z̄)².

On a lattice the best products have one reader at first, and so no gain: pricing can find them a
second one only once they are coordinates. The first ghosts there are chosen by their promise
Σ a_l z_l², which is large for a product that is correlated with its readers' fragments.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...kernels.covariance.state_covariance import state_means
from ...kernels.paulis.grouping import extend_groups, fitting
from ...kernels.runtime.cholesky import RIDGE, ridged_inverse
from ...model.arrays import Floats, Ints
from ...model.context import Context, Rule
from ...model.locality import lattice_neighbours, supports
from ...model.mps import MatrixProductState
from ...model.paulis import Paulis
from ..solving.solver import Solved
from ..solving.workspace import Workspace

_PRODUCTS = 6_000_000  # of pairs looked at in a round
_SCORED = 30_000  # candidates a round, so that scoring costs no more than the solve
_ROOM = 4500  # ghosts in all, or as many as there are terms if that is more
_COLUMN_ROOM = 1550  # the same for several observables, whose solver factors a dense matrix
_BATCH = 500  # ghosts a round, or a quarter of the terms if that is more
_LEAST_BATCH = 20  # so that a small operator needs few rounds
_WORTHWHILE = 1e-7  # of Φ
_LATTICE_GHOSTS = 2  # for each term; on a long chain, four times as many gained only 1% more
_LATTICE_ROOM = 400  # which a small lattice affords in any case
_LATTICE_SCORED = 6  # candidates for each ghost admitted
_SPAN_DISCOUNT = 0.7  # for each site that a product spans: short ones gain more, and cost less
_MPS_OVERHANG = 2  # sites past the longest term; contraction costs far more for long products
_MPS_SPAN = 8  # which is cheap whatever the terms
_SHORT_TERM = 4  # qubits; the strings of fermions in two dimensions are longer, and gain little
_PAYING_TERMS = 100  # up to here ghosts take seconds on any lattice
_PAYING_SHORT_TERMS = 400  # if they are short; 300 take half a minute, and 600 over three
_PAYING_COLUMNS = range(100, 1000)  # terms of several observables; with more they take minutes
_SHARING = 10  # entries of one table that cost as much as an entry found for one context alone
_TABLE = 3e7  # the most entries of such a table
_CHUNK = 128  # of candidates whose whole matrix a model with no state is asked for


def ghosts_pay(work: Workspace) -> bool:
    """Whether ghosts are worth their time by default. docs/benchmarks.md has the measurements."""
    hamiltonian, state = work.hamiltonian, work.covariances.state
    is_correlated = state is not None and work.covariances.blocks is None and state.depolarize < 1
    if not is_correlated or work.covariances.device is not None:  # slow, for little gain
        return False
    is_lattice = lattice_neighbours(hamiltonian) is not None
    if work.columns is not None:
        return (
            not is_lattice
            and work.columns.objective == "max"
            and len(hamiltonian) in _PAYING_COLUMNS
        )
    if not is_lattice:
        return False
    is_short = supports(hamiltonian.paulis).sum(axis=1).max() <= _SHORT_TERM
    return len(hamiltonian) <= (_PAYING_SHORT_TERMS if is_short else _PAYING_TERMS)


def admit_ghosts(
    work: Workspace, contexts: list[Context], weights: Floats, solved: Solved, round_: int
) -> tuple[list[Context], bool]:
    """The contexts, each widened by the new ghosts that it can read, and whether there are any."""
    terms, size = len(work.hamiltonian), len(work.paulis)
    neighbours = lattice_neighbours(work.hamiltonian)
    is_lattice = neighbours is not None
    room = _room(terms, size - terms, is_lattice)
    if work.columns is not None:
        room = min(room, max(_COLUMN_ROOM, terms) - (size - terms))
    order = [
        at for at in np.argsort(-weights) if contexts[at].embedding is None and weights[at] > 0
    ]
    if room <= 0 or len(order) < 2:
        return contexts, False
    random = np.random.default_rng([work.config.seed, round_, 1])
    readers = [contexts[at] for at in order]
    scored = min(_SCORED, _LATTICE_SCORED * room) if is_lattice else _SCORED
    candidates = _products(work.paulis, readers, weights[order], neighbours, random)
    if isinstance(work.covariances.state, MatrixProductState):
        longest = max(_MPS_SPAN, _spans(work.hamiltonian.paulis).max() + _MPS_OVERHANG)
        candidates = candidates[_spans(candidates) <= longest]
    candidates = candidates[:scored]
    gains, promises = _gains(work, candidates, readers, weights[order], solved.witnesses)
    merits = promises if is_lattice and size == terms else gains
    best = np.argsort(-merits, kind="stable")[:room]
    best = best[merits[best] > _WORTHWHILE * solved.upper]
    if not len(best):
        return contexts, False
    work.covariances.use(work.paulis.extended(candidates[best]))
    return [_widened(work, context, size) for context in contexts], True


def _room(terms: int, ghosts: int, is_lattice: bool) -> int:
    """How many ghosts this round may admit."""
    if is_lattice:
        batch = min(_LATTICE_GHOSTS * terms, max(_ROOM, terms))
        return min(batch, max(batch, _LATTICE_ROOM) - ghosts)
    batch = max(_LEAST_BATCH, min(terms // 2, max(_BATCH, terms // 4)))
    return min(batch, max(_ROOM, terms) - ghosts)


def _pairs(members: Paulis, neighbours: Floats | None) -> tuple[Ints, ...]:
    """All pairs, or on a lattice the neighbours: distant terms are hardly correlated."""
    if neighbours is None:
        return np.triu_indices(len(members), 1)
    used = supports(members)
    return np.nonzero(np.triu(used @ neighbours @ used.T, 1))


def _products(
    paulis: Paulis,
    contexts: Sequence[Context],
    weights: Floats,
    neighbours: Floats | None,
    random: np.random.Generator,
) -> Paulis:
    """New products of two members, first those that several heavy contexts share."""
    lefts, rights, shares = [], [], []
    for context, weight in zip(contexts, weights, strict=True):
        left, right = _pairs(paulis[context.terms], neighbours)
        picked = random.permutation(len(left))[: _PRODUCTS // len(contexts)]
        left, right = context.terms[left[picked]], context.terms[right[picked]]
        firsts = np.unique(_times(paulis, left, right).keys(), return_index=True)[1]
        lefts.append(left[firsts])
        rights.append(right[firsts])
        shares.append(np.full(len(firsts), weight))
    products, share = (
        _times(paulis, np.concatenate(lefts), np.concatenate(rights)),
        np.concatenate(shares),
    )
    _, firsts, labels = np.unique(products.keys(), return_index=True, return_inverse=True)
    total = np.bincount(labels, share)
    # A ghost needs two readers, since its coefficients must cancel: leave out the heaviest one.
    merit = np.maximum(total - np.bincount(labels, share**2) / total, 0) + 1e-3 * total
    merit[paulis.find(products[firsts]) >= 0] = 0
    if neighbours is not None:
        merit *= _SPAN_DISCOUNT ** _spans(products[firsts])
    chosen = np.argsort(-merit * np.exp(random.gumbel(size=len(merit))))[:_SCORED]
    return products[firsts[chosen[merit[chosen] > 0]]]


def _spans(paulis: Paulis) -> Ints:
    used = paulis.codes() > 0
    return paulis.qubits - np.argmax(used[:, ::-1], axis=1) - np.argmax(used, axis=1)


def _times(paulis: Paulis, left: np.ndarray, right: np.ndarray) -> Paulis:
    return Paulis(paulis.qubits, paulis.x[left] ^ paulis.x[right], paulis.z[left] ^ paulis.z[right])


def _rule_for(work: Workspace, context: Context) -> Rule:
    """How a context without a circuit of its own may grow, at no higher cost."""
    wide = (rule for rule in work.rules if rule.is_clifford and rule.cost <= context.cost)
    return next(wide, Rule(context.kind, work.paulis.qubits))


def _readable(work: Workspace, context: Context, candidates: Paulis) -> Ints:
    if context.circuit is not None:
        return np.flatnonzero(context.circuit.reads(candidates))
    members = work.paulis[context.terms]
    return np.flatnonzero(fitting(members, _rule_for(work, context), candidates))


def _variances(work: Workspace, candidates: Paulis) -> Floats:
    covariances = work.covariances
    if covariances.state is not None:
        return 1 - state_means(covariances.state, candidates) ** 2
    chunks = (candidates[at : at + _CHUNK] for at in range(0, len(candidates), _CHUNK))
    return np.concatenate([covariances.matrix(chunk).diagonal() for chunk in chunks])


def _gains(
    work: Workspace,
    candidates: Paulis,
    contexts: Sequence[Context],
    weights: Floats,
    witness: Floats,
) -> tuple[Floats, Floats]:
    """Each candidate's gain, and its promise, summed over the columns of the witness."""
    covariances = work.covariances
    stiffness, second = np.zeros((2, len(candidates)))
    first = np.zeros((len(candidates), witness.shape[1]))
    if not len(candidates):
        return second, second
    variances = _variances(work, candidates)
    readable = [_readable(work, context, candidates) for context in contexts]
    entries = sum(len(rows) * len(c.terms) for rows, c in zip(readable, contexts, strict=True))
    # Where the contexts read much the same products, one table for them all is less work.
    is_shared = len(candidates) * len(work.paulis) <= min(_SHARING * entries, _TABLE)
    table = covariances.cross(candidates, work.paulis) if is_shared else None
    for context, weight, rows in zip(contexts, weights, readable, strict=True):
        if work.clock.deadline.expired:
            break
        if not len(rows):
            continue
        members = work.paulis[context.terms]
        if table is None:
            cross = covariances.cross(candidates[rows], members)
        else:
            cross = table[np.ix_(rows, context.terms)]
        slopes = cross @ ridged_inverse(covariances.matrix(members), RIDGE)
        left = np.maximum(variances[rows] - np.einsum("ij,ij->i", slopes, cross), 1e-6)
        predicted, stiff = slopes @ witness[context.terms], weight / context.cost / left
        stiffness[rows] += stiff
        first[rows] += stiff[:, None] * predicted
        second[rows] += stiff * (predicted**2).sum(axis=1)
    return second - (first**2).sum(axis=1) / np.maximum(stiffness, 1e-300), second


def _widened(work: Workspace, context: Context, first_new: int) -> Context:
    if context.embedding is not None:
        return context
    new, room = np.arange(first_new, len(work.paulis)), max(0, work.width - len(context.terms))
    if context.circuit is not None:
        terms = np.append(context.terms, new[context.circuit.reads(work.paulis[new])][:room])
        return context if len(terms) == len(context.terms) else replace(context, terms=terms)
    rule, order = _rule_for(work, context), np.append(context.terms, new)
    (terms,) = extend_groups(work.paulis, rule, [context.terms], order, work.width)
    return (
        context
        if len(terms) == len(context.terms)
        else replace(context, terms=terms, kind=rule.name)
    )
