"""The classes of coordinates by which M is block diagonal for several observables.

A state's symmetries give such classes at no loss. Past some size the covariances between smaller
classes are left out as well, and each observable's fragments stay on its own classes. That steers
the search only, and the verifier's gap shows what it cost.
"""

import numpy as np

from ..model.arrays import Ints
from ..model.covariance import BlockCovariance
from ..model.landscape import Landscape
from ..model.libraries import csgraph, sparse
from ..model.limits import require_memory

DENSE_COORDINATES = 1400  # up to here a step with the whole matrix takes some 60 ms
_SPLIT_COORDINATES = 3000  # more seldom fall into classes that small
_UNCORRELATED = 1e-14  # what rounding leaves of a covariance that a symmetry forbids


def classes_of(landscape: Landscape) -> Ints:
    """Labels that are equal for the coordinates whose covariances are taken into account."""
    if isinstance(landscape.covariances, BlockCovariance):
        is_tied = landscape.shifts is not None and landscape.hint is not None
        return np.asarray(landscape.hint if is_tied else landscape.covariances.blocks)
    size = len(landscape.target)
    is_rotated = any(context.embedding is not None for context in landscape.contexts)
    if landscape.hint is None or is_rotated:
        require_memory(64 * size**2, "several observables with all their covariances")
        return _uncoupled(landscape)
    if size <= _SPLIT_COORDINATES:
        labels = _uncoupled(landscape)
        if (np.bincount(labels) ** 3).sum() <= DENSE_COORDINATES**3:
            return labels
    return landscape.hint


def _uncoupled(landscape: Landscape) -> Ints:
    """The classes between which no context has a covariance. A state's symmetries give them."""

    linked = np.zeros((len(landscape.target),) * 2, bool)
    for index, context in enumerate(landscape.contexts):
        is_plain = context.embedding is None
        ties = np.abs(landscape.covariance(index)) > _UNCORRELATED if is_plain else True
        linked[np.ix_(context.terms, context.terms)] |= ties
    if landscape.shifts is not None:
        linked[landscape.shifts.projector.nonzero()] = True
    return csgraph.connected_components(sparse.coo_array(linked), directed=False)[1].astype(
        np.int64
    )
