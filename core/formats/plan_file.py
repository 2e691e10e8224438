"""Between a certificate in memory and the plan file."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, cast

import msgspec
import numpy as np

from ..certificate.extensions.expansion import expand_parities
from ..certificate.extensions.rotations import read_rotation
from ..errors import CertificateError, InputError
from ..model import certificate as model
from ..model.arrays import Ints, pack_strings, unpack_strings
from ..model.circuit import Circuit
from ..model.context import Context, Rule
from ..model.covariance import BlockCovariance, Sandwich
from ..model.device import Device
from ..model.hamiltonian import Hamiltonian
from ..model.libraries import sparse
from ..model.mps import KnownState
from ..model.paulis import Paulis
from ..model.rotation import Rotation
from . import plan_schema as schema
from .devices import device_fields, device_of
from .documents import check_version
from .files import PathLike, read_bytes, write_file
from .state_records import matrix_of, state_of, state_record
from .table_records import columns_of_record, numbers_of, numbers_record, sector_record, shifts_of
from .text import decode, located


class _Header(msgspec.Struct):
    format: Any = None
    version: Any = None


def write_plan(certificate: model.Certificate, notes: schema.Notes, path: PathLike) -> None:
    problem, claim = _problem_record(certificate.problem), certificate.landscape
    record = schema.PlanRecord(
        schema.FORMAT,
        schema.VERSION,
        schema.problem_hash(problem),
        problem,
        [fragment.tolist() if fragment.any() else [] for fragment in certificate.fragments],
        numbers_record(certificate.witness),
        [
            schema.RunRecord(run.context, run.shots, numbers_record(run.weights), *_readout(run))
            for run in certificate.runs
        ],
        notes,
    )
    if isinstance(claim, model.Relaxation):
        classes = [list(map(list, rule.blocks)) for rule in claim.rules]
        record.relaxation = schema.RelaxationRecord(classes, claim.entries.tolist())
    elif claim is not None:
        record.landscape = schema.ClaimRecord(claim.rule, claim.settings)
    record.version = schema.oldest_version(record)
    write_file(path, msgspec.json.encode(record, enc_hook=np.ndarray.tolist) + b"\n")


def read_plan(path: PathLike) -> tuple[model.Certificate, schema.Notes]:
    record = _decode(path)
    if schema.problem_hash(record.problem) != record.problem_hash:
        raise CertificateError(f"{path}: the problem does not match its hash, so it was changed")
    try:
        problem = _problem(record.problem)
        runs = [
            model.Run(
                run.context,
                run.shots,
                numbers_of(run.weights, problem.columns),
                *_circuit(run, record.problem.qubits),
            )
            for run in record.schedule
        ]
        witness = numbers_of(record.witness, problem.columns)
        if record.notes.state is not None:
            state_of(record.notes.state, record.problem.qubits or 0)
    except ValueError as error:
        raise CertificateError(f"{path}: {error}") from None
    fragments = [np.array(fragment) for fragment in record.fragments]
    return model.Certificate(problem, fragments, witness, runs, _claim(record)), record.notes


def _claim(record: schema.PlanRecord) -> model.ClassClaim | model.Relaxation | None:
    if (found := record.relaxation) is not None:
        qubits = record.problem.qubits or 0
        rules = (Rule("stored", qubits, tuple(map(tuple, blocks))) for blocks in found.classes)
        return model.Relaxation(tuple(rules), np.array(found.entries))
    listed = record.landscape
    return model.ClassClaim(listed.rule, listed.settings) if listed else None


def _decode(path: PathLike) -> schema.PlanRecord:
    content = read_bytes(path)
    with located(path):
        data = content if content.startswith(b'{"') else decode(content)
        try:
            header = msgspec.json.decode(data, type=_Header)
            if header.format != schema.FORMAT:
                raise InputError("this is not a shotcert plan")
            if header.version not in range(1, schema.VERSION):
                check_version(header.version, schema.VERSION)
            return msgspec.json.decode(data, type=schema.PlanRecord)
        except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
            raise InputError(f"this is not a valid plan: {error}") from None


def _readout(holder: Context | model.Run) -> tuple[str | None, list[str] | None]:
    circuit, parities = holder.circuit, holder.parities
    bits = None if parities is None else unpack_strings(parities.z, parities.qubits)
    return None if circuit is None else circuit.text, bits


def _circuit(
    record: schema.ContextRecord | schema.RunRecord, qubits: int | None
) -> tuple[Circuit | None, Paulis | None]:
    circuit = None if record.circuit is None else Circuit(record.circuit)
    if circuit is not None and not circuit.fits(qubits or 0):
        raise InputError("a circuit does not fit the qubits")
    if record.parities is None:
        return circuit, None
    masks = pack_strings(record.parities, qubits or 1, "the parity")
    return circuit, Paulis(qubits or 1, np.zeros_like(masks), masks)


def _context_record(context: Context) -> schema.ContextRecord:
    record = schema.ContextRecord(context.kind, context.cost, [], *_readout(context))
    if isinstance(context.embedding, Rotation):
        record.orbitals = context.embedding.orbitals.tolist()
        return record
    record.terms = cast(list[int], context.terms)  # millions of Python numbers would take seconds
    if context.embedding is not None and not context.parities:  # or it follows from the circuit
        record.embedding = context.embedding.tolist()
    return record


def _context(entry: schema.ContextRecord, paulis: Paulis | None) -> Context:
    circuit, parities = _circuit(entry, None if paulis is None else paulis.qubits)
    context = Context(np.array(entry.terms, int), entry.kind, entry.cost, circuit, parities)
    if entry.orbitals is not None:
        rotation = circuit and parities and read_rotation(circuit, parities)
        if not isinstance(rotation, Rotation) or paulis is None:
            raise InputError("a context has orbitals, and its circuit is not an orbital rotation")
        if entry.terms or entry.embedding is not None:
            raise InputError("a context with orbitals lists no terms and no embedding")
        matrices = [matrix_of(matrix) for matrix in entry.orbitals]
        if [matrix.shape for matrix in matrices] != [m.shape for m in rotation.orbitals]:
            size = rotation.orbitals.shape[1]
            raise InputError(f"the orbitals of a context must be two matrices of {size} by {size}")
        strings = rotation.encoding.strings
        if (terms := _rows_of(strings, paulis)).min() < 0:
            label = strings[int(np.argmin(terms))].labels()[0]
            raise InputError(f"an orbital rotation reads {label}, which is no term and no ghost")
        return replace(
            context, terms=terms, embedding=replace(rotation, orbitals=np.array(matrices))
        )
    if entry.embedding is not None:
        return replace(context, embedding=matrix_of(entry.embedding))
    if circuit is not None and parities is not None:
        return replace(context, embedding=expand_parities(circuit, parities)[1])
    return context


@lru_cache(maxsize=1)
def _rows_of(strings: Paulis, paulis: Paulis) -> Ints:
    """A plan's rotations all have the same terms, which are many."""
    return paulis.find(strings)


