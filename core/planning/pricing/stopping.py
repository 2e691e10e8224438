"""When pricing stops: by what its last rounds saved, against the work that they took.

Work is counted from the size of the dictionary and never read from a clock, so that a seed gives
the same plan on any machine and under any load. One unit is about a second on two cores.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...formats.plan_schema import Round
from ...model.covariance import BlockCovariance
from ...model.landscape import Landscape, PartlyBlocks
from ...model.rotation import Rotation

# A round must save the first share of the shots, and the second for each unit of its work.
_ANY_ROUND = 0.0035
_A_UNIT = 0.005  # so a second of planning is worth half a per cent of the shots
_SPAN = 2  # rounds that are judged together, since a single one's gain is erratic
# Rounds that find contexts this far above par mend light terms, and the gain comes after them.
_MENDING, _MENDING_SPAN = 0.4, 4
_GHOST_SPAN = 6  # ghosts join on every second round, from the third
# Units of work in a round, for each stored entry of the contexts' covariances.
_DENSE_ENTRY = 7e-8
_BLOCK_ENTRY = 4e-6  # these are one a term, and not one a pair of terms
_A_TERM = 2e-5  # with so few entries, scanning all terms for each start counts too
_A_ROTATION, _ROTATED_ENTRY = 0.07, 3e-7  # each is climbed from, and multiplied as a whole
_SEVERAL_OBSERVABLES = 6  # times the work, since each context is priced for many witnesses
_A_CUBE = 1e-9  # of a symmetry class's terms: their solver factors M some ten times a round
_WORST_CASE = 3  # times the steps, since the emphasis on the observables has to settle too
LOOSE_COLUMNS_GAP = 1e-2  # of a round for several observables, whose upper bound lags its gap
_LIMITED_SPAN, _LIMITED_GAIN = 10, 1e-6  # with a time limit, only a standstill ends the search


def round_work(landscape: Landscape) -> float:
    widths = np.array([context.width for context in landscape.contexts], float)
    is_rotation = np.array([isinstance(c.embedding, Rotation) for c in landscape.contexts], bool)
    plain, rotated = widths[~is_rotation], widths[is_rotation]
    work = _A_ROTATION * len(rotated) + _ROTATED_ENTRY * (rotated @ rotated)
    if isinstance(landscape.covariances, BlockCovariance | PartlyBlocks):
        work += _BLOCK_ENTRY * plain.sum() + _A_TERM * len(landscape.target)
    else:
        work += _DENSE_ENTRY * (plain @ plain)
    if landscape.columns is None:
        return float(work)
    sizes = len(landscape.target) if landscape.classes is None else np.bincount(landscape.classes)
    factoring = _A_CUBE * np.sum(np.float_power(sizes, 3))
    if landscape.columns.objective == "max":
        factoring *= _WORST_CASE
    return float(_SEVERAL_OBSERVABLES * work + factoring)


def worth(history: Sequence[Round], work: float, has_ghosts: bool) -> float:
    """The recent saving, over the least that would repay its work. Below 1, pricing stops."""
    span = _GHOST_SPAN if has_ghosts else _SPAN
    if len(history) <= span:
        return math.inf
    if min(past.residual or 0.0 for past in history[-1 - _SPAN : -1]) > _MENDING:
        span = min(max(span, _MENDING_SPAN), len(history) - 1)
    saved = 1 - (history[-1].upper / history[-1 - span].upper) ** 2 if history[-1].upper else 0.0
    return saved / (span * (_ANY_ROUND + _A_UNIT * work))


def affordable_gap(landscape: Landscape, finest: float) -> float:
    """For several observables, whose last digit costs rounds of work and saves next to no shots."""
    return float(np.clip(_A_UNIT * round_work(landscape), finest, LOOSE_COLUMNS_GAP))


def stands_still(history: Sequence[Round]) -> bool:
    if len(history) <= _LIMITED_SPAN:
        return False
    return history[-1].upper > history[-1 - _LIMITED_SPAN].upper * (1 - _LIMITED_GAIN)
