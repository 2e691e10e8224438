"""Sorted insertion, and the extension of groups with every further term that fits."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from ..model.arrays import Array, Floats, Ints, Words
from ..model.context import Rule
from ..model.hamiltonian import Hamiltonian
from ..model.limits import require_memory
from ..model.paulis import Paulis
from .bits import ZERO, compatible
from .runtime import helper, in_threads, kernel

_CHUNK = 64  # terms that are ruled out together


def by_magnitude(coefficients: Floats) -> Ints:
    """Terms by falling |coefficient|; ties keep their order."""
    return np.argsort(-np.abs(coefficients), kind="stable")


def insert_in_order(paulis: Paulis, rule: Rule, order: Ints) -> list[Ints]:
    """Put each term of `order` in turn into the first group that it fits."""
    if not len(order):
        return []
    grouped, ends = np.empty(len(order), np.int64), np.empty(len(order), np.int64)
    count = _insert(*_with_spare_row(paulis[order]), rule.masks, grouped, ends)
    return np.split(order[grouped], ends[: count - 1])


_groupings: WeakKeyDictionary[Hamiltonian, dict[Rule, list[Ints]]] = WeakKeyDictionary()


def sorted_insertion(hamiltonian: Hamiltonian, rule: Rule) -> list[Ints]:
    """Plain grouping: insertion by falling |coefficient|. Each term is in exactly one group."""
    known = _groupings.setdefault(hamiltonian, {})
    if rule not in known:
        order = by_magnitude(hamiltonian.coefficients)
        known[rule] = insert_in_order(hamiltonian.paulis, rule, order)
    return list(known[rule])


def extend_groups(
    paulis: Paulis, rule: Rule, groups: Sequence[Ints], order: Ints, cap: int
) -> list[Ints]:
    """Add to each group, in `order`, every term that fits, until it holds `cap` terms.

    `order` must hold every term of the groups.
    """
    if not groups:
        return []
    rank = np.empty(len(paulis), np.int64)
    rank[order] = np.arange(len(order))
    sizes = np.array([len(group) for group in groups])
    starts = np.cumsum(np.append(0, np.maximum(sizes, min(cap, len(order)))))
    require_memory(16 * int(starts[-1]), "extending the groups", "lower --cap")
    members = np.empty(starts[-1], np.int64)
    for start, group in zip(starts, groups, strict=False):
        members[start : start + len(group)] = rank[group]
    arguments = (*_with_spare_row(paulis[order]), rule.masks, starts, sizes, members)
    in_threads(_extend, len(groups), len(groups) * len(order), *arguments)
    return [
        order[members[start : start + size]] for start, size in zip(starts, sizes, strict=False)
    ]


def compatibility(paulis: Paulis, rule: Rule, rows: Ints) -> Array:
    """A Boolean table: does the term rows[i] fit one setting with term j?"""
    require_memory(len(rows) * len(paulis), "the compatibility table")
    table = np.empty((len(rows), len(paulis)), bool)
    rows = np.asarray(rows, np.int64)
    in_threads(_compatibility, len(rows), table.size, paulis.x, paulis.z, rule.masks, rows, table)
    return table


def fitting(members: Paulis, rule: Rule, candidates: Paulis) -> Array:
    """For each candidate, whether it fits one setting with all the members."""
    both, fits = members.extended(candidates), np.ones(len(candidates), bool)
    _fitting(both.x, both.z, rule.masks, fits)
    return fits


def _with_spare_row(paulis: Paulis) -> tuple[Words, Words]:
    """The last row is scratch: it holds the letters that a group has fixed outside the blocks."""
    return np.pad(paulis.x, ((0, 1), (0, 0))), np.pad(paulis.z, ((0, 1), (0, 0)))


@helper
def _fits(
    x: Words, z: Words, masks: Words, members: Ints, first: int, last: int, term: int
) -> bool:
    if not compatible(x, z, len(x) - 1, term, masks):
        return False
    if len(masks) > 1:
        for slot in range(first, last):
            if not compatible(x, z, members[slot], term, masks):
                return False
    return True


@helper
def _any_may_fit(lead_x: Words, lead_z: Words, x: Words, z: Words, first: int, last: int) -> bool:
    """A quick test of many terms against the fixed letters, on the first word alone."""
    fixed_x, fixed_z, fitting = x[-1, 0], z[-1, 0], 0
    for term in range(np.uint64(first), np.uint64(last)):
        fitting += (lead_x[term] & fixed_z) ^ (lead_z[term] & fixed_x) == ZERO
    return fitting > 0


@helper
def _fix_letters(x: Words, z: Words, masks: Words, term: int) -> None:
    for word in range(x.shape[1]):
        x[-1, word] |= x[term, word] & masks[0, word]
        z[-1, word] |= z[term, word] & masks[0, word]


@kernel
def _insert(x: Words, z: Words, masks: Words, grouped: Ints, ends: Ints) -> int:
    # Filling one group at a time gives the same groups as placing one term at a time.
    size, lead_x, lead_z = len(grouped), x[:, 0].copy(), z[:, 0].copy()
    waiting, placed, count = np.ones(size, np.bool_), 0, 0
    for opener in range(size):
        if not waiting[opener]:
            continue
        x[-1], z[-1] = 0, 0
        first = placed
        for chunk in range(opener, size, _CHUNK):
            stop = min(chunk + _CHUNK, size)
            for term in range(
                chunk, stop if _any_may_fit(lead_x, lead_z, x, z, chunk, stop) else 0
            ):
                if waiting[term] and _fits(x, z, masks, grouped, first, placed, term):
                    _fix_letters(x, z, masks, term)
                    grouped[placed], waiting[term] = term, False
                    placed += 1
        ends[count] = placed
        count += 1
    return count


@kernel
def _extend(
    first: int,
    last: int,
    x: Words,
    z: Words,
    masks: Words,
    starts: Ints,
    sizes: Ints,
    members: Ints,
) -> None:
    x, z = x.copy(), z.copy()
    owner, lead_x, lead_z = np.full(len(x), -1), x[:, 0].copy(), z[:, 0].copy()
    for group in range(first, last):
        x[-1], z[-1] = 0, 0
        start, end = starts[group], starts[group] + sizes[group]
        for slot in range(start, end):
            owner[members[slot]] = group
            _fix_letters(x, z, masks, members[slot])
        for chunk in range(0, len(x) - 1, _CHUNK):
            stop = min(chunk + _CHUNK, len(x) - 1)
            if end == starts[group + 1]:
                break
            for term in range(
                chunk, stop if _any_may_fit(lead_x, lead_z, x, z, chunk, stop) else 0
            ):
                has_room = end < starts[group + 1]
                if (
                    has_room
                    and _fits(x, z, masks, members, start, end, term)
                    and owner[term] != group
                ):
                    _fix_letters(x, z, masks, term)
                    members[end] = term
                    end += 1
        sizes[group] = end - start


@kernel
def _compatibility(
    first: int, last: int, x: Words, z: Words, masks: Words, rows: Ints, table: Array
) -> None:
    for row in range(first, last):
        for term in range(len(x)):
            table[row, term] = compatible(x, z, rows[row], term, masks)


@kernel
def _fitting(x: Words, z: Words, masks: Words, fits: Array) -> None:
    members = len(x) - len(fits)
    for candidate in range(len(fits)):
        for member in range(members):
            if not compatible(x, z, member, members + candidate, masks):
                fits[candidate] = False
                break
