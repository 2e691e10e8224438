"""What the kernels that grow contexts share: the terms that a start begins with, and its noise."""

from shotcert.toolkit import Ints, helper

RIDGE = 1e-9  # the least variance that a term is taken to have left


@helper
def jitter(seed: int, term: int, noise: float) -> float:
    """A factor near 1 that is fixed for a start and a term."""
    mixed = (seed + term * 40503) % 2147483647 * 48271 & 0x7FFFFFFF
    return 1 + noise * ((mixed ^ mixed >> 13) * 69621 & 0xFFFF) / 65536


@helper
def next_seed(seeds: Ints, first: int, last: int, alive: Ints, start: int) -> int:
    """The position of the next seed term that is still compatible, or `last`."""
    while first < last and alive[seeds[first]] == start:
        first += 1
    return first
