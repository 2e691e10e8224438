"""Contexts whose scores are sums of strings: by a matrix, or by an orbital rotation."""

from collections.abc import Sequence

import numpy as np

from ...errors import demand
from ...model.arrays import Floats
from ...model.context import Context
from ...model.libraries import linalg
from ...model.rotation import Rotation, mode_sets

_EPSILON = float(np.finfo(float).eps)
_UNDERFLOW = 1e-300  # more than a sum of products can lose to it
_AGREEMENT = 1e-12  # for each string: far above rounding, and far below any slip of a sign


def seen_by_scores(context: Context, seen: Floats) -> tuple[Floats, Floats, Floats]:
    """Aᵀy for these rows of the witness, a bound on its rounding, and the size of each score."""
    if isinstance(rotation := context.embedding, Rotation):
        # Two sums over one family of scores, and the rounding of the orbitals and their minors.
        rounding = _EPSILON * (context.width + 8) * (np.abs(seen.T) @ abs(rotation)).T + _UNDERFLOW
        return (seen.T @ rotation).T, rounding, rotation.largest_entries()
    assert context.embedding is not None
    sizes = np.abs(context.embedding)
    additions = np.count_nonzero(sizes, axis=0)[:, None]
    rounding = _EPSILON * additions * (sizes.T @ np.abs(seen)) + _UNDERFLOW
    return context.embedding.T @ seen, rounding, np.where(sizes.any(axis=0), sizes.max(axis=0), 1)


def check_arithmetic(contexts: Sequence[Context]) -> None:
    """The planner multiplies by a rotation with the same code, so its slips would go unseen.

    Here yᵀA x is taken from the definition, with LAPACK's determinants, for random x and y. One
    rotation tries all of that code, and the last is the least likely to be a trivial one.
    """
    rotations = [c.embedding for c in contexts if isinstance(c.embedding, Rotation)]
    if not rotations:
        return
    rotation = rotations[-1]
    size, random = rotation.orbitals.shape[1], np.random.default_rng(0)
    whole = linalg.block_diag(*rotation.orbitals)
    strings, scores = (random.normal(size=count) for count in rotation.shape)
    signed, seen = rotation.encoding.signs * strings, []
    for sets in mode_sets(size):
        minors = np.linalg.det(whole[sets[:, None, :, None], sets[None, :, None, :]])
        own, signed = signed[: minors.size].reshape(minors.shape), signed[minors.size :]
        seen.append(np.diagonal(minors @ own @ minors.T))
    expected, allowed = np.concatenate(seen), _AGREEMENT * len(strings)
    agrees = (
        np.abs(strings @ rotation - expected).max() <= allowed
        and abs(strings @ (rotation @ scores) - expected @ scores) <= allowed
        and (np.abs(strings) @ abs(rotation) >= np.abs(expected) - allowed).all()
    )
    demand(agrees, "the arithmetic of orbital rotations is at fault: please report this")