def _problem_record(problem: model.Problem) -> schema.ProblemRecord:
    contexts = [_context_record(context) for context in problem.contexts]
    record = schema.ProblemRecord(problem.target.tolist(), contexts, _model_record(problem.model))
    if problem.paulis is not None:
        labels = problem.paulis.labels()
        record.qubits, record.constant = problem.paulis.qubits, float(problem.constant)
        record.terms, record.ghosts = labels[: problem.terms], labels[problem.terms :] or None
    if (dropped := problem.dropped) is not None:
        record.dropped = dict(
            zip(dropped.paulis.labels(), dropped.coefficients.tolist(), strict=True)
        )
    if (columns := problem.columns) is not None:
        record.target = []
        record.observables = schema.ObservablesRecord(
            list(columns.names),
            columns.constants.tolist(),
            columns.scales.tolist(),
            columns.objective,
            numbers_record(columns.matrix),
        )
    if problem.shifts is not None:
        record.sector = sector_record(problem.shifts)
    if problem.device is not None:
        record.device = schema.DeviceRecord(**device_fields(problem.device))
    record.true_flips = 1 if problem.true_flips else None
    if problem.repair is not None:
        entries = problem.repair.tocoo()
        record.repair = schema.SparseRecord(
            *(a.tolist() for a in (entries.row, entries.col, entries.data))
        )
    return record


