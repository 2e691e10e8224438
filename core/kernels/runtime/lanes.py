"""Sixteen numbers at a time, for kernels whose loops are too short for the compiler to vectorise.

These definitions are what the interpreter runs. Compiled, each is a few vector instructions that
round in just the same way. Nothing checks bounds: arrays must be padded to whole lanes.
"""

from typing import Any

import numpy as np

from ...model.arrays import Floats
from .compiling import before_compiling, helper

LANES = 16
_LINE = 64  # bytes
_SWAPS = [[lane ^ step for lane in range(LANES)] for step in (8, 4, 2, 1)]


@helper
def to_line(array: Floats) -> int:
    """The entries, fewer than LANES, before a cache line begins. Lanes load faster from there."""
    return (_LINE - int(np.int64(array.ctypes.data)) % _LINE) % _LINE // array.itemsize


def aligned_zeros(size: int, dtype: Any = float) -> Floats:
    """For use outside kernels."""
    room = np.zeros(size + LANES, dtype)
    return room[to_line(room) :][:size]


def load(array: Floats, at: int) -> Floats:
    """From a flat, contiguous array."""
    return array[at : at + LANES].copy()


def store(array: Floats, at: int, lanes: Floats) -> None:
    array[at : at + LANES] = lanes


def filled(array: Floats, at: int) -> Floats:
    """One entry in every lane."""
    return np.full(LANES, array[at])


def blank(array: Floats) -> Floats:
    """Zeros, of the array's precision."""
    return np.zeros(LANES, array.dtype)


def product(a: Floats, b: Floats) -> Floats:
    return a * b


def minus_product(total: Floats, a: Floats, b: Floats) -> Floats:
    return total - a * b


def plus_product(total: Floats, a: Floats, b: Floats) -> Floats:
    return total + a * b


def summed(lanes: Floats) -> Floats:
    """The sum of the lanes, in every lane."""
    for swap in _SWAPS:
        lanes = lanes + lanes[swap]
    return lanes


@before_compiling
def _teach_numba() -> None:
    from llvmlite import ir
    from numba import types
    from numba.extending import lower_builtin, models, register_model, type_callable

    class Lanes(types.Type):
        def __init__(self, dtype: Any) -> None:
            self.dtype = dtype
            super().__init__(f"Lanes({dtype})")

    @register_model(Lanes)
    class Model(models.PrimitiveModel):
        def __init__(self, manager: Any, kind: Lanes) -> None:
            element = manager.lookup(kind.dtype).get_value_type()
            super().__init__(manager, kind, ir.VectorType(element, LANES))

    def element_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, values[0])
        return builder.gep(array.data, [values[1]])

    def lanes_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.get_value_type(Lanes(signature.args[0].dtype))
        pointer = element_pointer(context, builder, signature, values)
        return builder.bitcast(pointer, kind.as_pointer())

    def shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
        places = ir.Constant(ir.VectorType(ir.IntType(32), LANES), order)
        return builder.shuffle_vector(vector, vector, places)

    def is_flat(array: Any) -> bool:
        return isinstance(array, types.Array) and array.ndim == 1 and array.layout == "C"

    for reader in (load, filled):
        type_callable(reader)(
            lambda _: lambda array, at: Lanes(array.dtype) if is_flat(array) else None
        )
    type_callable(store)(
        lambda _: (
            lambda array, at, lanes: (
                types.void if is_flat(array) and lanes == Lanes(array.dtype) else None
            )
        )
    )
    type_callable(blank)(lambda _: lambda array: Lanes(array.dtype))
    type_callable(product)(lambda _: lambda a, b: a if a == b else None)
    for adder in (plus_product, minus_product):
        type_callable(adder)(lambda _: lambda total, a, b: total if total == a == b else None)
    type_callable(summed)(lambda _: lambda lanes: lanes)

    @lower_builtin(load, types.Array, types.Integer)
    def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(lanes_pointer(context, builder, signature, values), align=4)

    @lower_builtin(store, types.Array, types.Integer, Lanes)
    def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], lanes_pointer(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    @lower_builtin(filled, types.Array, types.Integer)
    def _filled(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        empty = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
        entry = builder.load(element_pointer(context, builder, signature, values))
        return shuffled(
            builder, builder.insert_element(empty, entry, ir.IntType(32)(0)), [0] * LANES
        )

    @lower_builtin(blank, types.Array)
    def _blank(context: Any, _builder: Any, signature: Any, _values: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    @lower_builtin(product, Lanes, Lanes)
    def _product(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.fmul(*values)

    @lower_builtin(minus_product, Lanes, Lanes, Lanes)
    def _minus_product(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.fsub(values[0], builder.fmul(values[1], values[2]))

    @lower_builtin(plus_product, Lanes, Lanes, Lanes)
    def _plus_product(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.fadd(values[0], builder.fmul(values[1], values[2]))

    @lower_builtin(summed, Lanes)
    def _summed(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        (vector,) = values
        for swap in _SWAPS:
            vector = builder.fadd(vector, shuffled(builder, vector, swap))
        return vector
