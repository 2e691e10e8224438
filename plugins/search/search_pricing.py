"""Pricing by any GlobalSearch, over sets of compatible terms, with the price as the fitness."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from shotcert.toolkit import Context, Priced, PricingRequest, Rule, Subset, SubsetProblem

from .greedy_pricing import View, longest_part, views

_PER_SEARCH = 120  # evaluations; several short searches give the variety that a round needs
_EVALUATIONS_A_TERM = 4  # at most, as a small problem has few sets to try
_SEEDS = 10  # of each search: one for each source of a default colony
_OFFERED = _PER_SEARCH // 10  # the dearest sets of each search
_NOISE = 0.3  # in the grower's choices, so that one start can grow into different sets
_SEED_RANGE = 2**30


class SearchPricing:
    """`search` is a GlobalSearch or its name, and `evaluations` its budget for a round."""

    needs_rules = True

    def __init__(self, *, search: Any = "abc-ga", evaluations: int = 2400) -> None:
        self.search = search
        self.evaluations = evaluations

    def price(self, request: PricingRequest) -> Priced:
        search = request.plugin("search", self.search)
        random = np.random.default_rng(request.seed)
        evaluations = min(self.evaluations, _EVALUATIONS_A_TERM * len(request.paulis))
        budget = evaluations * request.effort / max(1, len(request.rules))  # for each rule
        found: list[Context] = []
        for rule in request.rules:
            for view in views(request, rule, random):
                for _ in range(max(1, round(budget * view.share / _PER_SEARCH))):
                    if not (found and request.deadline.expired):
                        found += _one_search(search, request, view, rule, random)
        return Priced(found)


def _one_search(
    search: Any, request: PricingRequest, view: View, rule: Rule, random: np.random.Generator
) -> list[Context]:
    grower = view.grower
    archive = {}  # the price and the grown set of every subset tried

    def grow(seeds: Sequence[Sequence[int]], generator: np.random.Generator) -> Any:
        tickets = generator.integers(_SEED_RANGE, size=len(seeds))
        starts = [np.array(seed, int) for seed in seeds]
        return grower.grow(rule, starts, np.full(len(seeds), _NOISE), tickets)

    def repair(items: Sequence[int], generator: np.random.Generator) -> Subset:
        """The first item and some of the others, as far as they fit, then the best that remain."""
        others = generator.permutation(np.array(items[1:], int))
        most = min(len(others), longest_part(grower.paulis.qubits))
        kept = [*items[:1], *others[: 1 + int(most * generator.random())]]
        groups, _ = grow([kept], generator)
        return tuple(groups[0].tolist())

    def fitness(subsets: Sequence[Subset]) -> list[float]:
        groups, prices = grow(subsets, np.random.default_rng(0))
        for subset, price, group in zip(subsets, prices, groups, strict=True):
            archive[subset] = price, group
        return list(-prices)

    seeds = [tuple(seed.tolist()) for seed in view.seeds(_SEEDS, random)]
    problem = SubsetProblem(
        len(view.terms),
        fitness,
        repair,
        _PER_SEARCH,
        seeds,
        appeal=lambda _: grower.appeal**2,
        seed=int(random.integers(_SEED_RANGE)),
        deadline=request.deadline,
    )
    search.best_subset(problem)
    dearest = sorted(archive.values(), key=lambda entry: -entry[0])[:_OFFERED]
    return [Context(view.terms[group], rule.name, rule.cost) for _, group in dearest]
