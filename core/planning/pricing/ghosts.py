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
from ...model.arrays import Floats
from ...model.context import Context, Rule
from ...model.paulis import Paulis
from ..solving import Solved
from ..workspace import Workspace

_PRODUCTS = 6_000_000  # of pairs looked at in a round
_SCORED = 30_000
_ROOM = 4500  # ghosts in all, or as many as there are terms if that is more
_WORTHWHILE = 1e-7  # of Φ


def admit_ghosts(
    work: Workspace, contexts: list[Context], weights: Floats, solved: Solved, round_: int
) -> tuple[list[Context], bool]:
    """The contexts, each widened by the new ghosts that it can read, and whether there are any."""
    terms, size = len(work.hamiltonian), len(work.paulis)
    room = min(max(_ROOM, terms) - (size - terms), max(20, min(terms // 2, max(500, terms // 4))))
    order = [
        at for at in np.argsort(-weights) if contexts[at].embedding is None and weights[at] > 0
    ]
    if room <= 0 or len(order) < 2:
        return contexts, False
    random = np.random.default_rng([work.config.seed, round_, 1])
    readers = [contexts[at] for at in order]
    candidates = _products(work.paulis, readers, weights[order], random)
    gains = _gains(work, candidates, readers, weights[order], solved.witness)
    best = np.argsort(-gains, kind="stable")[:room]
    best = best[gains[best] > _WORTHWHILE * solved.upper]
    if not len(best):
        return contexts, False
    work.covariances.use(work.paulis.extended(candidates[best]))
    return [_widened(work, context, size) for context in contexts], True


def _products(
    paulis: Paulis, contexts: Sequence[Context], weights: Floats, random: np.random.Generator
) -> Paulis:
    """New products of two members, favouring those that several heavy contexts share."""
    lefts, rights, shares = [], [], []
    for context, weight in zip(contexts, weights, strict=True):
        left, right = np.triu_indices(len(context.terms), 1)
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
    chosen = np.argsort(-merit * np.exp(random.gumbel(size=len(merit))))[:_SCORED]
    return products[firsts[chosen[merit[chosen] > 0]]]


def _times(paulis: Paulis, left: np.ndarray, right: np.ndarray) -> Paulis:
    return Paulis(paulis.qubits, paulis.x[left] ^ paulis.x[right], paulis.z[left] ^ paulis.z[right])


def _rule_for(work: Workspace, context: Context) -> Rule:
    """How a context without a circuit of its own may grow, at no higher cost."""
    wide = (rule for rule in work.rules if rule.is_clifford and rule.cost <= context.cost)
    return next(wide, Rule(context.kind, work.paulis.qubits))


def _gains(
    work: Workspace,
    candidates: Paulis,
    contexts: Sequence[Context],
    weights: Floats,
    witness: Floats,
) -> Floats:
    covariances = work.covariances
    chunks = (candidates[at : at + 128] for at in range(0, len(candidates), 128))
    variances = np.concatenate([[], *(covariances.matrix(chunk).diagonal() for chunk in chunks)])
    stiffness, first, second = np.zeros((3, len(candidates)))
    for context, weight in zip(contexts, weights, strict=True):
        if work.clock.deadline.expired or not len(candidates):
            break
        members = work.paulis[context.terms]
        if context.circuit is not None:
            rows = np.flatnonzero(context.circuit.reads(candidates))
        else:
            rows = np.flatnonzero(fitting(members, _rule_for(work, context), candidates))
        if not len(rows):
            continue
        cross = covariances.cross(candidates[rows], members)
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
