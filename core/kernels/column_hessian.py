"""One class's part of the Hessian for several observables: 2 Σ_k λ_k G_kᵀ M⁻¹ G_k, G_k = [Q_l y_k].

The observables that matter most enter as they are. The others are mixed at random into a few
columns, which keeps the mean and is near enough for Newton's step.
"""

from typing import Any, NamedTuple

import numpy as np

from ..model.arrays import Floats, Ints
from .precisions.base import ridged_root

_KEPT, _MIXED = 8, 4  # columns
_A_READER = 2e6  # operations that take as long as the interpreter does for one context
_RIDGE = 1e-15  # of the largest entry, for a block that rounding has spoiled


class Reader(NamedTuple):
    context: int
    places: Ints  # of its terms in the class
    precision: Floats  # Q_l on them


class ClassState(NamedTuple):
    readers: list[Reader]
    block: Floats  # of M
    projector: Any  # of a sector, or None
    columns: Ints  # the observables with a term in the class
    witness: Floats  # a column for each


def hessian_work(size: int, contexts: int) -> float:
    return size**3 + contexts * ((_KEPT + _MIXED) * size * contexts + _A_READER)


def class_derivatives(
    state: ClassState, emphasis: Floats, variances: Floats, contexts: int, detail: int
) -> tuple[Floats, Floats]:
    """y_kᵀ Q_l y_k as columns by contexts, and the Hessian, with `detail` times the columns."""
    mixing = np.sqrt(emphasis)[:, None] * mixing_of(
        emphasis * variances, detail * _KEPT, detail * _MIXED
    )
    root = ridged_root(state.block, _RIDGE * state.block.max(), only_if_needed=True).T
    root = root if state.projector is None else state.projector @ root
    root = np.ascontiguousarray(root, np.float32)  # the Hessian only steers
    slopes = np.zeros((len(emphasis), contexts))
    whitened = np.zeros((contexts, mixing.shape[1], len(root)), np.float32)
    for context, places, precision in state.readers:
        seen = state.witness[places]
        images = precision @ seen
        slopes[:, context] = np.einsum("ik,ik->k", seen, images)
        np.matmul((images @ mixing).T.astype(np.float32), root[places], out=whitened[context])
    flat = whitened.reshape(contexts, -1)
    return slopes, 2 * (flat @ flat.T)


def mixing_of(shares: Floats, kept: int, mixed: int) -> Floats:
    """It keeps the columns with the largest shares, and sums the rest with random signs."""
    count, order = len(shares), np.argsort(-shares, kind="stable")
    if count <= kept + mixed:
        return np.eye(count)
    ranks, mixing = np.arange(count), np.zeros((count, kept + mixed))
    places = np.where(ranks < kept, ranks, kept + ranks % mixed)
    mixing[order, places] = np.random.default_rng(count).choice([-1.0, 1.0], count)
    return mixing
