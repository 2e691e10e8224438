"""Between sparse tables in memory and their records in a plan file: observables and sectors."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..model.arrays import Floats, character_table, unpack_strings
from ..model.libraries import sparse
from ..model.observables import Columns, Sparse
from ..model.paulis import Paulis
from ..model.sector import Sector, Shifts
from . import plan_schema as schema


def numbers_record(numbers: Floats | Sparse) -> Any:
    if isinstance(numbers, np.ndarray):
        return numbers.tolist()
    table = numbers.sorted_indices()
    return schema.TableRecord(table.indptr.tolist(), table.indices.tolist(), table.data.tolist())


def numbers_of(
    record: list[float] | schema.TableRecord, columns: Columns | None
) -> Floats | Sparse:
    if isinstance(record, list) != (columns is None):
        raise InputError(
            "a sparse table stands for a list exactly when there are several observables"
        )
    return (
        np.array(record)
        if isinstance(record, list)
        else _table(record, len(columns.names) if columns else 0)
    )


def _table(record: schema.TableRecord, width: int) -> Sparse:

    starts = np.array(record.starts, np.int64)
    ends = record.starts[-1:] == [len(record.columns)] == [len(record.values)]
    if (
        not ends
        or starts[0]
        or (np.diff(starts) < 0).any()
        or max(record.columns, default=-1) >= width
    ):
        raise InputError("a sparse table's starts or columns are out of range")
    parts = np.array(record.values, float), np.array(record.columns, np.int64), starts
    table = sparse.csr_array(parts, (len(starts) - 1, width))
    if not table.has_canonical_format:
        raise InputError("the columns of a sparse table must rise along each row")
    return table


def columns_of_record(record: schema.ObservablesRecord) -> Columns:
    if not len(record.names) == len(record.scales) == len(record.constants):
        raise InputError("each observable needs one name, one constant and one scale")
    table = _table(record.coefficients, len(record.names))
    numbers = np.array(record.constants), np.array(record.scales)
    return Columns(tuple(record.names), table, *numbers, record.objective)


def sector_record(shifts: Shifts) -> schema.SectorRecord:
    sector = shifts.sector
    *counted, parities = (
        unpack_strings(part.z, sector.qubits) for part in (*sector.counted, sector.parities)
    )
    table = numbers_record(shifts.matrix)
    return schema.SectorRecord(
        sector.reference, counted, parities, table, shifts.constants.tolist()
    )


def shifts_of(record: schema.SectorRecord, qubits: int) -> Shifts:
    def strings(masks: list[str]) -> Paulis:
        return Paulis.diagonal(character_table(masks, qubits, "01", "a string of the sector"))

    strings([record.reference])
    sector = Sector(record.reference, tuple(map(strings, record.counted)), strings(record.parities))
    return Shifts(sector, _table(record.shifts, len(record.constants)), np.array(record.constants))