def _problem(record: schema.ProblemRecord) -> model.Problem:
    paulis, terms = None, record.terms or []
    if record.qubits is not None:
        paulis = Paulis.from_labels(terms + (record.ghosts or []), record.qubits)
    elif record.terms or record.ghosts or record.constant:
        raise InputError("the problem has terms but no qubits")
    contexts = [_context(entry, paulis) for entry in record.contexts]
    repair = None
    if (entries := record.repair) is not None:
        shape = (sum(context.width for context in contexts), len(record.target))
        repair = sparse.csr_matrix(
            (entries.values, (entries.rows, entries.columns)), shape, dtype=float
        )
    constant = record.constant or 0.0
    columns = None if record.observables is None else columns_of_record(record.observables)
    if columns is not None and record.target:
        raise InputError("a plan for several observables has no target of its own")
    target = np.array(record.target) if columns is None else columns.envelope()
    dropped = None if record.dropped is None else Hamiltonian.from_terms(record.dropped)
    device = None if record.device is None else device_of(msgspec.to_builtins(record.device))
    covariance = _model(record, paulis, contexts, device)
    return model.Problem(
        target,
        contexts,
        covariance,
        paulis,
        len(terms),
        constant,
        repair,
        dropped,
        device,
        columns,
        None if record.sector is None else shifts_of(record.sector, record.qubits or 1),
        bool(record.true_flips),
    )


def _model_record(covariance: model.Model) -> Any:
    if isinstance(covariance, KnownState):
        return state_record(covariance)
    if isinstance(covariance, BlockCovariance):
        parts = (covariance.diagonal, covariance.blocks, covariance.loadings)
        return schema.BlockRecord(*(part.tolist() for part in parts))
    if isinstance(covariance, model.Declared):
        return schema.DeclaredRecord(
            [
                schema.MatrixRecord(entry.upper.tolist(), entry.lower.tolist())
                if isinstance(entry, Sandwich)
                else schema.MatrixRecord(entry.tolist())
                for entry in covariance.matrices
            ]
        )
    radius: Any = covariance.radius
    if isinstance(radius, model.FittedRadius):
        radius = schema.FittedRecord(float(radius.scale), float(radius.exponent))
    counts = [{bits: int(n) for bits, n in counts.items()} for counts in covariance.counts]
    return schema.PilotRecord(
        covariance.delta, covariance.piloted, radius, counts, covariance.lowers
    )


def _model(
    problem: schema.ProblemRecord,
    paulis: Paulis | None,
    contexts: Sequence[Context],
    device: Device | None,
) -> model.Model:
    record = problem.covariance
    if isinstance(record, schema.BlockRecord):
        return BlockCovariance(
            np.array(record.diagonal), np.array(record.blocks, int), np.array(record.loadings)
        )
    if isinstance(record, schema.DeclaredRecord):
        return model.Declared(
            [
                matrix_of(entry.upper)
                if entry.lower is None
                else Sandwich(matrix_of(entry.lower), matrix_of(entry.upper))
                for entry in record.matrices
            ]
        )
    if paulis is None:
        raise InputError("a state or pilot counts need Pauli terms")
    if isinstance(record, schema.StateRecord | schema.MpsRecord):
        return state_of(record, paulis.qubits)
    for counts in record.counts:
        pack_strings(list(counts), paulis.qubits, "the pilot outcome")
    radius = record.radius
    fitted = (
        radius if isinstance(radius, str) else model.FittedRadius(radius.scale, radius.exponent)
    )
    return model.PilotData(
        paulis, contexts, record.counts, record.piloted, record.delta, fitted, record.lowers, device
    )
