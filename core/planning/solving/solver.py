"""Call a backend, check its answer's shape, and value it with the verifier's own arithmetic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...certificate.bracket import matrix_deviations
from ...certificate.extensions.blocks import repaired_deviations
from ...certificate.repair import repair
from ...errors import InputError, PluginError
from ...interfaces.config import Config
from ...interfaces.protocols import ConicBackend, SolveRequest, SolvesColumns, SolvesSectors
from ...interfaces.registry import blaming, name_of
from ...interfaces.settings import DEFAULT_SOLVER
from ...kernels.information.design import Information
from ...kernels.information.stack import mixing
from ...model.arrays import Floats
from ...model.certificate import Declared, Problem
from ...model.context import Context
from ...model.covariance import BlockCovariance
from ...model.landscape import Landscape, PartlyBlocks, Shares, Solution, Status
from ...model.libraries import sparse
from ...model.observables import Sparse

_ROUNDING = 1e-14  # of the largest coefficient: what projecting out the shifts leaves
_LEAST_WEIGHT = 1e-13  # keeps the information matrix invertible
_SKETCH = 32  # columns, which tell a term's gain well enough to choose by


@dataclass(frozen=True)
class Solved:
    """A raw pair, and each context's part √(c xᵀΓx) of the upper bound once x is repaired."""

    landscape: Landscape
    fragments: Sequence[Floats]
    witness: Floats | Sparse
    weights: Floats
    gap: float  # that was asked for
    status: Status = "optimal"
    emphasis: Floats | None = None  # for several observables, whose fragments are made at the end

    @classmethod
    def of(cls, landscape: Landscape, answer: Solution, gap: float) -> "Solved":
        weights = shares(landscape, answer.fragments)
        return cls(landscape, answer.fragments, answer.witness, weights, gap, answer.status)

    @property
    def contexts(self) -> Sequence[Context]:
        return self.landscape.contexts

    @property
    def upper(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def witnesses(self) -> Floats:
        """The witness as a few dense columns. Mixing many at random keeps the mean prices."""
        if isinstance(self.witness, np.ndarray):
            return self.witness[:, None]
        columns = self.landscape.columns
        assert columns is not None
        shares = np.ravel(abs(columns.scaled().multiply(self.witness).sum(axis=0)))
        if len(shares) <= _SKETCH:
            return self.witness.toarray()
        return self.witness[:, np.argsort(-shares, kind="stable")] @ mixing(len(shares), _SKETCH).T


@dataclass(frozen=True)
class Solver:
    backend: ConicBackend
    label: str

    @classmethod
    def of(cls, config: Config) -> "Solver":
        name = DEFAULT_SOLVER if config.solver == "auto" else config.solver
        return cls(config.plugin("solver", name), name_of(name))

    def solve(self, landscape: Landscape, request: SolveRequest) -> Solved:
        takes_shifts = isinstance(self.backend, SolvesSectors) and self.backend.solves_sectors
        if landscape.shifts is not None and not takes_shifts:
            raise PluginError(
                f"solver plugin {self.label!r}: it takes no sector: use --solver native"
            )
        if landscape.columns is None:
            return Solved.of(landscape, self.raw(landscape, request), request.gap)
        answer, columns = self.shares(landscape, request), landscape.columns
        if _is_constant(landscape):
            return Solved(
                landscape, (), columns.matrix, answer.weights, 0.0, emphasis=answer.emphasis
            )
        information = Information(landscape)
        design = information.at(answer.weights, emphasis=answer.emphasis)
        if columns.objective == "sum":
            weights = answer.weights * design.prices
        else:
            weights = answer.weights * design.variances.max() ** 0.5
        if (witness := answer.witness) is None:
            if answer.witness_weights is not None:
                design = information.at(answer.witness_weights, emphasis=answer.emphasis)
            # Scaled so that a price of 1 is the optimum's, as for one observable.
            witness = information.table(design.witness / design.variance**0.5)
        return Solved(landscape, (), witness, weights, request.gap, answer.status, answer.emphasis)

    def shares(self, landscape: Landscape, request: SolveRequest) -> Shares:
        """For several observables: weights with the sum 1."""
        assert landscape.columns is not None
        shapes = (len(landscape.contexts),), (len(landscape.columns.names),)
        with blaming("solver", self.label):
            if not isinstance(self.backend, SolvesColumns):
                raise InputError("it solves for one observable only: use --solver native")
            if _is_constant(landscape):
                return Shares(np.zeros(shapes[0]), np.ones(shapes[1]))
            answer = self.backend.share(landscape, request)
            own = answer.weights if answer.witness_weights is None else answer.witness_weights
            parts = [np.asarray(part, float) for part in (answer.weights, own, answer.emphasis)]
            if [part.shape for part in parts] != [shapes[0], *shapes]:
                raise InputError("give one weight a context, and one emphasis an observable")
            if not all(0 < part.sum() < np.inf and part.min() >= 0 for part in parts):
                raise InputError("its weights and emphasis must be finite, and not negative")
            witness = None if answer.witness is None else sparse.csr_array(answer.witness)
            shape = landscape.columns.matrix.shape
            if witness is not None and not (
                witness.shape == shape and np.isfinite(witness.data).all()
            ):
                raise InputError(f"its witness should be finite, with the shape {shape}")
        weights, own = (np.maximum(part / part.sum(), _LEAST_WEIGHT) for part in parts[:2])
        return Shares(weights, parts[2], answer.status, own, witness)

    def raw(self, landscape: Landscape, request: SolveRequest) -> Solution:
        size, contexts = len(landscape.target), landscape.contexts
        if _is_constant(landscape):
            return Solution([np.zeros(context.width) for context in contexts], np.zeros(size))
        # A power of two keeps squares in range and changes no digit.
        scale = 2.0 ** (64 * round(np.frexp(np.abs(landscape.target).max())[1] / 64))
        scaled = landscape if scale == 1 else replace(landscape, target=landscape.target / scale)
        with blaming("solver", self.label):
            answer = self.backend.solve(scaled, request)
            fragments = [scale * np.asarray(fragment, float) for fragment in answer.fragments]
            witness = np.asarray(answer.witness, float)
            if [f.shape for f in fragments] != [(context.width,) for context in contexts]:
                raise InputError("its fragments have the wrong shape: give one vector a context")
            if witness.shape != (size,):
                raise InputError(
                    f"its witness has shape {witness.shape}, and should have {(size,)}"
                )
            if not (np.isfinite(np.concatenate(fragments)).all() and np.isfinite(witness).all()):
                raise InputError("its answer is not finite")
        if landscape.target @ witness < 0:
            witness = -witness
        return Solution(fragments, witness, answer.status)


def _is_constant(landscape: Landscape) -> bool:
    """Whether nothing is left to measure once the sector's shifts are taken out."""
    if landscape.shifts is None or not landscape.target.any():
        return not landscape.target.any()
    target = landscape.target if landscape.columns is None else landscape.columns.matrix
    return bool(abs(landscape.shifts.projector @ target).max() <= _ROUNDING * abs(target).max())


def status_remarks(solver: Solver, status: Status) -> list[str]:
    if status in ("optimal", "solved"):
        return []
    return [f"The solver {solver.label} ended with the status {status!r}."]


def shares(landscape: Landscape, fragments: Sequence[Floats], repair_map: Any = None) -> Floats:
    problem = Problem(
        landscape.target,
        landscape.contexts,
        Declared(()),
        repair=repair_map,
        shifts=landscape.shifts,
    )
    repaired, weights = repair(problem, fragments), np.zeros(len(landscape.contexts))
    covariances = landscape.covariances
    structure = covariances.structure if isinstance(covariances, PartlyBlocks) else covariances
    deviations = {}
    if isinstance(structure, BlockCovariance):
        deviations = repaired_deviations(landscape.contexts, structure, repaired)
    if dense := [at for at in repaired.fragments if at not in deviations]:
        matrices = [landscape.covariance(at) for at in dense]
        scale = np.sqrt(np.abs(np.concatenate([m.diagonal() for m in matrices]))) + 1e-300
        stacked = (
            np.concatenate([part[at] for at in dense])[:, None]
            for part in (repaired.fragments, repaired.errors)
        )
        weights[dense] = matrix_deviations(matrices, scale, *stacked)[:, 0]
    weights[list(deviations)] = list(deviations.values())
    return weights * np.sqrt(landscape.costs)
