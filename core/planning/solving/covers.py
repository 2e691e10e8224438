"""Small sets of contexts that still read every term."""

import heapq
from collections.abc import Iterable, Sequence

import numpy as np

from ...kernels.paulis.grouping import by_magnitude, extend_groups, insert_in_order
from ...model.arrays import Array, Floats, Ints
from ...model.context import Context, Rule
from ..setup.dictionary import covered
from .workspace import Workspace

# A pass tries each term in each group, so the passes allowed fall as either number rises.
_REGROUPING_WORK = 3e6  # terms times passes, at the number of groups below
_REFERENCE_GROUPS = 30  # the number of groups for which that work is stated
_MOST_PASSES = 1500  # for small problems, where the work sets no useful limit


def needed_terms(target: Floats, contexts: Iterable[Context]) -> Array:
    """The terms of H, and whatever rotated scores bring in and so must be cancelled."""
    needed = target != 0
    for context in contexts:
        if context.embedding is not None:
            needed[context.terms] = True
    return needed


def complete_cover(
    contexts: Sequence[Context], target: Floats, chosen: Sequence[int] = ()
) -> list[int]:
    """`chosen`, then greedily the contexts that read the most of what is still missing."""
    members = [contexts[index] for index in chosen]
    missing = needed_terms(target, members) & ~covered(members, len(target))
    cover = list(chosen)
    left = int(missing.sum())
    if not left:
        return cover
    heap = [(-len(c.terms), at) for at, c in enumerate(contexts) if c.embedding is None]
    heapq.heapify(heap)
    while left and heap:  # gains only fall, so a stale one is an upper bound
        _, index = heapq.heappop(heap)
        gain = int(np.count_nonzero(missing[contexts[index].terms]))
        if not gain:
            continue
        if heap and gain < -heap[0][0]:
            heapq.heappush(heap, (-gain, index))
        else:
            cover.append(index)
            missing[contexts[index].terms] = False
            left -= gain
    return cover


def without_spare(
    contexts: Sequence[Context],
    target: Floats,
    members: Sequence[int],
    order: Iterable[int],
    keep: int = 0,
) -> list[int]:
    """Remove members in `order` while the rest still cover, until only `keep` are left."""
    readers = np.zeros(len(target), int)
    demand = (target != 0).astype(int)  # H needs a term, and so does each rotated context with it
    for index in members:
        if contexts[index].embedding is None:
            readers[contexts[index].terms] += 1
        else:
            demand[contexts[index].terms] += 1
    kept = dict.fromkeys(members)
    for index in order:
        if len(kept) <= keep:
            break
        terms = contexts[index].terms
        if contexts[index].embedding is not None:
            demand[terms] -= 1
        elif ((readers[terms] == 1) & (demand[terms] > 0)).any():
            continue
        else:
            readers[terms] -= 1
        del kept[index]
    return list(kept)


def small_cover(contexts: Sequence[Context], target: Floats) -> list[int]:
    """The better of the greedy cover and of each kind of context by itself."""
    options = [complete_cover(contexts, target)]
    for kind in dict.fromkeys(context.kind for context in contexts):
        members = [at for at, c in enumerate(contexts) if c.kind == kind and c.embedding is None]
        if covered([contexts[at] for at in members], len(target))[target != 0].all():
            options.append(members)
    trimmed = (without_spare(contexts, target, cover, reversed(cover)) for cover in options)
    return min(trimmed, key=len)


def smallest_cover(work: Workspace, contexts: Sequence[Context], enough: int) -> list[Context]:
    """A cover of at most `enough` contexts, or the smallest found. New ones come from the rules."""
    best = [contexts[index] for index in small_cover(contexts, work.target)]
    if work.costs.max_gates is not None:
        return best
    order = by_magnitude(work.target)
    random = np.random.default_rng(work.config.seed)
    terms = order[work.target[order] != 0]
    for rule in work.rules:
        if len(best) <= enough:
            break
        groups = _few_groups(work, rule, terms, enough, random)
        if len(groups) < len(best):
            extended = extend_groups(work.paulis, rule, groups, order, work.config.cap)
            made = (Context(group, rule.name, rule.cost) for group in extended)
            costed = (work.costs.apply(context, work.paulis, rule) for context in made)
            best = [context for context in costed if context]
    return best


def _few_groups(
    work: Workspace, rule: Rule, terms: Ints, enough: int, random: np.random.Generator
) -> list[Ints]:
    """Inserting whole groups again in any order never needs more of them (Culberson)."""
    groups = insert_in_order(work.paulis, rule, terms)
    affordable = int(_REGROUPING_WORK / len(terms) / len(groups) * _REFERENCE_GROUPS)
    for step in range(min(_MOST_PASSES, affordable)):
        if len(groups) <= enough:
            break
        groups = insert_in_order(work.paulis, rule, np.concatenate(_reorder(groups, step, random)))
    return groups


def _reorder(groups: list[Ints], step: int, random: np.random.Generator) -> list[Ints]:
    """By turns reversed, shuffled, and the largest first."""
    if step % 3 == 2:
        return [groups[at] for at in np.argsort([-len(group) for group in groups])]
    shuffled = np.argsort(random.random(len(groups)))  # drawn on both turns: seeds depend on it
    return groups[::-1] if step % 3 == 0 else [groups[at] for at in shuffled]


def main_readers(contexts: Sequence[Context], target: Floats, weights: Floats) -> Ints:
    """The places of the contexts that are the heaviest to read some term of the target."""
    readers = np.full(len(target), -1)
    for at in np.argsort(weights, kind="stable").tolist():
        readers[contexts[at].terms] = at
    return np.unique(readers[(target != 0) & (readers >= 0)])
