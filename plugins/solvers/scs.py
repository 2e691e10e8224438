"""SCS, a first-order solver. Options are its own settings."""

import math
from typing import Any

from shotcert.toolkit import Landscape, SolveRequest, require

from .cones import ConeProgram, ConeSolver


class Scs(ConeSolver):
    def __init__(self, **settings: Any) -> None:
        self.settings = settings

    def solve(self, landscape: Landscape, request: SolveRequest) -> Any:
        scs = require("scs")
        program, tolerance = ConeProgram.of(landscape), min(max(request.gap / 20, 1e-10), 1e-4)
        settings = {
            "eps_abs": tolerance,
            "eps_rel": tolerance,
            "verbose": False,
            "max_iters": 20_000,
        }
        if math.isfinite(remaining := request.deadline.remaining):
            settings["time_limit_secs"] = max(remaining, 1e-3)
        data = {"A": program.matrix, "b": program.offset, "c": program.objective}
        cones = {"z": program.equalities, "q": program.cones}
        result = scs.SCS(data, cones, **{**settings, **self.settings}).solve()
        status = result["info"]["status"]
        if "interrupted" in status:  # SCS takes Ctrl-C for itself
            request.deadline.interrupted = True
        return program.solution(result["x"], result["y"], status == "solved", request, status)
