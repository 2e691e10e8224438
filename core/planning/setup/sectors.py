"""The combinations of a target's terms that are constant on a declared sector."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from ...adapters.sources import as_hamiltonian
from ...certificate.extensions.membership import state_is_inside
from ...certificate.extensions.sector import SectorSums
from ...errors import InputError
from ...interfaces.config import Config
from ...kernels.covariance.state_covariance import flip_classes
from ...model.arrays import Array, Floats
from ...model.hamiltonian import Hamiltonian
from ...model.libraries import linalg, sparse
from ...model.mps import KnownState
from ...model.paulis import Paulis
from ...model.sector import Sector, Shifts
from .symmetries import find_sector

_DEPENDENT = 1e-9  # of a string's squared length on the sector, after those before it are taken out
_LARGEST_DENOMINATOR = 10_000  # keeps the exact check of a shift within 64 bits
_LARGEST_CLASS = 1500  # strings with one X-mask; the solver holds no larger block whole


def declared_sector(
    target: Hamiltonian, is_hamiltonian: bool, config: Config, state: KnownState | None
) -> Sector:
    """The symmetries are those of --state-of, or else of the Hamiltonian."""
    if state is None:
        raise InputError("a sector does not combine with pilot data or declared covariances")
    if config.state_of is None and not is_hamiltonian:
        raise InputError("a sector needs the Hamiltonian whose symmetries it has: give --state-of")
    operator = (
        target if config.state_of is None else as_hamiltonian(config.state_of, config.spin_order)
    )
    reference = config.reference or operator.reference or target.reference
    if reference is None:
        raise InputError("a sector is that of a reference: give --reference BITS")
    sector = find_sector(operator, reference)
    if not sector.counted and not len(sector.parities):
        raise InputError("the operator has no particle number or parity: leave out --sector")
    if not state_is_inside(state, sector):
        raise InputError(
            f"some of the state lies outside {sector.description}, so the estimate would be "
            "biased: leave out --sector"
        )
    return sector


def find_shifts(sector: Sector, paulis: Paulis, target: Floats) -> Shifts:
    """Only the target's own terms take part, since every dictionary is sure to read those."""

    sums, terms = SectorSums(sector), np.flatnonzero(target)
    identity, labels = Paulis.from_labels(["I" * paulis.qubits]), flip_classes(paulis)[terms]
    order = np.argsort(labels, kind="stable")
    rows: list[int] = []
    columns: list[int] = []
    values: list[float] = []
    constants: list[float] = []
    for members in np.split(terms[order], np.flatnonzero(np.diff(labels[order])) + 1):
        if not 0 < len(members) <= _LARGEST_CLASS:
            continue
        strings = paulis[members]
        is_diagonal = not strings.x.any()
        for weights in _relations(
            sums.gram(identity.extended(strings) if is_diagonal else strings)
        ):
            own = weights[-len(members) :]
            rows += members[own != 0].tolist()
            values += own[own != 0].tolist()
            columns += [len(constants)] * np.count_nonzero(own)
            constants.append(-weights[0] if is_diagonal else 0.0)
    matrix = sparse.csr_array((values, (rows, columns)), (len(paulis), len(constants)), dtype=float)
    return Shifts(sector, matrix, np.array(constants, float))


def _relations(gram: Array) -> Iterator[Floats]:
    """Whole vectors k with kᵀGk = 0: one for each string that depends on those before it."""

    size = len(gram)
    unit = (gram / (gram[0, 0] or 1)).astype(float)
    factor, independent = np.zeros((size, size)), list[int]()
    for at in range(size):
        rank = len(independent)
        known = factor[:rank, :rank]
        row = (
            linalg.solve_triangular(known, unit[independent, at], lower=True)
            if rank
            else np.empty(0)
        )
        if (left := unit[at, at] - row @ row) > _DEPENDENT:
            factor[rank, :rank], factor[rank, rank] = row, np.sqrt(left)
            independent.append(at)
            continue
        weights = np.zeros(size)
        weights[at] = 1
        if rank:
            weights[independent] = -linalg.solve_triangular(known, row, lower=True, trans=1)
        used = np.flatnonzero(np.abs(weights) > _DEPENDENT)
        ratios = [Fraction(w).limit_denominator(_LARGEST_DENOMINATOR) for w in weights[used]]
        common = math.lcm(*(ratio.denominator for ratio in ratios))
        whole = np.array([int(ratio * common) for ratio in ratios], object)
        if common <= _LARGEST_DENOMINATOR and whole @ gram[np.ix_(used, used)] @ whole == 0:
            exact = np.zeros(size)
            exact[used] = whole
            yield exact
