"""Synthesis with gates between neighbours only, on a tree inside the coupling map.

As in synthesis.py, a basis of all operators that commute with the strings is kept. Here a row's
weight is the number of gates that shrink it to one letter along the tree. Only a leaf is ever
finished, so the qubits that are left stay connected and nothing has to be routed.
"""

import itertools
from collections import deque
from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...model.arrays import Ints, Words
from ..runtime.compiling import helper, kernel
from .bits import ZERO
from .tableau import (
    TIE_BREAK,
    apply_gate,
    finish_qubit,
    letter_of,
    multiply_letter,
    multiply_row,
    next_random,
    relief_of,
    restrict,
)


def joining_tree(
    wanted: Sequence[int], block: Sequence[int], coupling: frozenset[tuple[int, int]]
) -> tuple[list[int], Ints]:
    """A small tree in the block that joins these qubits, each node listed after its parent."""
    neighbours: dict[int, list[int]] = {qubit: [] for qubit in block}
    for a, b in sorted(coupling):
        if a in neighbours and b in neighbours:
            neighbours[a].append(b)
            neighbours[b].append(a)
    places, parents = {wanted[0]: 0}, [-1]
    while missing := set(wanted) - places.keys():
        # The newest nodes go first, which favours long chains over bushes.
        paths, seen = deque([qubit] for qubit in reversed(places)), set(places)
        while paths and paths[0][-1] not in missing:
            path = paths.popleft()
            onward = [qubit for qubit in neighbours[path[-1]] if qubit not in seen]
            seen.update(onward)
            paths += ([*path, qubit] for qubit in onward)
        if not paths:
            raise InputError(
                f"the coupling map does not join qubits {wanted[0]} and {min(missing)} "
                "inside their block"
            )
        for parent, child in itertools.pairwise(paths[0]):
            places[child] = len(parents)
            parents.append(places[parent])
    return list(places), np.array(parents)


@helper
def _gates_to_shrink(x: Words, z: Words, row: int, goal: int, parents: Ints, below: Ints) -> int:
    """To one letter on `goal`, or anywhere if that is -1: one for each edge and each gap.

    Leaves in `below` how many of the row's qubits, and the goal, lie at or under each node.
    """
    letters = 0
    for node in range(len(parents)):
        acts = letter_of(x, z, row, node) != 0
        letters += acts
        below[node] = acts or node == goal
    for node in range(len(parents) - 1, 0, -1):
        below[parents[node]] += below[node]
    edges = 0
    for node in range(1, len(parents)):
        edges += 0 < below[node] < below[0]
    return edges + (edges + 1 - letters)


@helper
def _lighten(x: Words, z: Words, rows: int, parents: Ints, below: Ints, weights: Ints) -> None:
    """Multiply rows together while that makes one cheaper. The last row is scratch."""
    spare = len(x) - 1
    for row in range(rows):
        weights[row] = _gates_to_shrink(x, z, row, -1, parents, below)
    changed = True
    while changed:
        changed = False
        for row in range(rows):
            for other in range(row):
                shared = ZERO
                for word in range(x.shape[1]):
                    shared |= (x[row, word] | z[row, word]) & (x[other, word] | z[other, word])
                    x[spare, word] = x[row, word] ^ x[other, word]
                    z[spare, word] = z[row, word] ^ z[other, word]
                if not shared:
                    continue
                weight = _gates_to_shrink(x, z, spare, -1, parents, below)
                if weight < max(weights[row], weights[other]):
                    heavy = row if weights[row] > weights[other] else other
                    multiply_row(x, z, heavy, row + other - heavy)
                    weights[heavy], changed = weight, True


@helper
def _outermost(goal: int, parents: Ints, below: Ints, degrees: Ints, noise: int) -> tuple[int, int]:
    """A leaf, other than the goal, of the subtree that `below` describes, and its neighbour."""
    degrees[:] = 0
    for node in range(1, len(parents)):
        if 0 < below[node] < below[0]:
            degrees[node] += 1
            degrees[parents[node]] += 1
    leaf, neighbour = -1, -1
    for turn in range(len(parents) - 1):
        node = 1 + (turn + noise) % (len(parents) - 1)
        if 0 < below[node] < below[0]:
            if degrees[node] == 1 and node != goal:
                leaf, neighbour = node, parents[node]
            elif degrees[parents[node]] == 1 and parents[node] != goal:
                leaf, neighbour = parents[node], node
    return leaf, neighbour


@kernel
def reduce_on_tree(px: Words, pz: Words, parents: Ints, attempt: int, steps: Ints) -> int:
    """Fill `steps` with (a, b, letter, letter) for a gate, (a, -1, letter, 0) for a last turn."""
    width = len(parents)
    x = np.zeros((2 * width + 1, px.shape[1]), np.uint64)
    z = np.zeros((2 * width + 1, px.shape[1]), np.uint64)
    weights, tally = np.zeros(2 * width, np.int64), np.zeros((4, 4))
    below, degrees = np.zeros(width, np.int64), np.zeros(width, np.int64)
    open_edges, finished = np.zeros(width, np.int64), np.zeros(width, np.bool_)
    for node in range(1, width):
        open_edges[node] += 1
        open_edges[parents[node]] += 1
    rows, count, noise = 2 * width, 0, attempt
    for row in range(rows):
        multiply_letter(x, z, row, row // 2, 1 + row % 2)
    for string in range(len(px)):
        rows = restrict(x, z, rows, px, pz, string)
    for _ in range(width):
        _lighten(x, z, rows, parents, below, weights)
        chosen, goal, least = 0, 0, np.inf
        for leaf in range(width):
            if open_edges[leaf] <= 1 and not finished[leaf]:
                for row in range(rows):
                    noise = next_random(noise)
                    gates = _gates_to_shrink(x, z, row, leaf, parents, below)
                    cost = gates * (1 + 5 * TIE_BREAK * noise)
                    if cost < least:
                        chosen, goal, least = row, leaf, cost
        while _gates_to_shrink(x, z, chosen, goal, parents, below):
            noise = next_random(noise)
            a, b = _outermost(goal, parents, below, degrees, noise)
            own_a, own_b = letter_of(x, z, chosen, a), letter_of(x, z, chosen, b)
            tally[:] = 0
            for row in range(rows):
                tally[letter_of(x, z, row, a), letter_of(x, z, row, b)] += 1 / (1 + weights[row])
            best = -np.inf
            for letter_a in range(1, 4):
                for letter_b in range(1, 4):
                    # Either take the letter off the leaf, or first put one on an empty neighbour.
                    removes = own_b != 0 and letter_a == own_a and letter_b != own_b
                    fills = own_b == 0 and letter_a != own_a
                    noise = next_random(noise)
                    relief = relief_of(tally, letter_a, letter_b) + TIE_BREAK * noise
                    if (removes or fills) and relief > best:
                        best = relief
                        steps[count, 0], steps[count, 1] = a, b
                        steps[count, 2], steps[count, 3] = letter_a, letter_b
            apply_gate(x, z, rows, a, b, steps[count, 2], steps[count, 3])
            count += 1
        steps[count, 0], steps[count, 1] = goal, -1
        steps[count, 2], steps[count, 3] = letter_of(x, z, chosen, goal), 0
        count += 1
        rows = finish_qubit(x, z, rows, chosen, goal)
        finished[goal] = True
        for node in range(1, width):
            if node == goal or parents[node] == goal:
                open_edges[node + parents[node] - goal] -= 1
    return count
