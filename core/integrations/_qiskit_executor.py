"""IBM's Executor: a whole stage as one program, twirled by samplomatic."""

import copy
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ..errors import require
from ..execution.blocks import Demand
from ..execution.jobs import Entry, Job
from ..execution.packing import Piece, in_draws
from ..model.arrays import Array
from ._qiskit_circuits import REGISTER, Program, joined
from ._qiskit_jobs import PrimitiveRunner, Sent


def is_executor(primitive: Any) -> bool:
    kinds = ((kind.__module__.partition(".")[0], kind.__name__) for kind in type(primitive).__mro__)
    return ("qiskit_ibm_runtime", "Executor") in kinds


class ExecutorRunner(PrimitiveRunner):
    """`draws` is the least that a circuit gets on average."""

    one_job = True
    draws: int | None = None

    def lay_out(
        self, demands: Sequence[Demand], jobs: int | None
    ) -> tuple[list[tuple[int, Piece]], int | None]:
        return in_draws(demands, self.job_shots, self.draws)

    def submit(self, job: Job, seeds: np.random.Generator | None) -> list[Sent]:
        """One run, unless a simulator is seeded: it would give every item the same numbers."""
        built: dict[int, tuple[Any, Any]] = {}

        def program_of(entries: Sequence[Entry]) -> Any:
            assert job.block is not None
            program = require("qiskit_ibm_runtime", "ibm").QuantumProgram(job.block)
            for entry in entries:
                template, samplex = _template(entry.way.program, built)
                draws = entry.shots // job.block
                program.append_samplex_item(template, samplex=samplex, shape=(draws,))
            return program

        if seeds is None:
            return [Sent(self._primitive.run(program_of(job.entries)))]
        runs = []
        for entry in job.entries:
            executor = copy.copy(self._primitive)
            executor.options = copy.deepcopy(executor.options)
            executor.options.simulator.seed_simulator = int(seeds.integers(1, 2**31))
            runs.append(Sent(executor.run(program_of([entry]))))
            runs[-1].result()  # or every run would hold a simulator's memory at once
        return runs

    def tables(self, results: Sequence[Any]) -> list[Array]:
        """Draws by shots by bits."""
        return [own[REGISTER] ^ own[f"measurement_flips.{REGISTER}"] for own in results]


def _template(program: Program, built: dict[int, tuple[Any, Any]]) -> tuple[Any, Any]:
    """A circuit that the user wants measured as it stands is put before the twirled part."""
    samplomatic = require("samplomatic", "ibm")

    def twirled(circuit: Any) -> tuple[Any, Any]:
        if id(circuit) not in built:
            built[id(circuit)] = samplomatic.build(_boxing().run(circuit))
        return built[id(circuit)]

    if program.state is None:
        return twirled(program.whole)
    template, samplex = twirled(program.ending)
    state = program.state
    bound = state.assign_parameters(program.values) if state.num_parameters else state
    return joined(bound, template), samplex


@cache
def _boxing() -> Any:
    """Only a gate's qubits are twirled: idle ones would gain noise that no rate accounts for."""
    passes = require("samplomatic.transpiler", "ibm")
    return passes.generate_boxing_pass_manager(twirling_strategy="active")
