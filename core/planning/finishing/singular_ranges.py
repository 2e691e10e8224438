"""Move a witness onto the subspace where every range condition holds.

Solvers meet z_l ∈ range(Γ_l) only roughly, and the verifier forgives nothing but rounding.
"""

from collections.abc import Iterator

import numpy as np

from ...certificate.bracket import ENTRY_ERROR, Price, context_price, lower_bound, unit_witness
from ...certificate.covariances import Rebuilt
from ...model.arrays import Floats
from ...model.context import Context
from ...model.covariance import BlockCovariance
from ...model.landscape import Landscape
from ...model.libraries import csgraph, lapack, linalg, sparse
from ...model.limits import require_memory
from ...model.observables import Sparse

_TINY = 1e-300  # added to a divisor, so that 0/0 gives 0
_RANK_DIGITS = range(8, 16)  # singular values are cut off at 10^-digits, down to rounding
_CERTAIN = 1e-9  # a singular value above this is a condition, and not rounding
_WHOLLY_INSIDE = 1e-13  # a unit vector whose projection is this near to length 1 lies in the span


def within_ranges(
    landscape: Landscape, witness: Floats | Sparse, scales: list[Floats] | None = None
) -> Floats | Sparse:
    """`scales` are the verifier's, for each context; Pauli scores have scale 1."""
    columns, structure = landscape.columns, landscape.covariances
    dense = witness[:, None] if isinstance(witness, np.ndarray) else witness.toarray()

    def shaped(table: Floats) -> Floats | Sparse:
        return table[:, 0] if columns is None else sparse.csr_array(table)

    if isinstance(structure, BlockCovariance):
        return shaped(np.stack([_block_projection(landscape, structure, y) for y in dense.T], 1))
    conditions = _conditions(landscape, _rebuilt(landscape, scales))
    if conditions is None:
        return witness
    candidates = map(shaped, _projections(conditions, dense))
    return max(candidates, key=lambda candidate: bound_of(landscape, candidate, scales))


def bound_of(
    landscape: Landscape, witness: Floats | Sparse, scales: list[Floats] | None = None
) -> float:
    """What the verifier will make of a witness, if these covariances are its lower ones."""
    columns, unit, dearest = landscape.columns, unit_witness(witness), Price()
    with np.errstate(all="ignore"):
        for context, covariance in zip(
            landscape.contexts, _rebuilt(landscape, scales), strict=True
        ):
            dearest |= context_price(context, covariance, unit)
        size = abs(landscape.target if columns is None else columns.scaled()).sum()
        return lower_bound(columns or landscape.target, unit, dearest, size)


def _rebuilt(landscape: Landscape, scales: list[Floats] | None) -> list[Rebuilt]:
    scales = scales or [np.ones(context.width) for context in landscape.contexts]
    matrices = map(landscape.covariance, range(len(scales)))
    return [Rebuilt(m, m, scale) for m, scale in zip(matrices, scales, strict=True)]


def _conditions(landscape: Landscape, rebuilt: list[Rebuilt]) -> Floats | None:
    """Rows n with nᵀy = 0 wanted, folded to at most one for each coordinate as they come."""

    size = len(landscape.target)
    rows = []
    height = 0
    for context, covariance in zip(landscape.contexts, rebuilt, strict=True):
        null = _null_vectors(context, covariance)
        if null is None:
            continue
        require_memory(48 * size**2, "certifying singular covariances", "use --depolarize above 0")
        block = np.zeros((null.shape[1], size))
        block[:, context.terms] = (null / (np.linalg.norm(null, axis=0) + _TINY)).T
        rows.append(block)
        height += len(block)
        if height > 2 * size:
            rows = [linalg.qr(np.vstack(rows), mode="r")[0][:size]]
            height = size
    return np.vstack(rows) if height else None


def _null_vectors(context: Context, covariance: Rebuilt) -> Floats | None:
    """As columns over the context's terms, or None if its covariance is safely invertible."""

    scale = np.where(covariance.scale > 0, covariance.scale, 1)
    unit = covariance.lower / np.outer(scale, scale)
    # The verifier's dual norm takes eigenvalues up to half of this for zero.
    zero = 4 * ENTRY_ERROR * (len(scale) + 4)
    _, failed = lapack.dpotrf(unit - zero * np.eye(len(unit)))
    if not failed:
        return None
    values, vectors = np.linalg.eigh(unit)
    null = vectors[:, values <= zero] / scale[:, None]
    return null if context.embedding is None else context.embedding @ null


def _projections(conditions: Floats, witness: Floats) -> Iterator[Floats]:
    """One symmetry shows in many contexts, each time with its own rounding: try several ranks."""

    _, values, directions = linalg.svd(conditions, full_matrices=False, lapack_driver="gesvd")
    # The coordinates that the conditions force to 0 are set to exactly that.
    forced = np.abs(np.linalg.norm(directions[values > _CERTAIN], axis=0) - 1) < _WHOLLY_INSIDE
    for rank in sorted({int((values > 10.0**-digits).sum()) for digits in _RANK_DIGITS}):
        projected = witness
        for _ in range(2):  # the second pass removes the rounding of the first
            projected = projected - directions[:rank].T @ (directions[:rank] @ projected)
        yield np.where(forced[:, None], 0.0, projected)


def _block_projection(landscape: Landscape, structure: BlockCovariance, witness: Floats) -> Floats:
    """Where the diagonal is 0, y/u must be equal on each block of a context, or y = u = 0."""
    exact = structure.diagonal == 0
    if not exact.any():
        return witness

    offsets, terms = landscape.incidence
    size = len(witness)
    loadings = structure.loadings
    owners = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    keys = owners * size + structure.blocks[terms]  # one for each block of each context
    tied = exact[terms] & (loadings[terms] != 0)
    # Link each term to the first with its key. Terms that are connected must share one ratio.
    _, firsts, runs = np.unique(keys[tied], return_index=True, return_inverse=True)
    links = sparse.coo_matrix(
        (np.ones(len(runs), bool), (terms[tied], terms[tied][firsts][runs])), (size, size)
    )
    _, groups = csgraph.connected_components(links, directed=False)
    ratios = np.bincount(groups, witness * loadings) / (np.bincount(groups, loadings**2) + _TINY)
    return np.where(exact, ratios[groups] * loadings, witness)
