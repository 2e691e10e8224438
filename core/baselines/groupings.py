"""Baselines that group terms, and the two that then tune a grouping to the state."""

import math
from dataclasses import replace

import numpy as np

from ..kernels.information.design import Information
from ..kernels.paulis.grouping import (
    by_magnitude,
    compatibility,
    extend_groups,
    insert_in_order,
    sorted_insertion,
)
from ..model.arrays import Floats, Ints
from ..model.context import Context, Rule
from ..model.hamiltonian import Hamiltonian
from ..model.landscape import Landscape
from .schedules import Schedule, deviations, partitioned, pooled, stratified_variance, unbiased

_ALLOCATION_CYCLES = 10  # at most; the last ones change little
_SPLITTING_CYCLES = 100  # at most: this iteration converges slowly
_SETTLED = 1e-4  # a cycle that gains less than this fraction is the last
_LEAST_SHARE = 1e-9  # a share of exactly 0 could never grow again
_SHARE_CYCLES = 2000  # at most; they are cheap, and end once the shares have settled
_ROWS_AT_ONCE = 1024  # of the table of clashes, to bound its memory
_TINY = 1e-300  # added to the weights, so that a letter in use beats one that no term has


def term_by_term(hamiltonian: Hamiltonian) -> Schedule:
    settings = [Context(np.array([term]), "singleton") for term in range(len(hamiltonian))]
    return Schedule(hamiltonian.paulis, settings, list(hamiltonian.coefficients[:, None]))


def by_sorted_insertion(hamiltonian: Hamiltonian, rule: Rule, cap: int) -> Schedule:
    return partitioned(hamiltonian, sorted_insertion(hamiltonian, rule), rule, cap)


def largest_degree_first(hamiltonian: Hamiltonian, rule: Rule, cap: int) -> Schedule:
    """Greedy colouring of the graph of clashes, the terms with the most clashes first."""
    paulis = hamiltonian.paulis
    chunks = np.array_split(np.arange(len(paulis)), math.ceil(len(paulis) / _ROWS_AT_ONCE))
    fitting = np.concatenate([compatibility(paulis, rule, rows).sum(axis=1) for rows in chunks])
    groups = insert_in_order(paulis, rule, np.argsort(fitting, kind="stable"))
    return partitioned(hamiltonian, groups, rule, cap)


def weight_greedy(hamiltonian: Hamiltonian, cap: int) -> Schedule:
    """The largest unread term fixes its letters, and each other qubit takes the heaviest letter."""
    codes = hamiltonian.paulis.codes()
    weights = np.abs(hamiltonian.coefficients) + _TINY
    unread = np.arange(len(hamiltonian))
    groups = []
    while len(unread):
        first = codes[unread[np.argmax(weights[unread])]]
        fitting = unread[((codes[unread] == first) | (codes[unread] * first == 0)).all(axis=1)]
        for column in codes.T[first == 0]:
            letter = 1 + np.argmax(np.bincount(column[fitting], weights[fitting], 4)[1:])
            fitting = fitting[np.isin(column[fitting], [0, int(letter)])]
        groups.append(fitting)
        unread = np.setdiff1d(unread, fitting)
    return partitioned(hamiltonian, groups, Rule.product(hamiltonian.qubits), cap)


def overlapped_grouping(hamiltonian: Hamiltonian) -> Schedule:
    """Product settings that overlap, drawn with the chances that minimise Σ h_j² / χ_j.

    χ_j is the chance that a shot reads term j. A setting starts from the largest unread term, and
    takes in the smaller terms that fit, then the larger ones.
    """
    paulis, target = hamiltonian.paulis, hamiltonian.coefficients
    order = by_magnitude(target)
    rule = Rule.product(hamiltonian.qubits)
    read = np.zeros(len(order), bool)
    groups = []
    for rank, term in enumerate(order):
        if not read[term]:
            turned = np.roll(order, -rank)
            groups += extend_groups(paulis, rule, [turned[:1]], turned, len(order))
            read[groups[-1]] = True
    shares = _diagonal_optimum(target, groups)
    settings = [Context(terms, rule.name) for terms in groups]
    return Schedule(paulis, settings, pooled(target, groups, shares), shares, randomised=True)


def _diagonal_optimum(target: Floats, groups: list[Ints]) -> Floats:
    """The cost is convex, and least when no setting's slope is above the mean slope."""
    terms = np.concatenate(groups)
    squares = (target / np.abs(target).max()) ** 2
    owners = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    shares = np.full(len(groups), 1 / len(groups))
    for _ in range(_SHARE_CYCLES):
        chances = np.bincount(terms, shares[owners])
        slopes = np.bincount(owners, (squares / chances**2)[terms])
        if slopes.max() < (1 + _SETTLED) * (shares @ slopes):
            break
        shares = _as_shares(shares * np.sqrt(slopes))
    return shares


def _as_shares(weights: Floats) -> Floats:
    floored = np.maximum(weights / (weights.sum() or 1.0), _LEAST_SHARE)
    return floored / floored.sum()


def measurement_allocation(start: Schedule, landscape: Landscape) -> Schedule:
    """Pool each term over its settings, give shots by the fragments' deviations, and repeat."""
    groups = [setting.terms for setting in start.settings]
    tried = []
    spreads = deviations(landscape, start.fragments)
    for _ in range(_ALLOCATION_CYCLES):
        shares = _as_shares(spreads)
        fragments = pooled(landscape.target, groups, shares)
        spreads = deviations(landscape, fragments)
        tried.append((stratified_variance(spreads, shares), fragments, shares))
    _, fragments, shares = min(tried, key=lambda entry: entry[0])
    return replace(start, fragments=fragments, shares=shares)


def coefficient_splitting(start: Schedule, landscape: Landscape) -> Schedule:
    """Alternate the best split for the shares with the best shares for the split."""
    information = Information(landscape)
    best = start
    spreads = deviations(landscape, start.fragments)
    for _ in range(_SPLITTING_CYCLES):
        trial = best_split(start, information, _as_shares(spreads))
        before = spreads.sum()
        spreads = deviations(landscape, trial.fragments)
        if spreads.sum() < before:
            best = trial
        if spreads.sum() >= (1 - _SETTLED) * before:
            break
    return best


def best_split(schedule: Schedule, information: Information, shares: Floats) -> Schedule:
    """With the fragments that have the least variance at these shares."""
    fragments = information.at(shares).fragments()
    return unbiased(replace(schedule, fragments=fragments), information.target)
