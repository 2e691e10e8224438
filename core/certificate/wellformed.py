"""The checks that come before any arithmetic: shapes, ranges, and that each context can be run."""

import numpy as np

from ..errors import demand
from ..model.arrays import Array
from ..model.certificate import (
    Certificate,
    Declared,
    FittedRadius,
    PilotData,
    Problem,
    Run,
)
from ..model.context import Context
from ..model.covariance import BlockCovariance, Sandwich
from ..model.limits import MAX_SHOTS
from ..model.mps import KnownState, MatrixProductState
from ..model.rotation import Rotation
from ..model.state import State
from .extensions.columns import check_columns, check_table
from .extensions.expansion import expand_parities
from .extensions.mps import check_tensors
from .extensions.noise import check_device, check_on_device
from .extensions.rotations import check_rotation
from .extensions.true_flips import can_list_outcomes
from .readout import read_terms

_LARGEST = 1e120  # products of two stored numbers stay finite


def _numbers(values: Array, shape: tuple[int, ...], what: str) -> None:
    demand(values.shape == shape, f"{what} has shape {values.shape}, and should have {shape}")
    demand((np.abs(values) < _LARGEST).all(), f"{what} holds a number that is not finite, or huge")


def check_certificate(certificate: Certificate) -> None:
    problem = certificate.problem
    check_target(problem)
    for index, context in enumerate(problem.contexts):
        check_context(problem, context, f"context {index}")
    _check_model(problem)
    check_device(problem)
    if problem.columns is not None:
        demand(not len(certificate.fragments), "a plan for several observables has no fragments")
        check_table(certificate.witness, problem.columns.matrix.shape, "the witness")
        return
    demand(
        len(certificate.fragments) == len(problem.contexts), "there must be one fragment a context"
    )
    for index, (context, fragment) in enumerate(
        zip(problem.contexts, certificate.fragments, strict=True)
    ):
        if len(fragment):
            _numbers(fragment, (context.width,), f"fragment {index}")
    _numbers(certificate.witness, problem.target.shape, "the witness")


def check_target(problem: Problem) -> None:
    size = len(problem.target)
    _numbers(problem.target, (size,), "the target")
    demand(abs(problem.constant) < _LARGEST, "the constant is not finite")
    if (paulis := problem.paulis) is not None:
        demand(len(paulis) == size, "there must be one coefficient for each term")
        demand(len(np.unique(paulis.keys())) == size, "a term is listed twice")
        demand((paulis.x | paulis.z).any(axis=1).all(), "the identity is listed as a term")
        demand(0 <= problem.terms <= size, "the number of the Hamiltonian's terms is out of range")
        demand(not problem.target[problem.terms :].any(), "a ghost term has a coefficient")
        demand(problem.repair is None, "a Pauli problem takes no repair map")
    check_columns(problem)
    if (dropped := problem.dropped) is not None:
        fits = paulis is not None and paulis.qubits == dropped.qubits and not dropped.constant
        demand(fits, "the dropped terms do not fit the problem")


def check_context(problem: Problem, context: Context, name: str) -> None:
    terms = context.terms
    demand(len(terms) and context.width, f"{name} reads nothing")
    in_range = terms.min() >= 0 and terms.max() < len(problem.target)
    demand(in_range, f"{name} has a term out of range")
    if isinstance(context.embedding, Rotation):  # its terms are compared with distinct strings
        has_circuit = context.circuit is not None and context.parities is not None
        demand(has_circuit, f"{name} has orbitals but no circuit for them")
    else:
        rising = np.sort(terms)
        demand((rising[1:] > rising[:-1]).all(), f"{name} lists a term twice")
        if context.embedding is not None:
            _numbers(context.embedding, (len(terms), context.width), f"the embedding of {name}")
    if problem.paulis is None:
        demand(context.circuit is context.parities is None, f"{name} has a circuit but no qubits")
        return
    paulis, circuit = problem.paulis[context.terms], context.circuit
    demand(
        circuit is None or circuit.fits(paulis.qubits),
        f"the circuit of {name} does not fit the qubits",
    )
    if problem.device is not None:
        check_on_device(problem.device, context, name)
    if isinstance(context.embedding, Rotation):
        check_rotation(context, paulis, name)
        return
    if context.parities is not None and circuit is not None:
        strings, embedding = expand_parities(circuit, context.parities)
        same = np.array_equal(strings.keys(), paulis.keys())
        same = (
            same and context.embedding is not None and np.array_equal(embedding, context.embedding)
        )
        demand(same, f"the circuit of {name} does not read the terms that it declares")
        return
    demand(
        context.embedding is context.parities is None, f"{name} has scores but no circuit for them"
    )
    demand(paulis.all_commute(), f"the terms of {name} do not commute")
    if circuit is not None:
        parities = read_terms(circuit, paulis, name)[0]
        dead = [] if problem.device is None else problem.device.dead_qubits
        reads_dead = dead and parities.codes()[:, dead].any()
        demand(not reads_dead, f"{name} reads a qubit whose readout is dead")


