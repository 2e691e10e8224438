"""The solver's loops over the entries of all contexts. Each has a NumPy twin for small problems."""

from functools import lru_cache

import numpy as np

from ..model.arrays import Floats, Ints
from .runtime.compiling import helper, kernel_with

_FEW_ENTRIES = 100_000  # of the arguments together, with one number for each term of a context
_FEW_SQUARES = 1_500_000  # with one for each pair of them


def _spread_twin(
    first: int, last: int, offsets: Ints, terms: Ints, columns: Floats, weights: Floats, out: Floats
) -> None:
    products = weights.repeat(np.diff(offsets)) * columns
    for part in range(first, last):
        own = slice(
            offsets[part * len(weights) // len(out)], offsets[(part + 1) * len(weights) // len(out)]
        )
        out[part] = np.bincount(terms[own], products[own], out.shape[1])


@kernel_with(_spread_twin, _FEW_ENTRIES)
def spread_columns(
    first: int, last: int, offsets: Ints, terms: Ints, columns: Floats, weights: Floats, out: Floats
) -> None:
    """G w, with a row of `out` for each part of the contexts."""
    for part in range(first, last):
        target = out[part]
        for context in range(
            part * len(weights) // len(out), (part + 1) * len(weights) // len(out)
        ):
            weight = weights[context]
            for entry in range(np.uint64(offsets[context]), np.uint64(offsets[context + 1])):
                target[np.uint32(terms[entry])] += weight * columns[entry]


def _collect_twin(
    first: int, last: int, offsets: Ints, terms: Ints, columns: Floats, vector: Floats, out: Floats
) -> None:
    owners = np.arange(len(out)).repeat(np.diff(offsets))
    sums = 2 * owners + (np.arange(len(terms)) - offsets[owners]) % 2
    totals = np.bincount(sums, columns * vector[terms], 2 * len(out))
    out[first:last] = (totals[::2] + totals[1::2])[first:last]


@helper
def _gathered_dot(values: Floats, vector: Floats, indices: Ints, begin: int, end: int) -> float:
    """Σ values[e] · vector[indices[e]]. Two scalar sums beat the processors' vector gathers."""
    even, odd, entry = 0.0, 0.0, np.uint64(begin)
    for _ in range((end - begin) >> 1):
        following = entry + np.uint64(1)
        even += values[entry] * vector[np.uint32(indices[entry])]
        odd += values[following] * vector[np.uint32(indices[following])]
        entry = following + np.uint64(1)
    if (end - begin) & 1:
        even += values[entry] * vector[np.uint32(indices[entry])]
    return even + odd


@kernel_with(_collect_twin, _FEW_ENTRIES)
def collect_columns(
    first: int, last: int, offsets: Ints, terms: Ints, columns: Floats, vector: Floats, out: Floats
) -> None:
    """Gᵀ v."""
    for context in range(first, last):
        out[context] = _gathered_dot(columns, vector, terms, offsets[context], offsets[context + 1])


def _apply_twin(
    first: int,
    last: int,
    offsets: Ints,
    terms: Ints,
    starts: Ints,
    values: Floats,
    vector: Floats,
    out: Floats,
) -> None:
    local, bounds = vector[terms, None], offsets.tolist()
    for context, start in enumerate(starts[first:last].tolist(), first):
        begin, end = bounds[context : context + 2]
        square = values[start : start + (end - begin) ** 2].reshape(end - begin, -1)
        np.add.reduce(square * local[begin:end], out=out[begin:end])


@kernel_with(_apply_twin, _FEW_SQUARES)
def apply_squares(
    first: int,
    last: int,
    offsets: Ints,
    terms: Ints,
    starts: Ints,
    values: Floats,
    vector: Floats,
    out: Floats,
) -> None:
    """Each context's symmetric matrix times its part of the vector."""
    for context in range(first, last):
        own, image = terms[offsets[context] : offsets[context + 1]], out[offsets[context] :]
        for i in range(len(own)):
            image[i] = 0.0
        for j in range(len(own)):
            row, entry = values[starts[context] + j * len(own) :], vector[own[j]]
            for i in range(len(own)):
                image[i] += row[i] * entry


@lru_cache(maxsize=512)
def _triangle(width: int) -> tuple[Ints, Ints, Ints]:
    i, j = np.tril_indices(width)
    return i, j, i * width + j


def _assemble_twin(
    offsets: Ints,
    terms: Ints,
    starts: Ints,
    values: Floats,
    weights: Floats,
    blocks: Ints,
    positions: Ints,
    row_starts: Ints,
    out: Floats,
) -> None:
    widths = np.diff(offsets)
    counts = widths * (widths + 1) // 2
    i, j, entries = map(np.concatenate, zip(*map(_triangle, widths.tolist()), strict=True))
    a, b = (terms[offsets[:-1].repeat(counts) + side].astype(np.int64) for side in (i, j))
    products = weights.repeat(counts) * values[starts.repeat(counts) + entries]
    places, inside = (
        row_starts[np.minimum(a, b)] + positions[np.maximum(a, b)],
        blocks[a] == blocks[b],
    )
    out += np.bincount(places[inside], products[inside], len(out))


@kernel_with(_assemble_twin, _FEW_SQUARES)
def assemble_squares(
    offsets: Ints,
    terms: Ints,
    starts: Ints,
    values: Floats,
    weights: Floats,
    blocks: Ints,
    positions: Ints,
    row_starts: Ints,
    out: Floats,
) -> None:
    """Add the weighted matrices to the upper triangles of a partition's blocks."""
    for context in range(len(weights)):
        members = terms[offsets[context] : offsets[context + 1]].astype(np.uint32)
        for i in range(len(members)):
            row, a = values[starts[context] + i * len(members) :], members[i]
            for j in range(i + 1):
                b = members[j]
                if blocks[a] == blocks[b]:
                    out[np.uint64(row_starts[min(a, b)] + positions[max(a, b)])] += (
                        weights[context] * row[j]
                    )
