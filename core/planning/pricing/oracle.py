"""The planner's side of a pricing oracle: nothing that it returns is taken on trust."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...interfaces.covariance import Covariance
from ...interfaces.protocols import Deadline, OracleAbilities, Priced, PricingOracle, PricingRequest
from ...interfaces.registry import blaming, name_of
from ...model.arrays import Floats
from ...model.context import Context, Rule
from ..setup.costs import keeps
from ..setup.dictionary import Dictionary, check_offer, plainly_sound
from ..solving.mirror_images import placed
from ..solving.solver import Solved
from ..solving.workspace import Workspace
from .quiet_circuits import NoisyGuide, QuietCircuits

_NEAR_PAR = 0.99  # leaves room for a search in single precision


@dataclass
class Oracle:
    plugin: PricingOracle
    name: Any
    work: Workspace
    dictionary: Dictionary

    @property
    def abilities(self) -> OracleAbilities:
        return OracleAbilities.of(self.plugin)

    def request(self, solved: Solved, round_: int, deadline: Deadline) -> PricingRequest:
        work, noise = self.work, self.work.covariances.noise
        seed = int(np.random.SeedSequence([work.config.seed, round_]).generate_state(1)[0])

        def price(contexts: Sequence[Context]) -> Floats:
            prices, costed = np.zeros(len(contexts)), [self.admissible(c) for c in contexts]
            prices[[c is not None for c in costed]] = work.prices(
                [c for c in costed if c], solved.witness
            )
            return prices

        guide: Covariance = (
            work.covariances if noise is None else NoisyGuide(work.covariances, noise)
        )
        return PricingRequest(
            paulis=work.paulis,
            witness=solved.witness if work.columns is None else solved.witnesses.sum(axis=1),
            covariance=guide,
            rules=work.rules,
            contexts=solved.contexts,
            weights=solved.weights,
            pool=self.dictionary.pool,
            price=price,
            cap=work.width,
            seed=seed,
            executor=work.executor,
            deadline=deadline,
            plugin=work.config.plugin,
            witnesses=None if work.columns is None else solved.witnesses,
            max_two_qubit_gates=work.costs.max_gates,
            gates_cost=work.costs.charges_circuits,
            device=work.covariances.device,
            least_price=_NEAR_PAR if self._guide_is_exact else 0.0,
        )

    @property
    def _guide_is_exact(self) -> bool:
        """Whether the request's covariance and witness give the prices that the solver sees."""
        work = self.work
        return (
            work.covariances.is_regular and work.columns is None and not work.costs.needs_circuits
        )

    def ask(self, request: PricingRequest) -> Priced:
        """The chosen oracle's answer, with the candidates of those that the sources name."""
        others = [c for pair in self._companions for c in self._ask(*pair, request).contexts]
        answer = self._ask(self.plugin, self.name, request)
        return replace(answer, contexts=[*answer.contexts, *others])

    def _ask(self, plugin: PricingOracle, name: Any, request: PricingRequest) -> Priced:
        with blaming("pricing", name):
            answer = plugin.price(request)
            contexts = list(answer.contexts)
            sound = plainly_sound(contexts, request.paulis)
            for position, context in enumerate(contexts):
                if isinstance(context, Context) and context.parities is not None:
                    contexts[position] = placed(context, request.paulis, self.dictionary.pool)
                elif position not in sound:
                    check_offer(context, request.paulis, f"candidate {position}")
            return replace(answer, contexts=contexts)

    def admissible(
        self, context: Context, quiet: QuietCircuits | None = None, *, commutes: bool = False
    ) -> Context | None:
        """With its cost and within the gate limit. It must lie inside the allowed kinds.

        An answer from `ask` is known to be one whose terms commute.
        """
        work = self.work
        if context in self._declared:
            return context
        if context.parities is not None:
            return self._rotated(placed(context, work.paulis, self.dictionary.pool))
        rule = self._rule_for(context, commutes)
        if rule is None and self.dictionary.all_ruled:
            with blaming("pricing", self.name):
                raise InputError("it gave a context outside the allowed kinds (--contexts)")
        if rule is not None and self.dictionary.all_ruled:
            context = Context(context.terms, rule.name or "priced", rule.cost)
        else:
            context = replace(context, kind=context.kind or "priced")
        fitted = None
        if quiet is not None and rule is not None and context.circuit is None:
            fitted = work.costs.apply(quiet.fitted(context, rule), work.paulis, rule)
        return fitted or work.costs.apply(context, work.paulis, rule)

    def _rotated(self, context: Context) -> Context | None:
        """It takes the kind and the base cost of a declared context with the same parities."""
        work = self.work
        for declared in self.dictionary.pool:
            if not (declared.circuit and declared.parities and context.parities):
                continue
            if np.array_equal(declared.parities.z, context.parities.z):
                cost = declared.cost / work.costs.of(declared.circuit)
                named = replace(context, kind=declared.kind, cost=cost)
                return work.costs.apply(named, work.paulis)
        with blaming("pricing", self.name):
            raise InputError("it gave a context outside the allowed kinds (--contexts)")

    def refitted(self, context: Context, quiet: QuietCircuits) -> Context | None:
        """A context that is in use, with a quieter circuit if one is found."""
        if (rule := self._rule_for(context)) is None:
            return None
        fitted = quiet.fitted(replace(context, kind=rule.name, cost=rule.cost), rule)
        return self.work.costs.apply(fitted, self.work.paulis, rule)

    def _rule_for(self, context: Context, commutes: bool = False) -> Rule | None:
        """The rule of its own kind if it keeps that. On a device the widest, for its last gates."""
        work = self.work

        def preference(rule: Rule) -> tuple[float, ...]:
            if work.covariances.device is not None:
                return rule.cost, -max(map(len, rule.blocks), default=0)
            return rule.name != context.kind, not rule.is_clifford

        for rule in sorted(work.rules, key=preference):
            if (commutes and rule.is_clifford) or keeps(work.paulis[context.terms], rule):
                return rule
        return None

    def __post_init__(self) -> None:
        self._declared = set(self.dictionary.pool)
        # An oracle that runs dry is chosen for that, and a companion would never let it end.
        names = [] if self.abilities.finite else dict.fromkeys(self.dictionary.oracles)
        self._companions = [
            (self.work.config.plugin("pricing", name), name)
            for name in names
            if name != name_of(self.name)
        ]
