"""The plan file, field for field. docs/plan-format.md is its specification."""

import hashlib
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from ..model.limits import MAX_QUBITS, MAX_TERMS

FORMAT = "shotcert-plan"
VERSION = 3
Index = Annotated[int, msgspec.Meta(ge=0, le=2**53)]
Matrix = list[list[float]]


class Record(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    pass


class ContextRecord(Record):
    kind: str
    cost: float
    terms: list[Index]
    circuit: str | None = None
    parities: list[str] | None = None
    embedding: Matrix | None = None
    orbitals: list[Matrix] | None = None  # for each spin; the terms then follow from the circuit


class StateRecord(Record, tag_field="kind", tag="state"):
    depolarize: float
    determinants: list[str]
    real: Matrix
    imaginary: Matrix | None = None
    dephased: Literal[1] | None = None  # `real` has one row, and each entry is a part by itself


class TensorRecord(Record):
    """The entries of one tensor with the axes (left bond, qubit, right bond), the last fastest."""

    left: Annotated[int, msgspec.Meta(ge=1, le=2**20)]
    real: list[float]
    imaginary: list[float] | None = None


class MpsRecord(Record, tag_field="kind", tag="mps"):
    depolarize: float
    tensors: list[TensorRecord]


class FittedRecord(Record):
    scale: float
    exponent: float


class PilotRecord(Record, tag_field="kind", tag="pilot"):
    delta: float
    piloted: Index
    radius: Literal["relative", "paper"] | FittedRecord
    counts: list[dict[str, Index]]
    lowers: Literal["relative", "outcomes"] | None = None


class MatrixRecord(Record):
    upper: Matrix
    lower: Matrix | None = None


class DeclaredRecord(Record, tag_field="kind", tag="declared"):
    matrices: list[MatrixRecord]


class BlockRecord(Record, tag_field="kind", tag="blocks"):
    diagonal: list[float]
    blocks: list[Index]
    loadings: list[float]


class SparseRecord(Record):
    rows: list[Index]
    columns: list[Index]
    values: list[float]


class TableRecord(Record):
    """A sparse table by rows. Row i has the entries from starts[i] up to starts[i + 1]."""

    starts: list[Index]
    columns: list[Index]
    values: list[float]


class ObservablesRecord(Record):
    names: list[str]
    constants: list[float]
    scales: list[float]
    objective: Literal["max", "sum"]
    coefficients: TableRecord


class SectorRecord(Record):
    """Z-strings are bit strings. `shifts` has a row for each coordinate."""

    reference: str
    counted: list[list[str]]
    parities: list[str]
    shifts: TableRecord
    constants: list[float]


class DeviceRecord(Record):
    """As in a device file, with the readout given for each qubit."""

    readout: Matrix
    gates: float | Matrix
    readout_uncertainty: Matrix | None = None
    gate_uncertainty: Matrix | None = None
    layout: list[Index] | None = None


class ProblemRecord(Record):
    target: Annotated[list[float], msgspec.Meta(max_length=MAX_TERMS)]
    contexts: list[ContextRecord]
    covariance: StateRecord | MpsRecord | PilotRecord | DeclaredRecord | BlockRecord
    qubits: Annotated[int, msgspec.Meta(ge=1, le=MAX_QUBITS)] | None = None
    constant: float | None = None
    terms: list[str] | None = None
    ghosts: list[str] | None = None
    repair: SparseRecord | None = None
    device: DeviceRecord | None = None
    dropped: dict[str, float] | None = None
    observables: ObservablesRecord | None = None
    sector: SectorRecord | None = None
    true_flips: Literal[1] | None = None


class RunRecord(Record):
    context: Index
    shots: Index
    weights: list[float] | TableRecord
    circuit: str | None = None
    parities: list[str] | None = None


class ClaimRecord(Record):
    rule: Literal["qwc", "fc"]
    settings: Index


class RelaxationRecord(Record):
    classes: list[list[list[Index]]]  # the blocks of each
    entries: list[float]


class Round(Record):
    """One round of pricing: the best upper bound so far, and the dearest missing context found."""

    upper: float
    contexts: int
    residual: float | None = None


class Notes(Record):
    """How the plan came about. The verifier reads none of this."""

    covariance: str = ""
    solver: str = ""
    pricing: str = ""
    remarks: list[str] = []
    history: list[Round] = []
    pricing_residual: float | None = None
    grouping: dict[str, float] = {}  # Φ of plain sorted insertion, by kind
    precision: Annotated[float, msgspec.Meta(gt=0)] | None = None  # or shots: what was asked for
    shots: Index | None = None
    pilot: bool = False  # the schedule samples every context
    noisy: bool = True  # the depolarisation describes the device, and is not just a design margin
    state: StateRecord | MpsRecord | None = None  # to simulate, if the model has none
    uncorrected_bias: float | None = None  # of these circuits on the device, with no correction
    probe: bool = False  # the circuits measure the device itself, and run with no state before them
    circuit_cost: Annotated[float, msgspec.Meta(ge=0, le=1e300)] = 0.0  # in shots


class PlanRecord(Record):
    format: str
    version: int
    problem_hash: str
    problem: ProblemRecord
    fragments: list[list[float]]
    witness: list[float] | TableRecord
    schedule: list[RunRecord]
    notes: Notes
    landscape: ClaimRecord | None = None
    relaxation: RelaxationRecord | None = None


def oldest_version(record: PlanRecord) -> int:
    """A plan that uses nothing newer is written as version 1, so that older readers open it."""
    problem, notes = record.problem, record.notes
    pilot = problem.covariance
    if isinstance(pilot, PilotRecord) and (pilot.lowers or problem.device or problem.observables):
        return 3
    if any(isinstance(own, StateRecord) and own.dephased for own in (pilot, notes.state)):
        return 3
    if problem.true_flips or record.relaxation or notes.circuit_cost:
        return 3
    newer = (
        problem.device is not None
        or any(isinstance(state, MpsRecord) for state in (problem.covariance, notes.state))
        or any(run.shots == 1 for run in record.schedule)
        or notes.probe
        or any(context.orbitals is not None for context in problem.contexts)
        or problem.sector is not None
        or problem.observables is not None
        or problem.dropped is not None
    )
    return 2 if newer else 1


def problem_hash(problem: ProblemRecord) -> str:
    """SHA-256 of the values, so spacing, key order and the spelling of numbers do not count."""
    digest = hashlib.sha256()

    def feed(value: Any) -> None:
        if isinstance(value, msgspec.Struct):
            tag = {"kind": value.__struct_config__.tag}
            value = tag | msgspec.structs.asdict(value)
        if isinstance(value, dict):
            pairs = sorted((key, item) for key, item in value.items() if item is not None)
            value = [part for pair in pairs for part in pair]
        if isinstance(value, str):
            digest.update(b"s%d:%b" % (len(text := value.encode()), text))
        elif not isinstance(value, list | np.ndarray):
            digest.update(np.float64(value).astype("<f8").tobytes())
        else:
            digest.update(b"l%d:" % len(value))
            if len(value) and isinstance(value[0], int | float | np.integer):
                digest.update(np.array(value, "<f8").tobytes())
            else:
                for item in value:
                    feed(item)

    feed(problem)
    return digest.hexdigest()
