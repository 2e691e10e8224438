"""Choose dear contexts that differ from one another.

The dearest ones all read the few terms whose witness is furthest off, and the first of them already
mends that. So each choice discounts the terms that it reads, and later ones go for what is left.
"""

import numpy as np

from shotcert.toolkit import Floats, Ints

_KEPT = 0.75  # of a term's worth, each time that a chosen context reads it
_PASSES = 16  # in which the choices are made, several at a time
_BELOW_PAR = 1e-6  # ranks the contexts that are not dear, after those that are


def varied(groups: list[Ints], prices: Floats, worths: Floats, count: int) -> list[int]:
    """The places of up to `count` distinct groups, the dearest first. Each term has a worth."""
    places = _distinct(groups, len(worths), np.argsort(-prices, kind="stable"))
    if len(places) <= count:
        return places.tolist()
    terms = np.concatenate([groups[at] for at in places])
    sizes = [len(groups[at]) for at in places]
    firsts, left = np.cumsum([0, *sizes[:-1]]), worths + 1e-300
    excess = np.maximum(prices[places] - 1, _BELOW_PAR * prices[places])
    merits, chosen = excess / np.add.reduceat(left[terms], firsts), list[int]()
    while len(chosen) < count:
        scores = merits * np.add.reduceat(left[terms], firsts)
        scores[chosen] = -1
        picks = np.argsort(-scores, kind="stable")[: min(-(-count // _PASSES), count - len(chosen))]
        chosen += picks.tolist()
        np.multiply.at(left, np.concatenate([groups[at] for at in places[picks]]), _KEPT)
    return places[chosen].tolist()


def _distinct(groups: list[Ints], size: int, order: Ints) -> Ints:
    """The first place of each set of terms, which is told by a sum of random numbers."""
    marks = np.random.default_rng(0).integers(2**63, size=size, dtype=np.uint64)
    bounds = np.cumsum([0, *map(len, groups)])
    totals = np.cumsum(np.append(np.uint64(0), marks[np.concatenate([np.empty(0, int), *groups])]))
    return order[np.sort(np.unique(np.diff(totals[bounds])[order], return_index=True)[1])]
