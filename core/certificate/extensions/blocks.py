"""A block covariance Γ = diag(D) + Σ u uᵀ, which a basis state has, is never written out."""

from collections.abc import Sequence

import numpy as np

from ...model.arrays import Array, Floats, Ints, popcount, row_keys
from ...model.certificate import Problem
from ...model.context import Context
from ...model.covariance import BlockCovariance
from ...model.state import State
from ..bracket import UNDERFLOW, Price
from ..repair import EPSILON, Repaired
from ..spreads import Spreads

_CHUNK = 256  # contexts that are valued at once, so that their entries stay in the cache


def block_form(problem: Problem) -> BlockCovariance | None:
    """One covariance that serves every context, where the model has that form."""
    is_plain = all(context.embedding is None for context in problem.contexts)
    return coordinate_form(problem) if is_plain else None


def coordinate_form(problem: Problem) -> BlockCovariance | None:
    """The covariance of all coordinates at once, which serves the contexts with no embedding."""
    model, paulis = problem.model, problem.paulis
    if problem.columns is not None:
        return None
    if isinstance(model, BlockCovariance):
        return model
    if paulis is None or not isinstance(model, State) or len(model.determinants) > 1:
        return None
    if problem.device:
        return None
    # P|b⟩ = i^k |b ^ x⟩, so Re⟨P Q⟩ is ±1 for equal x and equal parity of k, and otherwise 0.
    k = popcount(paulis.x & paulis.z) + 2 * popcount(paulis.z & model.determinants)
    blocks = 2 * np.unique(row_keys(paulis.x), return_inverse=True)[1] + k % 2
    p = model.depolarize
    shared = np.where(paulis.x.any(axis=1), 1 - p, p * (1 - p))
    loadings = np.where(k % 4 < 2, 1, -1) * np.sqrt(shared)
    return BlockCovariance(np.full(len(paulis), float(p)), blocks, loadings)


def basis_state_means(problem: Problem) -> Floats | None:
    """⟨P⟩ for every coordinate, where the model is one basis state."""
    state, paulis = problem.model, problem.paulis
    if paulis is None or not isinstance(state, State) or len(state.determinants) > 1:
        return None
    signs = 1 - 2 * (popcount(paulis.z & state.determinants) % 2)
    return (1 - state.depolarize) * signs * ~paulis.x.any(axis=1)


def value_blocks(
    problem: Problem,
    covariance: BlockCovariance,
    repaired: Repaired,
    scheduled: dict[int, Floats],
    witness: Floats,
    spreads: Spreads,
) -> tuple[dict[int, float], Price]:
    """What the verifier finds context by context, for all those with no embedding at once."""
    plain = [context for context in problem.contexts if context.embedding is None]
    dearest, means = Price(), basis_state_means(problem)
    for start in range(0, len(plain), _CHUNK):
        dearest |= _price(plain[start : start + _CHUNK], covariance, witness)
    for index, fragment in scheduled.items():
        if (context := problem.contexts[index]).embedding is None:
            own, width = covariance[context.terms], np.array([context.width])
            spread = block_deviations(own, width, fragment, 0 * fragment)
            own_means = None if means is None else means[context.terms]
            spreads.record(index, fragment, spread, np.ones(context.width), own_means)
    return repaired_deviations(problem.contexts, covariance, repaired), dearest


def block_deviations(
    covariance: BlockCovariance, widths: Ints, fragments: Floats, errors: Floats
) -> Floats:
    """Upper bounds on √(xᵀΓx) for contexts whose entries follow one another in every argument."""
    owners, roots = np.repeat(np.arange(len(widths)), widths), np.sqrt(covariance.diagonal)
    runs, run_owners = _runs(owners, covariance.blocks)
    parts = np.append(roots * fragments, np.bincount(runs, fragments * covariance.loadings))
    # Dividing by each context's largest part keeps the squares from underflow.
    of_part, largest = np.append(owners, run_owners), np.zeros(len(widths))
    np.maximum.at(largest, of_part, np.abs(parts))
    units = parts / np.where(largest > 0, largest, 1)[of_part]
    spreads = largest * np.sqrt(np.bincount(of_part, units**2))
    scale = roots + np.abs(covariance.loadings)
    # In this order no small fragment underflows before a large scale has met it.
    slack = scale * errors + (widths[owners] + 4) * EPSILON * (scale * np.abs(fragments))
    is_live = np.bincount(owners, (scale > 0) & np.logical_or(fragments, errors)) > 0
    return spreads + np.bincount(owners, slack) + UNDERFLOW * is_live


def repaired_deviations(
    contexts: Sequence[Context], covariance: BlockCovariance, repaired: Repaired
) -> dict[int, float]:
    """Those of the contexts with no embedding, from the covariance of all coordinates."""
    plain = [at for at in repaired.fragments if contexts[at].embedding is None]
    found: dict[int, float] = {}
    for start in range(0, len(plain), _CHUNK):
        chunk = plain[start : start + _CHUNK]
        terms = [contexts[at].terms for at in chunk]
        deviations = block_deviations(
            covariance[np.concatenate(terms)],
            np.array([len(own) for own in terms]),
            np.concatenate([repaired.fragments[at] for at in chunk]),
            np.concatenate([repaired.errors[at] for at in chunk]),
        )
        found.update(zip(chunk, deviations.tolist(), strict=True))
    return found


def _price(contexts: Sequence[Context], covariance: BlockCovariance, witness: Floats) -> Price:
    """The dearest of these contexts. Any t for each block gives ν² ≤ Σ (z - t·u)²/D + Σ t²."""
    terms = np.concatenate([context.terms for context in contexts])
    owners = np.repeat(np.arange(len(contexts)), [len(context.terms) for context in contexts])
    runs, run_owners = _runs(owners, covariance.blocks[terms])
    z, u, diagonal = witness[terms], covariance.loadings[terms], covariance.diagonal[terms]
    floor = np.maximum(diagonal, np.maximum(1e-30 * u**2, 1e-290))
    t = np.bincount(runs, u * z / floor) / (1 + np.bincount(runs, u * u / floor))
    rest = np.abs(z - t[runs] * u) + 2 * EPSILON * np.abs(t[runs] * u)
    exact = diagonal == 0
    squares = np.bincount(owners, np.where(exact, 0, rest / np.sqrt(diagonal + exact)) ** 2)
    squares = squares + np.bincount(run_owners, t * t) + UNDERFLOW
    prices = np.sqrt(squares) / np.sqrt([context.cost for context in contexts])
    return Price(float(prices.max()), float(rest[exact].max(initial=0.0)), bool(exact.any()))


def _runs(owners: Ints, blocks: Array) -> tuple[Ints, Ints]:
    """A number for each entry, shared by those of one owner and block; and each number's owner."""
    order = np.argsort(blocks, kind="stable")
    owners, blocks, runs = owners[order], blocks[order], np.empty(len(order), int)
    begins = np.append(True, (owners[1:] != owners[:-1]) | (blocks[1:] != blocks[:-1]))
    runs[order] = np.cumsum(begins) - 1
    return runs, owners[begins]
