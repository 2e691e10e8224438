"""Admit Pauli products with coefficient 0 by their reduced cost. docs/methods.md derives it.

For a product g, each context l that can read it predicts the witness entry z_l that would leave
its price unchanged, and has the stiffness a_l = w_l / (c_l v_l), where v_l is g's variance after
regression on its scores. The gain is the weighted spread Σ a_l (z_l - z̄)².
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...kernels.grouping import extend_groups, fitting
from ...kernels.precisions import RIDGE, ridged_inverse
from ...kernels.state_covariance import state_means
from ...model.arrays import Floats, Ints
from ...model.context import Context, Rule
from ...model.hamiltonian import Hamiltonian
from ...model.paulis import Paulis
from ..solving import Solved
from ..workspace import Workspace

_PRODUCTS = 6_000_000  # of pairs looked at in a round
_SCORED = 30_000
_ROOM = 4500  # ghosts in all, or as many as there are terms if that is more
_WORTHWHILE = 1e-7  # of Φ
_LATTICE_TERMS = 16
_LOCAL_BATCH = 1.0
_LOCAL_SCORED = 10
_SHORT = 0.7
_SHARING = 10
_TABLE = 3e7
_CHUNK = 128


def admit_ghosts(
    work: Workspace, contexts: list[Context], weights: Floats, solved: Solved, round_: int
) -> tuple[list[Context], bool]:
    """The contexts, each widened by the new ghosts that it can read, and whether there are any."""
    terms, size = len(work.hamiltonian), len(work.paulis)
    reach = _reach(work.hamiltonian)
    batch = terms // 2 if reach is None else int(_LOCAL_BATCH * terms)
    room = min(max(_ROOM, terms) - (size - terms), max(20, min(batch, max(500, terms // 4))))
    order = [
        at for at in np.argsort(-weights) if contexts[at].embedding is None and weights[at] > 0
    ]
    if room <= 0 or len(order) < 2:
        return contexts, False
    random = np.random.default_rng([work.config.seed, round_, 1])
    readers = [contexts[at] for at in order]
    scored = _SCORED if reach is None else min(_SCORED, _LOCAL_SCORED * room)
    candidates = _products(work.paulis, readers, weights[order], reach, random)[:scored]
    gains = _gains(work, candidates, readers, weights[order], solved.witness)
    best = np.argsort(-gains, kind="stable")[:room]
    best = best[gains[best] > _WORTHWHILE * solved.upper]
    if not len(best):
        return contexts, False
    work.covariances.use(work.paulis.extended(candidates[best]))
    return [_widened(work, context, size) for context in contexts], True


def _reach(hamiltonian: Hamiltonian) -> Floats | None:
    """On a lattice, 1 for each two qubits that share a term. None for any other operator."""
    if len(hamiltonian) > _LATTICE_TERMS * hamiltonian.qubits:
        return None
    supports = _supports(hamiltonian.paulis)
    return (supports.T @ supports > 0).astype(np.float32)


def _supports(paulis: Paulis) -> Floats:
    return (paulis.codes() > 0).astype(np.float32)


def _pairs(members: Paulis, reach: Floats | None) -> tuple[Ints, ...]:
    """All pairs, or on a lattice the neighbours: distant terms are hardly correlated."""
    if reach is None:
        return np.triu_indices(len(members), 1)
    supports = _supports(members)
    return np.nonzero(np.triu(supports @ reach @ supports.T, 1))


def _products(
    paulis: Paulis,
    contexts: Sequence[Context],
    weights: Floats,
    reach: Floats | None,
    random: np.random.Generator,
) -> Paulis:
    """New products of two members, first those that several heavy contexts share."""
    lefts, rights, shares = [], [], []
    for context, weight in zip(contexts, weights, strict=True):
        left, right = _pairs(paulis[context.terms], reach)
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
    if reach is not None:
        merit *= _SHORT ** _spans(products[firsts])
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
) -> Floats:
    covariances = work.covariances
    stiffness, first, second = np.zeros((3, len(candidates)))
    if not len(candidates):
        return second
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
        first[rows] += stiff * predicted
        second[rows] += stiff * predicted**2
    return second - first**2 / np.maximum(stiffness, 1e-300)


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
