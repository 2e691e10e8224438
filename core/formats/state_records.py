"""Between a state in memory and its record in a plan file."""

import numpy as np

from ..certificate.extensions.mps import check_tensors
from ..errors import InputError
from ..model.arrays import Array, Floats, pack_strings, unpack_strings
from ..model.mps import KnownState, MatrixProductState
from ..model.state import MOST_DEPHASED, State
from . import plan_schema as schema


def state_record(state: KnownState) -> schema.StateRecord | schema.MpsRecord:
    if isinstance(state, MatrixProductState):
        return schema.MpsRecord(float(state.depolarize), list(map(_tensor_record, state.tensors)))
    bits, rows = unpack_strings(state.determinants, state.qubits), state.amplitudes
    if state.is_dephased and len(bits) <= MOST_DEPHASED:
        roots = [np.sqrt(state.weights).tolist()]
        return schema.StateRecord(float(state.depolarize), bits, roots, dephased=1)
    imaginary = rows.imag.tolist() if rows.imag.any() else None
    return schema.StateRecord(float(state.depolarize), bits, rows.real.tolist(), imaginary)


def state_of(record: schema.StateRecord | schema.MpsRecord, qubits: int) -> KnownState:
    if isinstance(record, schema.MpsRecord):
        if len(record.tensors) != qubits:
            raise InputError("the state needs one tensor for each qubit")
        state = MatrixProductState(tuple(map(_tensor, record.tensors)), record.depolarize)
        check_tensors(state)
        return state
    amplitudes = matrix_of(record.real)
    if record.imaginary is not None:
        if (imaginary := matrix_of(record.imaginary)).shape != amplitudes.shape:
            raise InputError("the state's real and imaginary parts differ in shape")
        amplitudes = amplitudes + 1j * imaginary
    if amplitudes.shape[1] != len(record.determinants) or not amplitudes.any():
        raise InputError("the state needs one amplitude for each determinant")
    if len(set(record.determinants)) != len(record.determinants):
        raise InputError("a determinant is listed twice")
    if not (np.abs(amplitudes).max() < 2 and abs(np.linalg.norm(amplitudes) - 1) < 1e-6):
        raise InputError("the state is not normalised")
    if record.dephased:
        if len(amplitudes) != 1 or amplitudes.size > MOST_DEPHASED:
            raise InputError(f"a dephased state has one row of at most {MOST_DEPHASED:,} numbers")
        amplitudes = np.diag(amplitudes[0])
    return State(qubits, pack_strings(record.determinants, qubits), amplitudes, record.depolarize)


def _tensor_record(tensor: Array) -> schema.TensorRecord:
    imaginary = tensor.imag.ravel().tolist() if tensor.imag.any() else None
    return schema.TensorRecord(len(tensor), tensor.real.ravel().tolist(), imaginary)


def _tensor(record: schema.TensorRecord) -> Array:
    entries = np.array(record.real)
    if not len(entries) or len(entries) % (2 * record.left):
        raise InputError("a tensor's entries do not fill its shape")
    if record.imaginary is not None:
        if len(record.imaginary) != len(entries):
            raise InputError("a tensor's real and imaginary parts differ in shape")
        entries = entries + 1j * np.array(record.imaginary)
    return entries.reshape(record.left, 2, -1)


def matrix_of(rows: schema.Matrix) -> Floats:
    if not rows or len(set(map(len, rows))) != 1:
        raise InputError("a matrix is empty, or its rows differ in length")
    return np.array(rows, float)
