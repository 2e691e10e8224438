"""Grow a context as growing_dense.py does, for a witness with several columns.

A term's gain is then the squared length of what is left of its row, over what is left of its
variance.
"""

import numpy as np

from shotcert.toolkit import Floats, Ints, dot, kernel, term_sets

from .seeds import RIDGE, jitter, sow


@kernel
def grow_columns(
    fitting: term_sets.TermSet,
    witness: Floats,
    offsets: Ints,
    seeds: Ints,
    noise: Floats,
    random_seeds: Ints,
    covariance: Floats,
    variances: Floats,
    members: Ints,
    squares: Floats,
) -> None:
    (size, columns), cap = witness.shape, members.shape[1]
    factor, left = np.empty((size, cap)), np.empty((size, columns))
    lengths, spread, bias = np.empty(size), np.empty(size), np.empty(size)
    candidates, fits = np.empty(size, np.int64), fitting.fits
    for start in range(len(members)):
        sown = sow(fitting, seeds[offsets[start] : offsets[start + 1]], cap, candidates)
        count = term_sets.list_into(fits, candidates, sown)
        best, top = 0, -1.0
        for term in candidates[:count]:
            for column in range(columns):
                left[term, column] = witness[term, column]
            lengths[term], spread[term] = dot(left[term], left[term], columns), variances[term]
            bias[term] = jitter(random_seeds[start], term, noise[start])
            if bias[term] * lengths[term] / spread[term] > top:
                best, top = term, bias[term] * lengths[term] / spread[term]
        for step in range(cap):
            chosen = members[start, step] = candidates[0] if step < sown else best
            scale = 1 / np.sqrt(spread[chosen])
            squares[start] += lengths[chosen] / spread[chosen]
            kept, top, row, pivot = 0, -1.0, covariance[chosen], factor[chosen]
            if step >= sown:
                term_sets.take(fitting, chosen)
            for slot in range(count):
                term = candidates[slot]
                if term == chosen or (step >= sown and not term_sets.holds(fits, term)):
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
