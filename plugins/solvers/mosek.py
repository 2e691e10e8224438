"""MOSEK, through its Optimizer API. Options are its parameters, such as MSK_IPAR_NUM_THREADS."""

import math
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from shotcert.toolkit import Landscape, SolveRequest, install_hint, require

from .cones import ConeProgram, ConeSolver


class Mosek(ConeSolver):
    def __init__(self, **parameters: Any) -> None:
        self.parameters = parameters

    @staticmethod
    @cache
    def unusable() -> str | None:
        if not find_spec("mosek"):
            return install_hint("mosek", "mosek")
        mosek = require("mosek")
        try:
            with mosek.Env() as environment:
                environment.checkoutlicense(mosek.feature.pts)
        except mosek.Error as error:
            return (
                f"MOSEK has no valid licence (error {int(error.errno)}): put mosek.lic in ~/mosek "
                "or set MOSEKLM_LICENSE_FILE, or use --solver native"
            )
        return None

    def solve(self, landscape: Landscape, request: SolveRequest) -> Any:
        mosek = require("mosek")
        program = ConeProgram.of(landscape)
        with mosek.Task() as task:
            self.fill(task, program, request)
            task.optimize()
            return self.read(task, program, request)

    def fill(self, task: Any, program: ConeProgram, request: SolveRequest) -> None:
        mosek = require("mosek")
        count, inside = len(program.objective), (-program.matrix).tocoo()
        task.appendvars(count)
        task.putvarboundsliceconst(0, count, mosek.boundkey.fr, -math.inf, math.inf)
        task.putcslice(0, count, program.objective)
        task.putobjsense(mosek.objsense.minimize)
        task.appendafes(inside.shape[0])
        task.putafefentrylist(inside.row.astype(np.int64), inside.col, inside.data)
        task.putafegslice(0, inside.shape[0], program.offset)
        domains = [task.appendrzerodomain(program.equalities)] if program.equalities else []
        domains += [task.appendquadraticconedomain(height) for height in program.cones]
        task.appendaccsseq(domains, inside.shape[0], 0, None)
        tolerance = min(max(request.gap / 100, 1e-12), 1e-4)
        for name in ("rel_gap", "pfeas", "dfeas"):
            task.putdouparam(getattr(mosek.dparam, f"intpnt_co_tol_{name}"), tolerance)
        if math.isfinite(remaining := request.deadline.remaining):
            task.putdouparam(mosek.dparam.optimizer_max_time, remaining)
        for name, value in self.parameters.items():
            task.putparam(name.upper(), str(value))

    @staticmethod
    def read(task: Any, program: ConeProgram, request: SolveRequest) -> Any:
        mosek = require("mosek")
        status, interior = task.getsolsta(mosek.soltype.itr), mosek.soltype.itr
        answer = task.getxx(interior), task.getaccdotys(interior)
        return program.solution(*answer, status == mosek.solsta.optimal, request, str(status))
