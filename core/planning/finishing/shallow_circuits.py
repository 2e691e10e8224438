"""Give up a slight saving of shots for much shallower circuits, which a real device runs better."""

from collections.abc import Iterator

import numpy as np

from ...interfaces.config import Config, changed_settings
from ...kernels.paulis.grouping import sorted_insertion
from ...kernels.paulis.synthesis import synthesize
from ...model.context import Context
from ..setup.dictionary import covered
from ..solving.solver import Solved
from ..solving.workspace import Workspace
from .allocation import budget_of

_DEFAULT_SPARE = 0.1  # of the shots
_DEEP = 10  # two-qubit gates; on today's devices, fewer err less than the readout does
_MUCH_SHALLOWER = 0.6  # of the two-qubit gates
_RANKING_GAP = 1e-3  # which tells the contexts that earn shots from those that do not
_IN_USE = 1e-5  # of the shots
_SAMPLED = 16  # circuits, whose gates stand for those of a whole schedule
# Whoever sets one of these is after a particular optimum, and gets it.
_STEERING = (
    "contexts",
    "start",
    "pricing",
    "rounds",
    "ghosts",
    "cap",
    "cost",
    "time_limit",
    "max_two_qubit_gates",
    "warm_start",
    "checkpoint",
    "options",
)


def spare_shots(config: Config) -> float:
    """The setting `shallower`, or its default."""
    if config.shallower is not None:
        return float(config.shallower)
    return 0.0 if set(changed_settings(config)) & set(_STEERING) else _DEFAULT_SPARE


def shallower(work: Workspace, best: Solved, first: Solved) -> Solved | None:
    """A solved dictionary of plainer contexts, if one is much shallower at nearly the same cost."""
    config, spare = work.config, work.config.shallower
    is_tight = budget_of(config).is_tight_for(len(first.contexts))
    is_fixed = work.costs.needs_circuits or work.covariances.source.pilot or is_tight
    allowed = best.upper * (1 + spare) ** 0.5
    # Every candidate is part of the first dictionary, and so costs at least as much as that did.
    if not spare or is_fixed or not best.upper or first.upper > allowed * (1 + first.gap):
        return None
    before = _typical_gates(work, best)
    options = []
    for contexts in _plainer_dictionaries(work, first) if before >= _DEEP else ():
        solved = work.solve(contexts, max(config.gap, _RANKING_GAP), None)
        if solved.upper <= allowed:
            options.append((_typical_gates(work, solved), solved))
    gates, chosen = min(options, key=lambda option: option[0], default=(before, best))
    if gates >= _MUCH_SHALLOWER * before:
        return None
    chosen = work.solve(chosen.contexts, config.gap, chosen.weights)
    more = max(0.0, (chosen.upper / best.upper) ** 2 - 1)
    work.remarks.append(
        f"Took circuits with about {gates:.0f} two-qubit gates in place of {before:.0f}, "
        f"for {more:.1%} more shots; --shallower 0 keeps the deeper ones."
    )
    return chosen


def _plainer_dictionaries(work: Workspace, first: Solved) -> Iterator[list[Context]]:
    """Product settings alone, plain groups that were never extended, and the first dictionary."""
    product = [c for c in first.contexts if work.paulis[c.terms].share_product_basis()]
    if covered(product, len(work.paulis))[work.target != 0].all():
        yield product
    for rule in (rule for rule in work.rules if rule.is_clifford):
        groups = sorted_insertion(work.hamiltonian, rule)
        yield [Context(terms, rule.name, rule.cost) for terms in groups]
    yield list(first.contexts)


def _typical_gates(work: Workspace, solved: Solved) -> float:
    """Half by shots, which feel the noise, and half by circuits, which must be compiled."""
    shares, steps = solved.weights / solved.upper, (np.arange(_SAMPLED) + 0.5) / _SAMPLED
    in_use = np.flatnonzero(shares > _IN_USE)
    picks = np.searchsorted(np.cumsum(shares), steps), in_use[(steps * len(in_use)).astype(int)]
    drawn, repeats = np.unique(np.concatenate(picks), return_counts=True)
    contexts = [solved.contexts[at] for at in drawn]
    circuits = [c.circuit or synthesize(work.paulis[c.terms], attempts=2) for c in contexts]
    return float(np.average([circuit.two_qubit_gates for circuit in circuits], weights=repeats))
