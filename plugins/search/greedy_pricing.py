"""Greedy pricing from many starts: single terms, and random parts of the contexts in use."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from shotcert import InputError
from shotcert.toolkit import (
    Context,
    Floats,
    Ints,
    Priced,
    PricingRequest,
    Rule,
    compatibility,
)

from .growing import Grower
from .variety import signatures, varied

_BATCH = 128  # starts in one task
_STARTS_A_TERM = 1.5  # so that most terms are among the first few of some start
_FEWEST_STARTS = 800  # take less time than a round's solve; a tiny problem has fewer sets to find
_MOST_STARTS = 5000  # beyond which a large problem gains more from a further round
_STARTS_AN_OFFER = 6  # a start is far cheaper than an offer, which is priced exactly and solved for
_FEWEST_OFFERS, _TERMS_AN_OFFER = 420, 24  # about as many as a solve can give weight to at once
_INHERITED = 0.9  # of the starts; the others are single terms
_SPREAD = 0.7  # a parent's chance is this power of its weight, so that light ones get a turn too
_WHOLE_MATRIX = 8000  # coordinates up to which the covariance of all of them is held
_UNCOMPILED = 400  # terms up to which a dense matrix is searched without waiting for the compiler
_SHORTLIST = 1500  # terms whose covariance is made for one batch of starts, in a tenth of a second


class GreedyPricing:
    """`starts` a round (by default to suit the problem), and the `noise` in each choice."""

    needs_rules = True

    def __init__(self, *, starts: int | None = None, noise: float = 0.5) -> None:
        if (starts is not None and starts < 1) or not noise >= 0:
            raise InputError("starts must be 1 or more, and noise 0 or more")
        self.starts, self.noise = starts, noise

    def price(self, request: PricingRequest) -> Priced:
        size, random = len(request.paulis), np.random.default_rng(request.seed)
        starts = self.starts or _usual_starts(size)
        starts = max(1, round(starts * request.effort / max(1, len(request.rules))))
        found: list[Context] = []
        for rule in request.rules:
            for view in views(request, rule, random, skips_known=True):
                count = max(1, round(starts * view.share))
                found += self._search(request, view, rule, count, random)
        return Priced(found)

    def _search(
        self,
        request: PricingRequest,
        view: "View",
        rule: Rule,
        count: int,
        random: np.random.Generator,
    ) -> list[Context]:
        groups, prices = self._grow(request, view.grower, rule, view.seeds(count, random), random)
        is_new = ~np.isin(signatures(groups, len(view.terms)), view.grower.known)
        useful = np.flatnonzero(is_new & (prices > request.least_price))
        groups, prices = [groups[at] for at in useful.tolist()], prices[useful]
        share = 1 / _STARTS_AN_OFFER if self.starts else _offered_share(len(request.paulis))
        offered = varied(groups, prices, view.grower.appeal**2, math.ceil(share * count))
        return [Context(view.terms[groups[at]], rule.name, rule.cost) for at in offered]

    def _grow(
        self,
        request: PricingRequest,
        grower: Grower,
        rule: Rule,
        seeds: list[Ints],
        random: np.random.Generator,
    ) -> tuple[list[Ints], Floats]:
        if not seeds:
            return [], np.empty(0)
        noise, tickets = (
            self.noise * random.random(len(seeds)),
            random.integers(2**30, size=len(seeds)),
        )
        batches = [slice(at, at + _BATCH) for at in range(0, len(seeds), _BATCH)]
        if len(batches) == 1:
            return grower.grow(rule, seeds, noise, tickets)
        jobs = [
            request.executor.submit(grower.grow, rule, seeds[b], noise[b], tickets[b])
            for b in batches
        ]
        groups: list[Ints] = []
        prices = []
        for job in jobs:
            if not (groups and request.deadline.expired and job.cancel()):
                grown, priced = job.result()
                groups += grown
                prices.append(priced)
        return groups, np.concatenate(prices)


def _usual_starts(size: int) -> int:
    return int(np.clip(_STARTS_A_TERM * size, min(_FEWEST_STARTS, 4 * size), _MOST_STARTS))


def _offered_share(size: int) -> float:
    return min(
        1 / _STARTS_AN_OFFER, max(_FEWEST_OFFERS, size / _TERMS_AN_OFFER) / _usual_starts(size)
    )


def longest_part(qubits: int) -> int:
    """The most terms that a start inherits. One for each qubit would fix a whole commuting set."""
    return min(max(qubits, 16), 48)


def _parts_of(
    parents: list[Ints], picks: Ints, longest: int, random: np.random.Generator
) -> list[Ints]:
    """A few random terms of each parent picked."""
    bounds = np.cumsum([0, *map(len, parents)])
    sizes = np.diff(bounds)[picks]
    places = bounds[picks, None] + random.integers(sizes[:, None], size=(len(picks), longest))
    counts = 1 + random.integers(np.minimum(sizes, longest))
    table = np.concatenate(parents)[places]
    return [row[:count] for row, count in zip(table, counts.tolist(), strict=True)]


@dataclass(frozen=True)
class View:
    """The coordinates `terms` that starts may use, and the contexts in use as seen from them."""

    terms: Ints
    grower: Grower
    parents: list[Ints]
    weights: Floats
    share: float = 1.0
    anchor: Ints | None = None  # every start begins with these

    def seeds(self, count: int, random: np.random.Generator) -> list[Ints]:
        chances = self.weights**_SPREAD + 1e-300
        inherited = int(count * _INHERITED) if self.parents else 0
        picks = (
            random.choice(len(self.parents), inherited, p=chances / chances.sum())
            if inherited
            else np.empty(0, int)
        )
        longest = longest_part(self.grower.paulis.qubits)
        seeds = _parts_of(self.parents, picks, longest, random) if inherited else []
        appeal = self.grower.appeal + 1e-300
        seeds += list(random.choice(len(appeal), (count - inherited, 1), p=appeal / appeal.sum()))
        return seeds if self.anchor is None else [np.append(self.anchor, seed) for seed in seeds]


def _made_by(rule: Rule, request: PricingRequest) -> list[Ints]:
    """The contexts of the dictionary that this rule would only make again."""
    return [
        context.terms
        for context in request.contexts
        if (context.kind, context.cost, context.circuit) == (rule.name, rule.cost, None)
        and context.embedding is None
        and context.width <= request.cap
    ]


def views(
    request: PricingRequest, rule: Rule, random: np.random.Generator, *, skips_known: bool = False
) -> Iterator[View]:
    """All coordinates at once, or shortlists where their dense covariance would be too large."""
    paulis, size = request.paulis, len(request.paulis)
    plain = [at for at, context in enumerate(request.contexts) if context.embedding is None]
    parents, weights = [request.contexts[at].terms for at in plain], request.weights[plain]
    witness = request.witness if request.witnesses is None else request.witnesses
    structure = request.covariance.structure(paulis) if witness.ndim == 1 else None
    if structure is not None or size <= _WHOLE_MATRIX:
        covariance = request.covariance.rough_matrix(paulis) if structure is None else structure
        if structure is not None and size <= _UNCOMPILED:
            covariance = structure.dense()
        known = signatures(_made_by(rule, request) if skips_known else [], size)
        yield View(
            np.arange(size),
            Grower(paulis, witness, covariance, request.cap, known),
            parents,
            weights,
        )
        return
    count = max(1, round(40 * request.effort))
    for pick in random.choice(len(parents), count, p=(weights + 1e-300) / (weights + 1e-300).sum()):
        # Each independent term halves what is compatible, so a few make the list short.
        anchor = random.permutation(parents[pick])[:16]
        fits = np.logical_and.accumulate(compatibility(paulis, rule, anchor))
        depth = min(int((fits.sum(axis=1) > _SHORTLIST).sum()), len(anchor) - 1)
        appeal = np.hypot.reduce(witness.reshape(size, -1), axis=1, initial=0.0) * fits[depth]
        appeal[anchor[: depth + 1]] = np.inf
        terms = np.sort(np.argsort(-appeal)[: min(_SHORTLIST, int(fits[depth].sum()))])
        grower = Grower(
            paulis[terms],
            witness[terms],
            request.covariance.matrix(paulis[terms]),
            request.cap,
        )
        inside = [np.flatnonzero(np.isin(terms, parents[pick]))]
        yield View(
            terms,
            grower,
            inside,
            np.ones(1),
            0.2 / count,
            np.flatnonzero(np.isin(terms, anchor[: depth + 1])),
        )
        if request.deadline.expired:
            return
