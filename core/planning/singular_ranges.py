"""Move a witness onto the subspace where every range condition holds.

Solvers meet z_l ∈ range(Γ_l) only roughly, and the verifier forgives nothing but rounding.
"""

from collections.abc import Iterator

import numpy as np

from ..certificate.bracket import ENTRY_ERROR, Price, context_price, lower_bound, unit_witness
from ..certificate.covariances import Rebuilt
from ..model.arrays import Floats
from ..model.covariance import BlockCovariance
from ..model.landscape import Landscape
from ..model.limits import require_memory


def within_ranges(
    landscape: Landscape, witness: Floats, scales: list[Floats] | None = None
) -> Floats:
    """`scales` are the verifier's, for each context; Pauli scores have scale 1."""
    if isinstance(landscape.covariances, BlockCovariance):
        return _block_projection(landscape, landscape.covariances, witness)
    scales = scales or [np.ones(context.width) for context in landscape.contexts]
    rebuilt = [Rebuilt(m, m, scale) for m, scale in zip(landscape.covariances, scales, strict=True)]

    def bound(candidate: Floats) -> float:
        unit, dearest = unit_witness(candidate), Price()
        for context, covariance in zip(landscape.contexts, rebuilt, strict=True):
            dearest |= context_price(context, covariance, unit)
        return lower_bound(landscape.target, unit, dearest, np.abs(landscape.target).sum())

    conditions = _conditions(landscape, rebuilt)
    if conditions is None:
        return witness
    with np.errstate(all="ignore"):
        return max(_projections(conditions, witness), key=bound)


def _conditions(landscape: Landscape, rebuilt: list[Rebuilt]) -> Floats | None:
    """Rows n with nᵀy = 0 wanted, folded to at most one for each coordinate as they come."""
    from scipy.linalg import qr
    from scipy.linalg.lapack import dpotrf

    size, rows, height = len(landscape.target), [], 0
    for context, covariance in zip(landscape.contexts, rebuilt, strict=True):
        scale = np.where(covariance.scale > 0, covariance.scale, 1)
        unit, doubt = covariance.lower / np.outer(scale, scale), 2 * ENTRY_ERROR * (len(scale) + 4)
        if not dpotrf(unit - 2 * doubt * np.eye(len(unit)))[1]:
            continue
        values, vectors = np.linalg.eigh(unit)
        null = vectors[:, values <= 2 * doubt] / scale[:, None]
        null = null if context.embedding is None else context.embedding @ null
        require_memory(48 * size**2, "certifying singular covariances", "use --depolarize above 0")
        rows.append(np.zeros((null.shape[1], size)))
        rows[-1][:, context.terms] = (null / (np.linalg.norm(null, axis=0) + 1e-300)).T
        if (height := height + null.shape[1]) > 2 * size:
            rows, height = [qr(np.vstack(rows), mode="r")[0][:size]], size
    return np.vstack(rows) if height else None


def _projections(conditions: Floats, witness: Floats) -> Iterator[Floats]:
    """One symmetry shows in many contexts, each time with its own rounding: try several ranks."""
    from scipy.linalg import svd

    _, values, directions = svd(conditions, full_matrices=False, lapack_driver="gesvd")
    forced = np.abs(np.linalg.norm(directions[values > 1e-9], axis=0) - 1) < 1e-13
    for rank in sorted({int((values > 10.0**-digits).sum()) for digits in range(8, 16)}):
        projected = witness
        for _ in range(2):
            projected = projected - (directions[:rank] @ projected) @ directions[:rank]
        yield np.where(forced, 0.0, projected)


def _block_projection(landscape: Landscape, structure: BlockCovariance, witness: Floats) -> Floats:
    """Where the diagonal is 0, y/u must be equal on each block of a context, or y = u = 0."""
    exact = structure.diagonal == 0
    if not exact.any():
        return witness
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    offsets, terms = landscape.incidence
    size, loadings = len(witness), structure.loadings
    keys = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets)) * size + structure.blocks[terms]
    tied = exact[terms] & (loadings[terms] != 0)
    _, firsts, runs = np.unique(keys[tied], return_index=True, return_inverse=True)
    links = coo_matrix(
        (np.ones(len(runs), bool), (terms[tied], terms[tied][firsts][runs])), (size, size)
    )
    groups = connected_components(links, directed=False)[1]
    ratios = np.bincount(groups, witness * loadings) / (np.bincount(groups, loadings**2) + 1e-300)
    return np.where(exact, ratios[groups] * loadings, witness)
