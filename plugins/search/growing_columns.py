"""Grow a context as growing.py does, for a witness with several columns.

A term's gain is then the squared length of what is left of its row, over what is left of its
variance.
"""

import numpy as np

from shotcert.toolkit import Floats, Ints, Words, compatible, dot, kernel

from .seeds import RIDGE, jitter, next_seed


@kernel
def grow_columns(
    x: Words,
    z: Words,
    masks: Words,
    witness: Floats,
    offsets: Ints,
    seeds: Ints,
    noise: Floats,
    random_seeds: Ints,
    covariance: Floats,
    members: Ints,
    squares: Floats,
) -> None:
    (size, columns), cap = witness.shape, members.shape[1]
    factor, left = np.empty((size, cap)), np.empty((size, columns))
    lengths, spread, bias = np.empty(size), np.empty(size), np.empty(size)
    candidates, dropped = np.empty(size, np.int64), np.full(size, -1)
    for start in range(len(members)):
        count, cursor, best, top = size, offsets[start], 0, -1.0
        left[:] = witness
        for term in range(size):
            candidates[term], lengths[term] = term, dot(left[term], left[term], columns)
            spread[term] = max(covariance[term, term], 0.0) + RIDGE
            bias[term] = jitter(random_seeds[start], term, noise[start])
            if bias[term] * lengths[term] / spread[term] > top:
                best, top = term, bias[term] * lengths[term] / spread[term]
        for step in range(cap):
            cursor = next_seed(seeds, cursor, offsets[start + 1], dropped, start)
            chosen = seeds[cursor] if cursor < offsets[start + 1] else best
            members[start, step], dropped[chosen] = chosen, start
            scale = 1 / np.sqrt(spread[chosen])
            squares[start] += lengths[chosen] / spread[chosen]
            kept, top, row, pivot = 0, -1.0, covariance[chosen], factor[chosen]
            for slot in range(count):
                term = candidates[slot]
                if term == chosen or not compatible(x, z, term, chosen, masks):
                    dropped[term] = start
                    continue
                entry = factor[term, step] = (row[term] - dot(factor[term], pivot, step)) * scale
                if entry:
                    for column in range(columns):
                        left[term, column] -= entry * scale * left[chosen, column]
                    lengths[term] = dot(left[term], left[term], columns)
                    spread[term] = max(spread[term] - entry * entry, RIDGE)
                if bias[term] * lengths[term] / spread[term] > top:
                    best, top = term, bias[term] * lengths[term] / spread[term]
                candidates[kept] = term
                kept += 1
            count = kept
            if not count:
                break
