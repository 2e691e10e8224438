"""Each context's factor W as the solver holds it. Narrow ones are made many at a time."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...model.arrays import Floats, Ints
from ...model.context import Context
from ...model.landscape import Landscape
from ..runtime.cholesky import ridged_root
from ..runtime.compiling import dot, helper, kernel, mapped
from .kept import Made, keep, recall
from .narrow_roots import narrow_roots
from .panels import pack_into, packed_size
from .partition import Partition

_CHUNK = 60_000  # entries of covariances, which then stay in the processor's cache


def factors_of(landscape: Landscape, ridges: Floats, partition: Partition) -> list[Made]:
    """The parts are W's panels, the entries of WᵀW that lie in blocks, and their places."""
    contexts = landscape.contexts
    occasions = [
        (landscape, context, ridge, partition.key)
        for context, ridge in zip(contexts, ridges.tolist(), strict=True)
    ]
    found = {at: made for at, occasion in enumerate(occasions) if (made := recall(*occasion))}
    missing = np.array([at for at in range(len(contexts)) if at not in found], int)

    def make(chunk: Ints) -> None:
        own = chunk.tolist()
        matrices = [landscape.covariance(at) for at in own]
        fresh = _made([contexts[at] for at in own], matrices, ridges[chunk], partition)
        for at, made in zip(own, fresh, strict=True):
            found[at] = keep(landscape, contexts[at], float(ridges[at]), partition.key, made)

    if len(missing):
        ends = np.cumsum(np.diff(landscape.incidence[0])[missing] ** 2)
        mapped(make, np.split(missing, 1 + np.flatnonzero(np.diff(ends // _CHUNK))), ends[-1])
    return [found[at] for at in range(len(contexts))]


def _made(
    contexts: Sequence[Context], matrices: Sequence[Floats], ridges: Floats, partition: Partition
) -> list[Made]:
    widths, traces = np.array([len(matrix) for matrix in matrices]), np.empty(len(matrices))
    columns = np.concatenate([matrix.ravel() for matrix in matrices], dtype=float)
    narrow_roots(widths, columns, traces)
    tops = np.append(0, np.cumsum(widths**2))
    for at in np.flatnonzero(~(traces * ridges < 1)).tolist():
        own = ridged_root(matrices[at], ridges[at]).T.ravel()
        columns[tops[at] : tops[at + 1]], traces[at] = own, own @ own
    costs = np.array([context.cost for context in contexts])
    if (costs != 1).any():
        columns /= np.sqrt(costs).repeat(widths**2)
    starts, ends = np.cumsum([0, *map(packed_size, widths.tolist())]), np.zeros_like(tops)
    panels, entries, places = (
        np.zeros(starts[-1]),
        np.empty(tops[-1]),
        np.empty(tops[-1], np.int32),
    )
    terms = np.concatenate([context.terms for context in contexts])
    layout = (partition.blocks[terms], partition.positions[terms], partition.row_starts[terms])
    _lay_out(widths, columns, *layout, starts, ends, places, entries, panels)
    # Copies, since a view that is kept would keep its whole chunk.
    return [
        Made((panels[a:b].copy(), entries[c:d].copy(), places[c:d].copy()), trace)
        for (a, b), (c, d), trace in zip(
            pairwise(starts.tolist()), pairwise(ends.tolist()), traces.tolist(), strict=True
        )
    ]


@kernel
def _lay_out(
    widths: Ints,
    columns: Floats,
    blocks: Ints,
    positions: Ints,
    row_starts: Ints,
    starts: Ints,
    ends: Ints,
    places: Ints,
    entries: Floats,
    panels: Floats,
) -> None:
    """`blocks`, `positions` and `row_starts` are those of every context's terms in turn."""
    links, first, top = np.empty(len(blocks), np.int64), 0, 0
    for at, width in enumerate(widths):
        own, count = columns[top:], ends[at]
        pack_into(own, width, panels[starts[at] :])
        for i in range(first, first + width):
            links[i], j = _last_alike(blocks, first, i), i
            row = own[(i - first) * (width + 1) :]
            while j >= first:
                places[count] = min(row_starts[i], row_starts[j]) + max(positions[i], positions[j])
                other = own[(j - first) * width + i - first :]
                entries[count] = dot(row, other, first + width - i)
                count, j = count + 1, links[j]
        ends[at + 1], first, top = count, first + width, top + width * width


@helper
def _last_alike(blocks: Ints, first: int, at: int) -> int:
    """The last place before `at` with the same block, or one before `first`."""
    earlier = at - 1
    while earlier >= first and blocks[earlier] != blocks[at]:
        earlier -= 1
    return earlier
