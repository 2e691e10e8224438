"""Steps 2 to 4: the value of the repaired fragments, and of the rescaled witness.

Every allowance for rounding widens the bracket. docs/certificate.md lists them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from ..model.arrays import Floats
from ..model.context import Context
from ..model.libraries import lapack, linalg
from ..model.observables import Columns, Sparse, as_dense_columns
from .covariances import Rebuilt
from .extensions.columns import witness_value
from .extensions.embeddings import seen_by_scores
from .repair import EPSILON

ENTRY_ERROR = 4e-15  # of a covariance entry, at unit scale
RANGE_TOLERANCE = 1e-9  # of |hᵀy|/‖h‖₁: more of the witness outside a range makes the bound 0
REACH = 1e6  # what is left outside is charged for schedules up to this many times ‖h‖₁
UNDERFLOW = 1e-300  # more than a sum of products can lose to it


@dataclass(frozen=True)
class Price:
    """zᵀx ≤ price · √(c xᵀΓx) + (leak + tilt) · ‖x‖₁ for every x, where z = Aᵀy.

    `leak` is what lies outside the computed range, and `tilt` allows for the error of that range.
    In ‖x‖₁ each score counts with the largest entry of its column of A.
    """

    price: float = 0.0
    leak: float = 0.0
    singular: bool = False
    tilt: float = 0.0

    def __or__(self, other: "Price") -> "Price":
        # np.maximum passes a NaN on, which then makes the bound 0.
        price, leak, tilt = np.maximum(
            (self.price, self.leak, self.tilt), (other.price, other.leak, other.tilt)
        ).tolist()
        return Price(price, leak, self.singular or other.singular, tilt)


def _norm(vector: Floats) -> float:
    """The Euclidean norm, safe from underflow."""
    largest = np.abs(vector).max(initial=0.0)
    return (
        float(largest * np.linalg.norm(vector / largest))
        if 0 < largest < np.inf
        else float(largest)
    )


def deviation(covariance: Rebuilt, fragment: Floats, error: Floats) -> float:
    """An upper bound on √(xᵀΓx), for any x within `error` of the fragment."""
    return float(column_deviations(covariance, fragment[:, None], error[:, None])[0])


def column_deviations(covariance: Rebuilt, fragments: Floats, errors: Floats) -> Floats:
    """The same for each column."""
    return matrix_deviations([covariance.upper], covariance.scale, fragments, errors)[0]


def matrix_deviations(
    matrices: Sequence[Floats], scale: Floats, fragments: Floats, errors: Floats
) -> Floats:
    """The same for several contexts, whose rows follow one another in the other arguments."""
    widths, scale = [len(matrix) for matrix in matrices], scale[:, None]
    bounds, live = np.cumsum([0, *widths]), scale > 0
    totals = partial(np.add.reduceat, indices=bounds[:-1])
    sizes = totals(scale * np.abs(fragments))
    units = np.where(live, fragments, 0) / np.where(sizes > 0, sizes, 1).repeat(widths, axis=0)
    pieces = (units[begin:end] for begin, end in pairwise(bounds.tolist()))
    forms = [(own * (m @ own)).sum(axis=0) for m, own in zip(matrices, pieces, strict=True)]
    diagonal = np.concatenate([matrix.diagonal() for matrix in matrices])[:, None]
    spreads = np.sqrt(np.abs(diagonal) + ENTRY_ERROR * scale**2)
    lost = UNDERFLOW * (totals(live & np.logical_or(fragments, errors)) > 0)
    return sizes * np.sqrt(np.maximum(forms, 0) + ENTRY_ERROR) + totals(spreads * errors) + lost


def context_price(context: Context, covariance: Rebuilt, witness: Floats | Sparse) -> Price:
    seen = as_dense_columns(witness[context.terms])[1]
    norm = partial(dual_norm, covariance.lower, covariance.scale, margin=covariance.margin)
    found = norm(seen) if context.embedding is None else norm(*seen_by_scores(context, seen))
    return replace(found, price=found.price / context.cost**0.5)


def dual_norm(
    matrix: Floats,
    scale: Floats,
    seen: Floats,
    rounding: Floats | float = 0.0,
    units: Floats | float = 1.0,
    margin: float = 0.0,
) -> Price:
    """√(zᵀΓ†z), with each eigenvalue lowered by its possible error, and the part of z left over.

    z is within `rounding` of `seen`, and `units` are the sizes of the scores. If z has columns,
    the square is summed over them. The matrix has been lowered by `margin` for its rounding.
    """

    seen = seen if seen.ndim == 2 else seen[:, None]
    live, errors = scale > 0, np.zeros(seen.shape) + rounding
    leaks = np.where(live, 0, (np.abs(seen) + errors).max(axis=1, initial=0.0)) / units
    weights, scale, count = (scale / units)[live], scale[live], int(live.sum())
    unit = (matrix if live.all() else matrix[np.ix_(live, live)]) / np.outer(scale, scale)
    scaled, errors = seen[live] / scale[:, None], errors[live] / scale[:, None]
    doubt = ENTRY_ERROR * (count + 4)
    try:
        factor = np.linalg.cholesky(unit - doubt * np.eye(count))
        price = _norm(linalg.solve_triangular(factor, scaled, lower=True, check_finite=False))
        if errors.any():
            price += _norm(np.abs(lapack.dtrtri(factor.T)[0]).T @ errors)
        return Price(price, float(leaks.max()), not live.all())
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(unit)
    doubt += 2 * margin  # below, the true matrix has to be bounded from above as well
    parts, inside = vectors.T @ scaled, values > 2 * doubt
    outside = np.abs(vectors[:, ~inside] @ parts[~inside]) + 4 * EPSILON * _norm(scaled)
    leaks[live] = weights * (outside + errors).max(axis=1, initial=0.0)
    # The rest of z is (Γ + E)w, for the rounding E of the matrix, and Ew may point anywhere.
    solution = vectors[:, inside] @ (parts[inside] / values[inside, None])
    sizes = np.abs(solution)
    pull = (ENTRY_ERROR + margin / count) * sizes.sum(axis=0).max(initial=0.0)
    tilt = (pull + margin * sizes.max(initial=0.0)) * weights.max()
    price = _norm(parts[inside] / np.sqrt(values[inside, None] - doubt))
    return Price(price, float(leaks.max()), True, float(tilt))


def unit_witness(witness: Floats | Sparse) -> Floats | Sparse:
    """Scaled by a power of two, which is exact, so that its largest entry is near 1."""
    if isinstance(witness, np.ndarray):
        return np.ldexp(witness, -np.frexp(np.abs(witness).max(initial=0.0))[1])
    scaled = witness.copy()
    scaled.data = unit_witness(witness.data)
    return scaled


def lower_bound(target: Floats | Columns, witness: Floats, dearest: Price, size: float) -> float:
    """L = |hᵀy| / ν for a unit witness, or 0 where it breaks a range condition. `size` is ‖h‖₁."""
    if isinstance(target, Columns):
        value = witness_value(target, witness) - UNDERFLOW
    else:
        products = target * witness
        value = abs(products.sum()) - 64 * EPSILON * np.abs(products).sum() - UNDERFLOW
    if not (dearest.price > 1e-140 and dearest.leak * size <= RANGE_TOLERANCE * value):
        return 0.0
    value -= (dearest.leak + dearest.tilt) * REACH * size
    return max(0.0, float(value / dearest.price) * (1 - 1e-12) - UNDERFLOW)
