"""Choose dear contexts that differ from one another.

The dearest ones all read the few terms whose witness is furthest off, and the first of them already
mends that. So each choice discounts the terms that it reads, and later ones go for what is left.
"""

import numpy as np

from shotcert.toolkit import Floats, Ints, Words, require

_KEPT = 0.75  # of a term's worth, each time that a chosen context reads it
_PASSES = 16  # in which the choices are made, several at a time
_BELOW_PAR = 1e-6  # ranks the contexts that are not dear, after those that are


def varied(groups: list[Ints], prices: Floats, worths: Floats, count: int) -> list[int]:
    """The places of up to `count` distinct groups, the dearest first. Each term has a worth."""
    order = np.argsort(-prices, kind="stable")
    places = order[np.sort(np.unique(signatures(groups, len(worths))[order], return_index=True)[1])]
    if len(places) <= count:
        return places.tolist()
    sparse = require("scipy.sparse")
    distinct = [groups[at] for at in places.tolist()]
    terms, bounds = np.concatenate(distinct), np.cumsum([0, *map(len, distinct)])
    reads = sparse.csr_array((np.ones(len(terms)), terms, bounds), (len(distinct), len(worths)))
    left = worths + 1e-300
    excess = np.maximum(prices[places] - 1, _BELOW_PAR * prices[places])
    merits, chosen = excess / (reads @ left), list[int]()
    while len(chosen) < count:
        scores = merits * (reads @ left)
        scores[chosen] = -1
        picks = np.argsort(-scores, kind="stable")[: min(-(-count // _PASSES), count - len(chosen))]
        chosen += picks.tolist()
        np.multiply.at(left, np.concatenate([distinct[at] for at in picks.tolist()]), _KEPT)
    return places[chosen].tolist()


def marks_of(size: int) -> Words:
    """A random number for each term. A set of terms is told by the sum of its marks."""
    return np.random.default_rng(0).integers(2**63, size=size, dtype=np.uint64)


def signatures(groups: list[Ints], size: int) -> Words:
    bounds, terms = np.cumsum([0, *map(len, groups)]), np.concatenate([np.empty(0, int), *groups])
    return np.diff(np.cumsum(np.append(np.uint64(0), marks_of(size)[terms]))[bounds])
