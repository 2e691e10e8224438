"""Steps 2 to 4: the value of the repaired fragments, and of the rescaled witness.

Every allowance for rounding widens the bracket. docs/certificate.md lists them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from ..model.arrays import Array, Floats, Ints
from ..model.context import Context
from ..model.covariance import BlockCovariance
from ..model.libraries import lapack, linalg
from ..model.observables import Columns, Sparse, as_dense_columns
from ..model.rotation import Rotation
from .covariances import Rebuilt
from .extensions.columns import witness_value
from .repair import EPSILON, Repaired

ENTRY_ERROR = 4e-15  # of a covariance entry, at unit scale
RANGE_TOLERANCE = 1e-9  # of |hᵀy|/‖h‖₁: more of the witness outside a range makes the bound 0
REACH = 1e6  # what is left outside is charged for schedules up to this many times ‖h‖₁
UNDERFLOW = 1e-300  # more than a sum of products can lose to it
CHUNK = 256  # contexts that are valued at once, so that their entries stay in the cache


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


def deviation(covariance: Rebuilt | BlockCovariance, fragment: Floats, error: Floats) -> float:
    """An upper bound on √(xᵀΓx), for any x within `error` of the fragment."""
    if isinstance(covariance, BlockCovariance):
        return float(block_deviations(covariance, np.array([len(fragment)]), fragment, error)[0])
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


def block_deviations(
    covariance: BlockCovariance, widths: Ints, fragments: Floats, errors: Floats
) -> Floats:
    """The same for several contexts, whose entries follow one another in every argument."""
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
    for start in range(0, len(plain), CHUNK):
        chunk = plain[start : start + CHUNK]
        terms = [contexts[at].terms for at in chunk]
        deviations = block_deviations(
            covariance[np.concatenate(terms)],
            np.array([len(own) for own in terms]),
            np.concatenate([repaired.fragments[at] for at in chunk]),
            np.concatenate([repaired.errors[at] for at in chunk]),
        )
        found.update(zip(chunk, deviations.tolist(), strict=True))
    return found


def _runs(owners: Ints, blocks: Array) -> tuple[Ints, Ints]:
    """A number for each entry, shared by those of one owner and block; and each number's owner."""
    is_narrow = blocks.dtype.kind == "i" and 0 <= blocks.min() <= blocks.max() < 2**16
    order = np.argsort(blocks.astype(np.uint16) if is_narrow else blocks, kind="stable")
    owners, blocks, runs = owners[order], blocks[order], np.empty(len(order), int)
    begins = np.append(True, (owners[1:] != owners[:-1]) | (blocks[1:] != blocks[:-1]))
    runs[order] = np.cumsum(begins) - 1
    return runs, owners[begins]


def context_price(context: Context, covariance: Rebuilt, witness: Floats | Sparse) -> Price:
    seen = as_dense_columns(witness[context.terms])[1]
    norm = partial(dual_norm, covariance.lower, covariance.scale, margin=covariance.margin)
    if context.embedding is None:
        found = norm(seen)
    elif isinstance(rotation := context.embedding, Rotation):
        # Two sums over one family of scores, and the rounding of the orbitals and their minors.
        rounding = EPSILON * (context.width + 8) * (np.abs(seen.T) @ abs(rotation)).T + UNDERFLOW
        scores, units = (seen.T @ rotation).T, rotation.largest_entries()
        found = norm(scores, rounding, units)
    else:
        sizes = np.abs(context.embedding)
        additions = np.count_nonzero(sizes, axis=0)[:, None]
        rounding = EPSILON * additions * (sizes.T @ np.abs(seen)) + UNDERFLOW
        units = np.where(sizes.any(axis=0), sizes.max(axis=0), 1)
        found = norm(context.embedding.T @ seen, rounding, units)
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


def block_price(contexts: Sequence[Context], covariance: BlockCovariance, witness: Floats) -> Price:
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
