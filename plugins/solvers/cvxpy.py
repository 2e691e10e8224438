"""Any solver that CVXPY has. `solver` names it, and other options go to it."""

import warnings
from importlib.util import find_spec
from typing import Any

import numpy as np

from shotcert import InputError
from shotcert.toolkit import Landscape, SolveRequest, install_hint, require, unknown_name

from .cones import ConeProgram, ConeSolver


class Cvxpy(ConeSolver):
    def __init__(self, *, solver: str = "CLARABEL", **settings: Any) -> None:
        self.solver, self.settings = solver.upper(), settings

    @staticmethod
    def unusable() -> str | None:
        return None if find_spec("cvxpy") else install_hint("cvxpy", "cvxpy")

    def solve(self, landscape: Landscape, request: SolveRequest) -> Any:
        cvxpy = require("cvxpy")
        if self.solver not in (installed := cvxpy.installed_solvers()):
            raise unknown_name("CVXPY solver", self.solver, installed)
        program = ConeProgram.of(landscape)
        variables, rows = cvxpy.Variable(len(program.objective)), program.matrix.tocsr()
        size, cones = program.equalities, np.array(program.cones)
        zeros = [rows[:size] @ variables == program.offset[:size]] if size else []
        tops, groups = program.heads, []
        for height in np.unique(cones):  # one constraint for all cones of a height compiles quickly
            heads = tops[cones == height]
            tails = heads + np.arange(1, height)[:, None]
            columns = cvxpy.reshape(-rows[tails.ravel()] @ variables, tails.shape, order="C")
            cone = cvxpy.SOC(program.offset[heads] - rows[heads] @ variables, columns)
            groups.append((heads, tails, cone))
        constraints = [*zeros, *(cone for *_, cone in groups)]
        problem = cvxpy.Problem(cvxpy.Minimize(program.objective @ variables), constraints)
        with warnings.catch_warnings(action="ignore"):  # the verifier judges accuracy
            problem.solve(solver=self.solver, **self.settings)
        if variables.value is None:
            raise InputError(f"{self.solver} gave no answer: {problem.status}")
        solved = problem.status == cvxpy.OPTIMAL
        multipliers = np.zeros(len(program.offset))
        multipliers[:size] = zeros[0].dual_value if size else 0
        for heads, tails, cone in groups:
            multipliers[heads] = np.ravel(cone.dual_value[0])
            multipliers[tails] = np.reshape(cone.dual_value[1], tails.shape)
        return program.solution(variables.value, multipliers, solved, request, problem.status)
