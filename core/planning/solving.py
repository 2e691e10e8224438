"""Call a backend, check its answer's shape, and value it with the verifier's own arithmetic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..certificate.bracket import deviation
from ..certificate.covariances import Rebuilt
from ..certificate.repair import repair
from ..errors import InputError
from ..interfaces.config import Config
from ..interfaces.protocols import ConicBackend, SolveRequest
from ..interfaces.registry import blaming, name_of
from ..interfaces.settings import DEFAULT_SOLVER
from ..model.arrays import Floats
from ..model.certificate import Declared, Problem
from ..model.context import Context
from ..model.covariance import BlockCovariance
from ..model.landscape import Landscape, Solution, Status


@dataclass(frozen=True)
class Solved:
    """A raw pair, and each context's part √(c xᵀΓx) of the upper bound once x is repaired."""

    landscape: Landscape
    fragments: Sequence[Floats]
    witness: Floats
    weights: Floats
    gap: float  # that was asked for
    status: Status = "optimal"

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


@dataclass(frozen=True)
class Solver:
    backend: ConicBackend
    label: str

    @classmethod
    def of(cls, config: Config) -> "Solver":
        name = DEFAULT_SOLVER if config.solver == "auto" else config.solver
        return cls(config.plugin("solver", name), name_of(name))

    def raw(self, landscape: Landscape, request: SolveRequest) -> Solution:
        size, contexts = len(landscape.target), landscape.contexts
        if not landscape.target.any():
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


def status_remarks(solver: Solver, status: Status) -> list[str]:
    if status in ("optimal", "solved"):
        return []
    return [f"The solver {solver.label} ended with the status {status!r}."]


def shares(landscape: Landscape, fragments: Sequence[Floats], repair_map: Any = None) -> Floats:
    problem = Problem(landscape.target, landscape.contexts, Declared(()), repair=repair_map)
    repaired, weights = repair(problem, fragments), np.zeros(len(landscape.contexts))
    for index, fragment in repaired.fragments.items():
        context, covariances = landscape.contexts[index], landscape.covariances
        covariance: Rebuilt | BlockCovariance
        if isinstance(covariances, BlockCovariance):
            covariance = covariances[context.terms]
        else:
            matrix = covariances[index]
            covariance = Rebuilt(matrix, matrix, np.sqrt(np.abs(matrix.diagonal())) + 1e-300)
        weights[index] = context.cost**0.5 * deviation(covariance, fragment, repaired.errors[index])
    return weights
