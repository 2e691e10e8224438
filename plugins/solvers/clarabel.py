"""Clarabel, an interior-point solver. Options are its own settings."""

from typing import Any

from shotcert.toolkit import Landscape, SolveRequest, require, unknown_name

from .cones import ConeProgram, ConeSolver

_THREADS_ABOVE = 2000  # coordinates; on fewer, its threads wait more than they work


class Clarabel(ConeSolver):
    def __init__(self, **settings: Any) -> None:
        self.settings = settings

    def solve(self, landscape: Landscape, request: SolveRequest) -> Any:
        clarabel = require("clarabel")
        program = ConeProgram.of(landscape)
        result = clarabel.DefaultSolver(*self.arguments(program, request)).solve()
        status = str(result.status)
        return program.solution(result.x, result.z, status == "Solved", request, status)

    def arguments(self, program: ConeProgram, request: SolveRequest) -> tuple[Any, ...]:
        """The problem as Clarabel's solver takes it, with the settings last."""
        clarabel = require("clarabel")
        sparse = require("scipy.sparse")
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.time_limit = False, max(request.deadline.remaining, 1e-3)
        # Repair and rescaling cost the verifier about two digits of a solver's accuracy.
        tolerance = min(max(request.gap / 100, 1e-12), 1e-4)
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        if len(program.landscape.target) <= _THREADS_ABOVE:
            settings.max_threads = 1
        valid = [name for name in dir(settings) if not name.startswith("_") and name != "default"]
        for name, value in self.settings.items():
            if name not in valid:
                raise unknown_name("option", name, valid)
            setattr(settings, name, value)
        cones = [
            clarabel.ZeroConeT(program.equalities),
            *map(clarabel.SecondOrderConeT, program.cones),
        ]
        no_quadratic = sparse.csc_matrix((len(program.objective),) * 2)
        # The matrix must be CSC: Clarabel would read a CSR one as its transpose.
        return no_quadratic, program.objective, program.matrix, program.offset, cones, settings
