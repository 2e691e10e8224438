"""Pricing oracles and global searches."""

from typing import Any

from shotcert import hookimpl

from .bees import BeeColony
from .exact_pricing import ExactPricing
from .greedy_pricing import GreedyPricing
from .local_search import LocalSearch
from .pool_pricing import PoolPricing
from .rotation_pricing import RotationPricing
from .search_pricing import SearchPricing


@hookimpl
def shotcert_pricing_oracles() -> dict[str, Any]:
    return {
        "pool": PoolPricing,
        "greedy": GreedyPricing,
        "abc-ga": SearchPricing,
        "exact": ExactPricing,
        "rotations": RotationPricing,
    }


@hookimpl
def shotcert_global_searches() -> dict[str, Any]:
    return {"greedy": LocalSearch, "abc-ga": BeeColony}
