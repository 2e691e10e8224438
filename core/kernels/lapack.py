"""Cholesky factors that leave the GIL to other threads, which SciPy's Python wrappers do not.

These are the same routines, through the pointers that SciPy exports for compiled code. Every
matrix is square, column-major and in double precision, and only its lower triangle counts.
"""

import ctypes
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..errors import require
from ..model.arrays import Floats

# With its low bytes first, a wide number also serves a LAPACK that takes narrow ones.
_WHOLE: Any = ctypes.c_int64 if sys.byteorder == "little" else ctypes.c_int
_NAME_OF = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
_POINTER_OF = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)


@cache
def _routine(name: str, arguments: int) -> Callable[..., Any]:
    capsule = require("scipy.linalg.cython_lapack").__pyx_capi__[name]
    signature = _NAME_OF(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    pointer = _POINTER_OF(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(pointer)


def _in_place(name: str, matrix: Floats, *options: bytes) -> bool:
    if not (matrix.flags.f_contiguous and matrix.flags.writeable and matrix.dtype == np.float64):
        raise ValueError("LAPACK needs a column-major matrix of doubles that it may change")
    size, failed = ctypes.byref(_WHOLE(len(matrix))), _WHOLE()
    arguments = (b"L", *options, size, matrix.ctypes.data, size, ctypes.byref(failed))
    if len(matrix):
        _routine(name, len(arguments))(*arguments)
    return not failed.value


def factor(matrix: Floats) -> bool:
    """Replace the triangle by its Cholesky factor. False unless the matrix is positive definite."""
    return _in_place("dpotrf", matrix)


def invert_factor(matrix: Floats) -> None:
    _in_place("dtrtri", matrix, b"N")
