"""The starting dictionary: ask each source, check its contexts, and make sure that they cover H."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from ...certificate.extensions.expansion import scores_of
from ...certificate.wellformed import check_context
from ...errors import InputError
from ...interfaces.config import Config
from ...interfaces.protocols import Advises, ContextRequest, NamesPricing, rules_of
from ...interfaces.registry import blaming, factories_of, name_of
from ...kernels.paulis.grouping import (
    are_commuting_sets,
    by_magnitude,
    extend_groups,
    insert_in_order,
    sorted_insertion,
)
from ...model.arrays import Array, Floats
from ...model.certificate import Declared, Problem
from ...model.context import Context, Rule
from ...model.hamiltonian import Hamiltonian
from ...model.paulis import Paulis
from ...model.rotation import Rotation
from ..solving.mirror_images import Mirrors
from .costs import Costs, keeps

MANY_TERMS = 100_000  # past these, grouping them into product settings takes longer than the plan
_FEW_TERMS = 500  # whose offers are checked sooner than a kernel is compiled


@dataclass
class Dictionary:
    paulis: Paulis  # the Hamiltonian's terms, then those that rotated scores bring in
    start: list[Context]
    pool: list[Context]  # of every allowed source
    rules: list[Rule]
    all_ruled: bool  # every allowed source has rules, so they say what is allowed
    remarks: list[str] = field(default_factory=list)
    oracles: list[str] = field(default_factory=list)  # that the sources name for their own kind


def padded(coefficients: Floats, size: int) -> Floats:
    return np.pad(coefficients, (0, size - len(coefficients)))


def covered(contexts: Sequence[Context], size: int) -> Array:
    """Which coordinates some context reads as a score of their own."""
    mask = np.zeros(size, bool)
    for context in contexts:
        if context.embedding is None:
            mask[context.terms] = True
    return mask


def check_offer(context: Context, paulis: Paulis, name: str) -> None:
    """A plugin's context, by the checks that the verifier will apply to it."""
    if not isinstance(context, Context):
        raise InputError(f"{name} should be a Context, and is a {type(context).__name__}")
    check_context(Problem(np.zeros(len(paulis)), (), Declared(()), paulis), context, name)


def plainly_sound(offers: Sequence[Context], paulis: Paulis) -> set[int]:
    """The places of offers that `check_offer` would pass, as far as one quick look at all tells."""
    if len(paulis) <= _FEW_TERMS:
        return set()
    plain = [
        at
        for at, offer in enumerate(offers)
        if isinstance(offer, Context)
        and len(offer.terms)
        and offer.circuit is offer.parities is offer.embedding is None
    ]
    return set(compress(plain, are_commuting_sets(paulis, [offers[at].terms for at in plain])))


def build_dictionary(
    hamiltonian: Hamiltonian,
    config: Config,
    costs: Costs,
    start: Sequence[object],
    mirrors: Mirrors | None = None,
) -> Dictionary:
    found = Dictionary(hamiltonian.paulis, [], [], [], all_ruled=True)
    request = ContextRequest(hamiltonian, config.cap, config.seed, costs.device, costs.max_gates)
    sources = []
    for choice in config.contexts:
        source = config.plugin("contexts", choice)
        with blaming("contexts", choice):
            sources.append((choice, source, rules_of(source, hamiltonian.qubits)))
    widest = [r for choice, _, own in sources for r in own if r.is_clifford and choice in start]
    is_huge = len(hamiltonian) > MANY_TERMS and not costs.needs_circuits
    for choice, source, rules in sources:
        # Each product setting of so many terms reads a handful, and a Clifford one outdoes it.
        is_outdone = all(r.is_product and any(w.cost <= r.cost for w in widest) for r in rules)
        with blaming("contexts", choice):
            given = [] if is_huge and rules and is_outdone else list(source.contexts(request))
            sound = plainly_sound(given, found.paulis)
            offered = [
                c if at in sound else _admit(found, c, at, mirrors) for at, c in enumerate(given)
            ]
        named = [c if c.kind else replace(c, kind=name_of(choice)) for c in offered]
        if costs.device is None:
            contexts = [c for context in named if (c := costs.apply(context, found.paulis))]
        else:
            contexts = _on_device(found, named, rules, costs, request, name_of(choice))
        if isinstance(source, NamesPricing):
            found.oracles.append(source.pricing)
        if not contexts and offered and costs.device is None:
            found.remarks.append(f"No circuit of {name_of(choice)} fits the limit on gates.")
        found.rules += rules
        found.all_ruled &= bool(rules)
        found.pool += contexts
        found.start += contexts if choice in start else []
    _complete(found, padded(hamiltonian.coefficients, len(found.paulis)), config, costs)
    found.start, found.pool = _distinct(found.start), _distinct(found.pool)
    return found


