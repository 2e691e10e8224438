"""The files of a record: what each call of an estimator sent, what came back, and how it is scored.

Each call has a folder, with `call.json`, a file for each job, and its plans and device fits.
"""

from pathlib import Path
from typing import TypeVar

import msgspec

from ..errors import InputError
from .documents import check_version
from .files import read_bytes, write_file
from .text import located

VERSION = 1
CALL_FILE = "call.json"


class Outcomes(msgspec.Struct, omit_defaults=True):
    """Bit strings over a circuit's `qubits`, how often each came, and from which random copy."""

    bits: list[str]
    counts: list[int]
    draws: list[int] | None = None


class CircuitRecord(msgspec.Struct):
    name: str
    basis_change: str
    qubits: list[int]
    shots: int
    outcomes: Outcomes | None


class _File(msgspec.Struct, tag_field="format", kw_only=True):
    version: int = VERSION


class JobRecord(_File, tag="shotcert-job"):
    """`sendings` counts the times that it was paid for, and `ids` are those of the last."""

    ids: list[str]
    sendings: int
    circuits: list[CircuitRecord]


class RecipeRecord(msgspec.Struct):
    terms: list[str]
    coefficients: list[tuple[int, int, float]]  # term, observable, value
    constants: list[float]
    cures: list[str]
    checks: list[tuple[tuple[int, ...], int, int]]
    parities: list[tuple[tuple[int, ...], int, int]]
    twin: dict[str, float]
    losses: list[tuple[float, float]]
    faults: tuple[float, float]
    remarks: list[str]


class RunRecord(msgspec.Struct):
    is_twin: bool
    fold: int
    circuit: int
    outcomes: Outcomes


class TaskRecord(msgspec.Struct):
    """One plan on one state. Its `runs` pool the jobs' counts, and those of a shared twin."""

    plan: str
    shots: int
    runs: list[RunRecord]
    products: list[list[tuple[str, float]]]
    recipe: RecipeRecord | None
    shares_twin: bool


class ValueRecord(msgspec.Struct):
    constant: float
    parts: list[tuple[int, int]]  # a task, and one of its observables


class CallRecord(_File, tag="shotcert-record"):
    """`request` is a digest of what was asked. There are `results` once the call has finished."""

    request: str
    tasks: list[TaskRecord] = []
    results: list[list[ValueRecord]] | None = None
    ran_on: dict[str, str] = {}  # the sampler and the backend, as far as they are known


File = TypeVar("File", bound=_File)


def write_record(record: _File, path: Path) -> None:
    write_file(path, msgspec.json.encode(record) + b"\n")


def read_record(kind: type[File], path: Path) -> File:
    data = read_bytes(path)
    with located(path):
        try:
            if isinstance(document := msgspec.json.decode(data), dict):
                check_version(document.get("version"), VERSION)
            return msgspec.convert(document, kind)
        except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
            raise InputError(f"this is not a file of a record: {error}") from None


def call_folders(folder: Path) -> list[Path]:
    """In the order of the calls."""
    found = (path.parent for path in folder.glob(f"call-*/{CALL_FILE}"))
    return sorted(found, key=lambda path: (len(path.name), path.name))
