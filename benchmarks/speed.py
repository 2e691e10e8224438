"""Speed beside the peers, each pair in one run. Usage: speed.py [PART...]"""

import os
import sys
import tempfile
import time
from dataclasses import replace

import numpy as np
from common import (
    at_least,
    at_most,
    heading,
    main,
    measured,
    planned,
    row,
    whole_command,
)

import shotcert
from shotcert.kernels.runtime.blas_threads import serial_blas
from shotcert.planning.solving.solver import shares
from shotcert.toolkit import Information, SolveRequest
from shotcert_plugins.solvers.clarabel import Clarabel
from shotcert_plugins.solvers.cones import ConeProgram
from shotcert_plugins.solvers.native import Native

HF = {"covariance": "hf", "depolarize": 0.02, "pricing": "none"}
GAP = 1e-6
PATIENCE = float(os.environ.get("PEER_SECONDS", 600))


class Recorder(Native):
    def solve(self, landscape, request):
        self.landscape = landscape
        return super().solve(landscape, request)


def gap_of(landscape, answer):
    """Of the repaired fragments and the rescaled witness, whatever the solver says."""
    lower = (
        abs(landscape.target @ answer.witness) / Information(landscape).prices(answer.witness).max()
    )
    return float(shares(landscape, answer.fragments).sum() / lower - 1)


def timed(action):
    """(result, array of wall and CPU seconds)."""
    began = np.array([time.perf_counter(), time.process_time()])
    return action(), np.array([time.perf_counter(), time.process_time()]) - began


def by_native(landscape):
    landscape = replace(landscape, kept=None)  # or the solver would know its factors
    with serial_blas():
        return timed(lambda: Native().solve(landscape, SolveRequest(GAP)))


def by_clarabel(landscape, program, _meanwhile):
    import clarabel

    request = SolveRequest(GAP)
    data = Clarabel().arguments(program, request)
    data[-1].time_limit = PATIENCE
    result, seconds = timed(lambda: clarabel.DefaultSolver(*data).solve())
    return program.solution(result.x, result.z, True, request, ""), seconds


def by_scs(landscape, program, meanwhile):
    """In warm-started stretches, until the gap is met. `meanwhile` runs between them, untimed."""
    import scs

    data = {"A": program.matrix, "b": program.offset, "c": program.objective}
    cones = {"z": program.equalities, "q": program.cones}
    settings = {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iters": 300, "verbose": False}
    solver, seconds = timed(lambda: scs.SCS(data, cones, **settings))
    while True:
        result, more = timed(solver.solve)
        answer = program.solution(result["x"], result["y"], False, SolveRequest(GAP), "")
        seconds += more
        if gap_of(landscape, answer) <= GAP or seconds[0] > PATIENCE:
            return answer, seconds
        meanwhile()


def _solvers(name, covariance, repeats, target):
    """Only the solvers are timed, and not the building of the peers' cone program."""
    title = f"Solving {name} ({covariance}, p = 0.02, qwc,fc)"
    heading(title, "solver", "gap", "seconds", "CPU seconds", "times native", "target")
    planned(name, solver=(recorder := Recorder()), **{**HF, "covariance": covariance})
    landscape, runs = recorder.landscape, {by_native: [], by_clarabel: [], by_scs: []}
    program = ConeProgram.of(landscape)

    def run_native():
        runs[by_native].extend(by_native(landscape) for _ in range(3))

    # A shared machine's speed drifts. So they take turns, and a long run is the mean of its speeds.
    for peer in [by_clarabel, by_scs] * repeats:
        run_native()
        runs[peer].append(peer(landscape, program, run_native))
        run_native()
    native = np.mean([seconds[0] for _, seconds in runs[by_native]])
    for solver, own in runs.items():
        wall, cpu = np.mean([seconds for _, seconds in own], axis=0).tolist()
        verdict = None if solver is by_native else at_least(wall / native, target)
        gap = gap_of(landscape, own[0][0])
        row(solver.__name__.removeprefix("by_"), gap, wall, cpu, float(wall / native), verdict)


def small_solve():
    _solvers("h2o", "exact", 5, 15)


def large_solve():
    _solvers("ch4", "hf", 1, 1000)


def _median_run(runs):
    return sorted(runs, key=lambda run: run["wall"])[len(runs) // 2]


def defaults():
    """EARLIER_PYTHONPATH may name another copy of shotcert, which then runs beside this one."""
    heading("The default command", "molecule", "terms", "shots", "seconds", "GB", "shots", "time")
    copies = [{}]
    if earlier := os.environ.get("EARLIER_PYTHONPATH"):
        copies.append({"PYTHONPATH": earlier})
    small = ("lih_1a_bk", "h2o_1a_bk", "h2s", "h6_bent")
    for name in (*small, "nh3_1a_bk", "ch4", "co"):
        turns = range(3 if name in small else 1)
        by_turn = [[whole_command(name, **copy) for copy in copies] for _ in turns]
        ours, *others = (_median_run(own) for own in zip(*by_turn, strict=True))
        ratios = [
            f"{ours[key] / theirs[key]:.3f} {at_most(ours[key] / theirs[key], most)}"
            for theirs in others
            for key, most in (("shots", 1.02), ("wall", 1.25))
        ]
        row(name, ours["terms"], ours["shots"], ours["wall"], ours["gb"], *ratios)


def time_limit():
    heading("--time-limit", "molecule", "limit", "upper", "seconds", "target")
    for name, limit in (("h2o_1a_bk", 5), ("ch4", 20), ("n2_631g", 20), ("h2o_ccpvdz", 60)):
        run = whole_command(name, "--time-limit", limit)
        row(name, limit, run["upper"], run["wall"], at_most(run["wall"], 1.05 * limit + 2))


def startup():
    heading("Start-up", "command", "seconds", "CPU seconds", "target")
    with tempfile.TemporaryDirectory() as empty:
        first = whole_command("lih", NUMBA_CACHE_DIR=empty)
    row("plan lih, nothing compiled", first["wall"], first["cpu"], at_most(first["wall"], 6))
    runs = [whole_command("h2") for _ in range(5)]
    wall, cpu = np.median([(run["wall"], run["cpu"]) for run in runs], axis=0).tolist()
    row("plan h2, median of 5", wall, cpu, at_most(wall, 1))
    helps = [measured(sys.executable, "-m", "shotcert", "--help")[0] for _ in range(5)]
    row("--help, median of 5", float(np.median(helps)), None, None)


def rigorous():
    heading(
        "verify --rigorous on h2o (exact, p = 0.02, qwc,fc)",
        "seconds",
        "target",
        "widening",
        "target",
    )
    plan = planned("h2o", **{**HF, "covariance": "exact"})
    began = time.perf_counter()
    proved = shotcert.verify(plan, rigorous=True)
    seconds, widening = (
        time.perf_counter() - began,
        proved.upper - proved.lower - (plan.upper - plan.lower),
    )
    row(seconds, at_most(seconds, 60), widening, at_most(widening, 1e-8))


if __name__ == "__main__":
    main(startup, defaults, time_limit, small_solve, rigorous, large_solve)
