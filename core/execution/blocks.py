"""Uneven shots as blocks of a few sizes, for samplers that give every circuit of a job the same.

Each circuit runs as copies of the largest size that suits it. All sizes are multiples of the
smallest, so that a fixed total can be filled but for a remainder, which takes a job of its own.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..model.arrays import Floats, Ints
from ..model.certificate import MIN_SHOTS

MOST_JOBS = 4  # three sizes and a remainder lose so little that more jobs would only add waiting
# A choice of sizes is judged by the share of variance that it adds, plus these prices.
_COPY_PRICE = 0.015  # of one more copy of every circuit, which a vendor has to load
_JOB_PRICE = 0.003  # of one more job, which has to queue
_SHORT_PRICE = 0.05  # of leaving the remainder of a fixed total unspent
_EXACT_FROM = 3  # with this many jobs there is always one to spare for the remainder
_MULTIPLES = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256, 1024)  # of the smallest size
_SMALLEST_SIZES = 24  # tried, spaced evenly in their logarithm
_FINALISTS = 8  # the choices that are worked out in full, after a rough ranking
_LARGEST_DIVISOR = 100_000  # of a total, that is looked for
_BINS_PER_E = 50  # the rough ranking takes shots within 2% of each other as equal
_BISECTIONS = 20  # which find a block size to a millionth of its range
_WIDEST_SCALE = 4.0  # of the wanted shots; rounding never needs more to meet a target

Sizes = tuple[int, ...]  # ascending
Blocks = list[list[int]]  # for each circuit, the shots of each of its copies


@dataclass(frozen=True, eq=False)
class Demand:
    """The `shots` that one estimate's circuits should get, and their variances in any unit.

    If `fixed`, the total is never exceeded. Otherwise the estimate's variance is not.
    """

    shots: Ints
    variances: Floats
    fixed: bool

    @property
    def total(self) -> int:
        return int(self.shots.sum())

    def variance(self, shots: Ints) -> float:
        return float((self.variances / shots).sum())


def over_variants(demand: Demand, variants: Sequence[int]) -> tuple[Demand, Ints]:
    """Each circuit's shots spread evenly over that many variants of it, such as twirled copies.

    Also the circuit that each entry of the new demand stands for.
    """
    counts = np.clip(demand.shots // MIN_SHOTS, 1, np.array(variants, np.int64))
    circuits = np.repeat(np.arange(len(counts)), counts)
    ranks = np.arange(len(circuits)) - (np.cumsum(counts) - counts)[circuits]
    shots = (demand.shots[circuits] + ranks) // counts[circuits]
    return Demand(shots, (demand.variances / counts**2)[circuits], demand.fixed), circuits


def split(demands: Sequence[Demand], jobs: int, largest: int) -> list[Blocks]:
    """Blocks of at most `jobs` sizes, none above `largest`, that all the demands share."""
    wanted = np.concatenate([np.empty(0, np.int64), *(demand.shots for demand in demands)])
    jobs = min(jobs, MOST_JOBS)
    if len(np.unique(wanted)) <= jobs and wanted.max(initial=0) <= largest:
        return [[[count] for count in demand.shots.tolist()] for demand in demands]
    totals = {demand.total for demand in demands if demand.fixed}
    finalists: list[tuple[float, Sizes]] = []
    for ranked in _ranked(wanted, totals, jobs, largest):
        sizes = ranked if totals else _stretched(ranked, demands, largest)
        if all(_fits(demand, sizes) for demand in demands):
            prices = [_price(demand, sizes) for demand in demands if demand.total]
            finalists.append((float(np.mean(prices)) + _job_price(sizes, totals, jobs), sizes))
        if len(finalists) == _FINALISTS:
            break
    _, sizes = min(finalists)
    spend = _jobs_needed(sizes, totals) <= jobs
    return [_blocks(demand, sizes, spend_remainder=spend) for demand in demands]


def _ranked(wanted: Ints, totals: set[int], jobs: int, largest: int) -> list[Sizes]:
    """Choices of sizes, the most promising first. Single shots are among them, and always fit."""
    bins, counts = np.unique(np.round(_BINS_PER_E * np.log(wanted)), return_counts=True)
    shots = np.exp(bins / _BINS_PER_E)
    most = int(min(wanted.max(), largest))

    def price(sizes: Sizes) -> float:
        size = _size_for(shots, sizes)
        copies = _copies(shots, size)
        given = copies * size
        excess = (counts @ (shots**2 / given)) * (counts @ given) / (counts @ shots) ** 2
        loading = _COPY_PRICE * (counts @ copies) / len(wanted)
        return float(excess + loading) + _job_price(sizes, totals, jobs)

    latest: list[Sizes] = [(size,) for size in _smallest_sizes(most, totals)]
    prices = {sizes: price(sizes) for sizes in latest}
    for _ in range(min(jobs, MOST_JOBS - 1) - 1):
        grown = {
            tuple(sorted({*sizes, sizes[0] * multiple}))
            for sizes in latest
            for multiple in _MULTIPLES
            if sizes[0] * multiple <= most
        }
        prices |= {sizes: price(sizes) for sizes in grown}
        latest = sorted(grown, key=lambda sizes: (prices[sizes], sizes))[: 2 * _FINALISTS]
    return sorted(prices, key=lambda sizes: (prices[sizes], sizes))


def _smallest_sizes(most: int, totals: set[int]) -> list[int]:
    """A spread of sizes, and beside each the nearest one that leaves no remainder."""
    spread = np.geomspace(1, most, _SMALLEST_SIZES).round().astype(np.int64)
    divisors = np.arange(1, min(most, _LARGEST_DIVISOR) + 1)
    for total in totals:
        divisors = divisors[total % divisors == 0]
    if totals:
        nearest = np.abs(np.log(divisors / spread[:, None])).argmin(axis=1)
        spread = np.append(spread, divisors[nearest])
    return np.unique(spread).tolist()


def _stretched(sizes: Sizes, demands: Sequence[Demand], largest: int) -> Sizes:
    """With no total to fill, the sizes can scale until the nearest copies just meet the variances.

    Otherwise a near miss costs a whole block more.
    """
    ratios = []
    for demand in demands:
        size = _size_for(demand.shots, sizes)
        if allowed := demand.variance(demand.shots):
            ratios.append(demand.variance(size * _copies(1.0 * demand.shots, size)) / allowed)
    scale = max(ratios, default=1.0)
    return tuple(sorted({min(math.ceil(scale * size), largest) for size in sizes}))


def _jobs_needed(sizes: Sizes, totals: set[int]) -> int:
    return len(sizes) + len({total % sizes[0] for total in totals} - {0})


def _job_price(sizes: Sizes, totals: set[int], jobs: int) -> float:
    if (needed := _jobs_needed(sizes, totals)) <= jobs:
        return _JOB_PRICE * needed
    return _SHORT_PRICE if jobs < _EXACT_FROM else np.inf


def _size_for(shots: Floats | Ints, sizes: Sizes) -> Ints:
    """The largest size that is within a factor √2 above the shots, or else the smallest."""
    return np.array(sizes)[np.maximum(np.searchsorted(sizes, shots * 2**0.5) - 1, 0)]


def _copies(shots: Floats, size: Ints) -> Ints:
    """k copies are better than k + 1 while k (k + 1) is at least (shots / size)²."""
    return np.maximum(np.ceil(np.sqrt(0.25 + (shots / size) ** 2) - 0.5), 1).astype(np.int64)


def _fewest_copies(demand: Demand, size: Ints) -> Ints:
    """A circuit that has the shots for a sample variance keeps them."""
    return -(-np.minimum(demand.shots, MIN_SHOTS) // size)


def _fits(demand: Demand, sizes: Sizes) -> bool:
    size = _size_for(demand.shots, sizes)
    return not demand.fixed or int(size @ _fewest_copies(demand, size)) <= demand.total


def _rounded(demand: Demand, sizes: Sizes) -> tuple[Ints, Ints]:
    """Each circuit's block size and copies, scaled as a whole to the total or to the variance."""
    size = _size_for(demand.shots, sizes)
    fewest = _fewest_copies(demand, size)

    def copies_at(scale: float) -> Ints:
        return np.maximum(_copies(scale * demand.shots, size), fewest)

    if not demand.fixed:
        allowed = demand.variance(demand.shots)
        scale = _edge(lambda s: demand.variance(size * copies_at(s)) <= allowed, _WIDEST_SCALE, 0.0)
        # Where the variances say that a circuit needs nothing, it still gets what was asked.
        return size, copies_at(scale if allowed else 1.0)
    copies = copies_at(
        _edge(lambda s: int(size @ copies_at(s)) <= demand.total, 0.0, _WIDEST_SCALE)
    )
    while (room := size <= demand.total - size @ copies).any():
        gains = demand.variances / (size * copies * (size * (copies + 1.0)))
        copies[np.argmax(np.where(room, gains, -1))] += 1
    return size, copies


def _edge(holds: Callable[[float], bool], inside: float, outside: float) -> float:
    """The point nearest to `outside` at which a monotone condition still holds."""
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        if holds(middle):
            inside = middle
        else:
            outside = middle
    return inside


def _price(demand: Demand, sizes: Sizes) -> float:
    size, copies = _rounded(demand, sizes)
    planned = demand.variance(demand.shots)
    excess = demand.variance(size * copies) / planned if planned else 1.0
    spent = 1.0 if demand.fixed else size @ copies / demand.total
    return float(excess * spent + _COPY_PRICE * copies.mean())


def _blocks(demand: Demand, sizes: Sizes, *, spend_remainder: bool) -> Blocks:
    size, copies = _rounded(demand, sizes)
    blocks = [[each] * count for each, count in zip(size.tolist(), copies.tolist(), strict=True)]
    if demand.fixed and blocks:
        left = demand.total - int(size @ copies)
        heaviest = blocks[int(np.argmax(demand.shots))]
        for each in reversed(sizes):
            count, left = divmod(left, each)
            heaviest += [each] * count
        if left and spend_remainder:
            heaviest.append(left)
    return blocks
