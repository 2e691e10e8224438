"""Sorted insertion, and the extension of groups with every further term that fits.

A set of terms is a row of bits. For each qubit and letter, one row marks the terms that clash with
it there. So a new member rules terms out 64 at a time, and only if it is independent of the others.
"""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from ..model.arrays import Array, Floats, Ints, Words, pack, unpack
from ..model.context import Rule
from ..model.hamiltonian import Hamiltonian
from ..model.limits import require_memory
from ..model.paulis import Paulis
from .bits import ONE, ZERO, compatible, lowest_bit
from .runtime import helper, in_threads, kernel, kernel_with

_FEW_ELEMENTS = 50_000  # the interpreter then groups the terms in a few tenths of a second


def by_magnitude(coefficients: Floats) -> Ints:
    """Terms by falling |coefficient|; ties keep their order."""
    return np.argsort(-np.abs(coefficients), kind="stable")


def insert_in_order(paulis: Paulis, rule: Rule, order: Ints) -> list[Ints]:
    """Put each term of `order` in turn into the first group that it fits."""
    if not len(order):
        return []
    # Filling one group at a time gives the same groups as placing one term at a time.
    starts, members = np.zeros(len(order) + 1, np.int64), np.empty(len(order), np.int64)
    sizes = np.zeros(len(order), np.int64)
    _fill(0, len(order), *_tables(paulis[order], rule), False, starts, sizes, members)
    return np.split(order[members], np.cumsum(sizes[sizes > 0])[:-1])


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
    arguments = (*_tables(paulis[order], rule), True, starts, sizes, members)
    in_threads(_fill, len(groups), len(groups) * len(order) / 4, *arguments)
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


def _tables(paulis: Paulis, rule: Rule) -> tuple[Words, Words, Words, Words]:
    """The strings with x before z, the rule's masks likewise, the rows of clashes, and all terms.

    Row b of the clashes is for bit b of a string: the terms with the other bit of that qubit.
    """
    words = paulis.x.shape[1]
    require_memory(256 * words * len(paulis), "grouping the terms")
    clashes = pack(unpack(np.hstack([paulis.z, paulis.x]), 128 * words).T)
    everything = pack(np.ones((1, len(paulis)), np.uint8))[0]
    return np.hstack([paulis.x, paulis.z]), np.hstack([rule.masks] * 2), clashes, everything


@helper
def _fix_letters(string: Words, outside: Words, fixed: Words, clashes: Words, fits: Words) -> None:
    """Outside the blocks, the first member that acts on a qubit decides its letter."""
    words = len(fixed)
    for word in range(words):
        x, z = string[word], string[words + word]
        new = (x | z) & outside[word] & ~fixed[word]
        fixed[word] |= new
        while new:
            bit = lowest_bit(new)
            new &= new - ONE
            has_x, has_z = ZERO - (x >> np.uint64(bit) & ONE), ZERO - (z >> np.uint64(bit) & ONE)
            with_x, with_z = clashes[64 * word + bit], clashes[64 * (words + word) + bit]
            for at in range(len(fits)):
                fits[at] &= ~((with_x[at] & has_x) ^ (with_z[at] & has_z))


@helper
def _join_basis(string: Words, block: Words, basis: Words, pivots: Ints, rank: int) -> bool:
    """Reduce the string's part in a block into basis[rank]. False if nothing is left of it."""
    for word in range(len(string)):
        basis[rank, word] = string[word] & block[word]
    for row in range(rank):
        has_pivot = ZERO - (basis[rank, pivots[row] >> 6] >> np.uint64(pivots[row] & 63) & ONE)
        for word in range(len(string)):
            basis[rank, word] ^= basis[row, word] & has_pivot
    for word in range(len(string)):
        if basis[rank, word]:
            pivots[rank] = 64 * word + lowest_bit(basis[rank, word])
            return True
    return False


@helper
def _rule_out(part: Words, clashes: Words, odd: Words, fits: Words) -> None:
    """The terms that anticommute with this part of a string."""
    for at in range(len(fits)):
        odd[at] = ZERO
    for word in range(len(part)):
        left = part[word]
        while left:
            row = clashes[64 * word + lowest_bit(left)]
            left &= left - ONE
            for at in range(len(fits)):
                odd[at] ^= row[at]
    for at in range(len(fits)):
        fits[at] &= ~odd[at]


@kernel_with(None, _FEW_ELEMENTS)
def _fill(
    first: int,
    last: int,
    strings: Words,
    masks: Words,
    clashes: Words,
    waiting: Words,
    may_share: bool,
    starts: Ints,
    sizes: Ints,
    members: Ints,
) -> None:
    """Group g begins with sizes[g] members at starts[g], and takes the first terms that fit.

    If groups may not share terms, each starts where the last one ended, and has no limit.
    """
    width = strings.shape[1]
    fits, odd = np.empty(len(waiting), np.uint64), np.empty(len(waiting), np.uint64)
    fixed, basis = np.empty(width // 2, np.uint64), np.empty((64 * width + 1, width), np.uint64)
    pivots = np.empty(len(basis), np.int64)
    for group in range(first, last):
        slot, rank, word = starts[group], 0, 0
        given, end = slot + sizes[group], starts[group + 1] if may_share else len(members)
        for at in range(len(fits)):
            fits[at] = waiting[at]
        for at in range(len(fixed)):
            fixed[at] = ZERO
        while slot < end:
            if slot >= given:
                while word < len(fits) and not fits[word]:
                    word += 1
                if word == len(fits):
                    break
                members[slot] = 64 * word + lowest_bit(fits[word])
            term, slot = members[slot], slot + 1
            fits[term >> 6] &= ~(ONE << np.uint64(term & 63))
            if not may_share:
                waiting[term >> 6] &= ~(ONE << np.uint64(term & 63))
            _fix_letters(strings[term], masks[0], fixed, clashes, fits)
            for block in range(1, len(masks)):
                if _join_basis(strings[term], masks[block], basis, pivots, rank):
                    _rule_out(basis[rank], clashes, odd, fits)
                    rank += 1
        sizes[group] = slot - starts[group]
        if not may_share:
            starts[group + 1] = slot
            if slot == end:
                return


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
