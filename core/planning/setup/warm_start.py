"""Carry an earlier plan's contexts and weights over to a new state or new coefficients."""

import numpy as np

from ...errors import InputError
from ...model.arrays import Floats, Ints
from ...model.circuit import Circuit
from ...model.context import Context
from ...plans import Plan, contents_of
from ..solving.workspace import Workspace
from .costs import keeps


def carried_over(
    work: Workspace, earlier: Plan, start: list[Context]
) -> tuple[list[Context], Floats]:
    """The starting contexts and the earlier running ones that are still allowed, with weights."""
    problem = contents_of(earlier).problem
    if problem.paulis is None or problem.paulis.qubits != work.paulis.qubits:
        raise InputError("the warm start must be a plan on as many qubits as the Hamiltonian")
    if work.config.ghosts:
        ghosts = problem.paulis[problem.terms :]
        work.covariances.use(work.paulis.extended(ghosts[work.paulis.find(ghosts) < 0]))
    places = work.paulis.find(problem.paulis)
    identity = work.costs.identity
    contexts = {identity(context): context for context in start}
    weights = dict.fromkeys(contexts, 0.0)
    for measurement in earlier.measurements:
        old = problem.contexts[measurement.context]
        terms = places[old.terms][places[old.terms] >= 0]
        if old.embedding is not None or not len(terms):
            continue
        context = contexts.get(identity(Context(terms, cost=old.cost, circuit=old.circuit)))
        context = context or _allowed(work, terms, old.circuit)
        if context is not None:
            contexts.setdefault(identity(context), context)
            weights[identity(context)] = measurement.shots * measurement.cost
    return list(contexts.values()), np.array([weights[key] for key in contexts])


def _allowed(work: Workspace, terms: Ints, circuit: Circuit | None) -> Context | None:
    """These terms as a context of the first rule that keeps them, unless the costs forbid it.

    On a device they keep their circuit, which was chosen for its noise, if a rule allows it.
    """
    if circuit is not None and work.costs.device is not None:
        for rule in (rule for rule in work.rules if rule.allows(circuit)):
            if kept := work.costs.apply(Context(terms, rule.name, rule.cost, circuit), work.paulis):
                return kept
    for rule in work.rules:
        if keeps(work.paulis[terms], rule):
            return work.costs.apply(Context(terms, rule.name, rule.cost), work.paulis, rule)
    return None