def advice_on(hamiltonian: Hamiltonian, config: Config) -> list[str]:
    """What the sources that were left out say for themselves."""
    chosen = {name_of(choice) for choice in config.contexts}
    remarks: list[str | None] = []
    for name, factory in factories_of("contexts").items():
        if name not in chosen and isinstance(factory, Advises):
            with blaming("contexts", name):
                remarks.append(factory.advice(hamiltonian))
    return [str(remark) for remark in remarks if remark]


def _on_device(
    found: Dictionary,
    offered: Sequence[Context],
    rules: Sequence[Rule],
    costs: Costs,
    request: ContextRequest,
    name: str,
) -> list[Context]:
    """A source's contexts with circuits on the coupling map, and those of its narrower classes."""
    if any(context.embedding is not None for context in offered):
        raise InputError(
            f"the contexts {name!r} do not combine with a device: its noise is undone through "
            "Clifford circuits only"
        )
    paulis, contexts = found.paulis, []
    for context in offered:
        circuit = context.circuit
        rule = next((rule for rule in rules if keeps(paulis[context.terms], rule)), None)
        if rule is not None and circuit is not None and not costs.runs(circuit):
            context = replace(context, circuit=None)
        contexts.append(costs.apply(context, paulis, rule))
    if misfits := contexts.count(None):
        circuit = offered[contexts.index(None)].circuit
        absent = [pair for pair in (circuit.pairs if circuit else ()) if not costs.joins(*pair)]
        cause = "the limit on gates"
        if absent:
            cause = "the device, which has no gate on qubits {} and {}".format(*absent[0])
        found.remarks.append(f"{misfits:,} circuits of {name} do not fit {cause}.")
    order = by_magnitude(request.hamiltonian.coefficients)
    for rule in costs.search_rules(rules):
        groups = sorted_insertion(request.hamiltonian, rule)
        for terms in extend_groups(paulis, rule, groups, order, request.cap):
            contexts.append(costs.apply(Context(terms, rule.name, rule.cost), paulis, rule))
    return [context for context in contexts if context is not None]


def _distinct(contexts: Sequence[Context]) -> list[Context]:
    """Two sources may offer the same setting, which should not run twice."""
    first: dict[object, Context] = {}
    for context in contexts:
        first.setdefault((context.key(), context.cost, context.circuit), context)
    return list(first.values())


def _admit(found: Dictionary, context: Context, position: int, mirrors: Mirrors | None) -> Context:
    if isinstance(context, Context) and context.circuit and context.parities is not None:
        qubits = found.paulis.qubits
        if context.parities.qubits != qubits or not context.circuit.fits(qubits):
            raise InputError(
                f"the circuit or parities of context {position} do not fit {qubits} qubits"
            )
        strings, embedding = scores_of(context.circuit, context.parities)
        if isinstance(embedding, Rotation) and mirrors is not None:
            embedding = replace(embedding, encoding=mirrors.averaged(embedding.encoding))
            strings = strings[embedding.encoding.kept]
        found.paulis = found.paulis.extended(strings[found.paulis.find(strings) < 0])
        return replace(context, terms=found.paulis.find(strings), embedding=embedding)
    check_offer(context, found.paulis, f"context {position}")
    return context


def _complete(found: Dictionary, target: Floats, config: Config, costs: Costs) -> None:
    """Give Pauli contexts to what a gate limit cut off, and to what rotated scores leave over."""
    size, qubits = len(target), found.paulis.qubits
    rotated = np.zeros(size, bool)
    for context in found.pool:
        rotated[context.terms] |= context.embedding is not None
    needed, order = rotated | (target != 0), by_magnitude(target)
    missing = needed & ~covered(found.start, size)

    def add(rule: Rule, wanted: Array) -> None:
        groups = insert_in_order(found.paulis, rule, order[wanted[order]])
        for terms in extend_groups(found.paulis, rule, groups, order, config.cap):
            if context := costs.apply(Context(terms, rule.name, rule.cost), found.paulis):
                found.start.append(context)
                found.pool.append(context)

    if rotated.any():
        wide = [rule for rule in found.rules if rule.is_clifford]
        for rule in wide:
            add(rule, needed)
        if not wide or costs.needs_circuits:
            add(Rule.product(qubits), needed)
    elif costs.max_gates is not None and found.rules:
        add(Rule("qwc", qubits, cost=min(rule.cost for rule in found.rules)), missing)
    elif missing.any():
        label = found.paulis[int(np.argmax(missing))].labels()[0]
        others = f" and {missing.sum() - 1:,} more" if missing.sum() > 1 else ""
        if costs.max_gates is not None:
            others += " within the gate limit"
        complaint = f"no context covers the term {label}{others}: add qwc to --contexts"
        raise InputError(
            " ".join([f"{complaint}." if found.remarks else complaint, *found.remarks])
        )
