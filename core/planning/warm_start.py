"""Carry an earlier plan's contexts and weights over to a new state or new coefficients."""

import numpy as np

from ..errors import InputError
from ..model.arrays import Floats, Ints
from ..model.context import Context
from ..plans import Plan, contents_of
from .costs import keeps
from .workspace import Workspace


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
    contexts = {context.key(): context for context in start}
    weights = dict.fromkeys(contexts, 0.0)
    for measurement in earlier.measurements:
        old = problem.contexts[measurement.context]
        terms = places[old.terms][places[old.terms] >= 0]
        if old.embedding is not None or not len(terms):
            continue
        key = Context(terms).key()
        if key not in contexts:
            new = _allowed(work, terms)
            if new is None:
                continue
            contexts[key] = new
        weights[key] = measurement.shots * measurement.cost
    # Starting contexts that share a key with another stay, without weight.
    twins = [context for context in start if contexts[context.key()] is not context]
    carried = [weights[key] for key in contexts]
    return [*contexts.values(), *twins], np.append(carried, np.zeros(len(twins)))


def _allowed(work: Workspace, terms: Ints) -> Context | None:
    """These terms as a context of the first rule that keeps them, unless the costs forbid it."""
    for rule in work.rules:
        if keeps(work.paulis[terms], rule):
            return work.costs.apply(Context(terms, rule.name, rule.cost), work.paulis, rule)
    return None
