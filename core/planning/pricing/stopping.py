"""When pricing stops: by what its last rounds saved, against the work that they took.

Work is counted from the size of the dictionary and never read from a clock, so that a seed gives
the same plan on any machine and under any load. One unit is about a second on two cores.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...formats.plan_schema import Round
from ...model.covariance import BlockCovariance
from ...model.landscape import Landscape

_WORTHWHILE = 0.008  # of the shots, which a unit of work must save
_SPAN = 3  # rounds that are judged together, since a single one's gain is erratic
_GHOST_SPAN = 6  # ghosts join on every second round, from the third
# Work in a round: for any at all, and for each stored entry of the contexts' covariances.
_ANY_ROUND = 0.02
_DENSE_ENTRY = 1e-7
_BLOCK_ENTRY = 5e-6  # these are one a term, and not one a pair of terms
_SEVERAL_OBSERVABLES = 10  # times the work, since their solver takes many more steps
_LIMITED_SPAN, _LIMITED_GAIN = 10, 1e-6  # with a time limit, only a standstill ends the search


def round_work(landscape: Landscape) -> float:
    widths = np.array([context.width for context in landscape.contexts], float)
    if isinstance(landscape.covariances, BlockCovariance):
        work = _ANY_ROUND + _BLOCK_ENTRY * widths.sum()
    else:
        work = _ANY_ROUND + _DENSE_ENTRY * (widths @ widths)
    return float(work * (1 if landscape.columns is None else _SEVERAL_OBSERVABLES))


def worth(history: Sequence[Round], work: float, has_ghosts: bool) -> float:
    """The recent saving for each unit of work, over the least that pays. Below 1, pricing stops."""
    span = min(len(history) - 1, _GHOST_SPAN if has_ghosts else _SPAN)
    if span < (_GHOST_SPAN if has_ghosts else 2):
        return math.inf
    saved = 1 - (history[-1].upper / history[-1 - span].upper) ** 2 if history[-1].upper else 0.0
    return saved / (span * work * _WORTHWHILE)


def stands_still(history: Sequence[Round]) -> bool:
    if len(history) <= _LIMITED_SPAN:
        return False
    return history[-1].upper > history[-1 - _LIMITED_SPAN].upper * (1 - _LIMITED_GAIN)