def _check_model(problem: Problem) -> None:
    model, contexts, size = problem.model, problem.contexts, len(problem.target)
    if isinstance(model, KnownState | PilotData):
        pauli = problem.paulis is not None
        demand(pauli, "a state or pilot counts need Pauli terms")
    if isinstance(model, MatrixProductState):
        demand(
            problem.paulis and problem.paulis.qubits == model.qubits,
            "the state has the wrong width",
        )
        check_tensors(model)
    elif isinstance(model, State):
        count = len(model.determinants)
        demand(
            (problem.paulis and problem.paulis.qubits == model.qubits) or not size,
            "the state has the wrong width",
        )
        demand(len(np.unique(model.determinants, axis=0)) == count, "a determinant is listed twice")
        _numbers(model.amplitudes, (len(model.amplitudes), count), "the state")
        demand(abs(np.linalg.norm(model.amplitudes) - 1) < 1e-6, "the state is not normalised")
    elif isinstance(model, BlockCovariance):
        for part in (model.diagonal, model.blocks, model.loadings):
            _numbers(part, (size,), "the block covariance")
        demand((model.diagonal >= 0).all(), "the block covariance has a negative diagonal")
        demand(all(c.embedding is None for c in contexts), "a block covariance allows no embedding")
    elif isinstance(model, Declared):
        demand(len(model.matrices) == len(contexts), "there must be one covariance a context")
        for index, (context, entry) in enumerate(zip(contexts, model.matrices, strict=True)):
            for matrix in (entry.lower, entry.upper) if isinstance(entry, Sandwich) else (entry,):
                _numbers(matrix, (context.width, context.width), f"covariance {index}")
    else:
        demand(model.device is problem.device, "the pilot's device is not the plan's")
        _check_pilot(model, len(contexts))
    if problem.true_flips:
        demand(problem.device and can_list_outcomes(model), "the outcomes cannot be listed")


def _check_pilot(pilot: PilotData, contexts: int) -> None:
    demand(len(pilot.counts) == contexts <= pilot.piloted, "every context needs pilot counts")
    demand(1e-300 < pilot.delta < 1 and pilot.piloted < 2**32, "delta must be between 0 and 1")
    is_plain = pilot.device is None and pilot.lowers is None
    demand(is_plain or pilot.radius == "relative", "this pilot needs the relative radius")
    if isinstance(radius := pilot.radius, FittedRadius):
        demand(
            0 < radius.scale < 1e6 and abs(radius.exponent) < 10,
            "the fitted radius is out of range",
        )
    for index, (context, counts) in enumerate(zip(pilot.contexts, pilot.counts, strict=True)):
        demand(context.circuit is not None, f"context {index} was piloted but has no circuit")
        sound = min(counts.values(), default=0) >= 0 and 0 < sum(counts.values()) <= MAX_SHOTS
        demand(sound, f"the pilot counts of context {index} are empty or out of range")


def check_run(problem: Problem, run: Run, name: str, contexts_checked: bool) -> None:
    demand(0 <= run.context < len(problem.contexts), f"{name} belongs to no context")
    demand(1 <= run.shots <= MAX_SHOTS, f"{name} must have from 1 to 1e15 shots")
    if not contexts_checked:
        check_context(problem, problem.contexts[run.context], f"the context of {name}")
    width = problem.contexts[run.context].width
    if problem.columns is None:
        _numbers(run.weights, (width,), f"the readout of {name}")
    else:
        check_table(run.weights, (width, len(problem.columns.names)), f"the readout of {name}")
    if problem.paulis is None:
        demand(run.circuit is run.parities is None, f"{name} has a circuit but no qubits")
    else:
        fits = run.circuit is not None and run.circuit.fits(problem.paulis.qubits)
        demand(fits and run.parities is not None, f"{name} lacks a circuit that fits, or a readout")
