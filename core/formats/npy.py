"""NumPy's .npy and .npz files, never unpickled, and sized before they are loaded."""

import io
import math
import tokenize
import warnings
import zipfile
import zlib
from typing import IO, Any

import numpy as np

from ..errors import InputError
from ..model import limits
from ..model.arrays import Array
from .text import located

NPY_MAGIC = b"\x93NUMPY"
NPZ_MAGIC = b"PK\x03\x04"
_BAD_HEADER = (ValueError, TypeError, SyntaxError, IndexError, RecursionError, tokenize.TokenError)


def read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Shape, Fortran order and type of an array of numbers that fits in memory."""
    layout = np.lib.format
    try:
        with warnings.catch_warnings(action="ignore"):
            old = layout.read_magic(stream) == (1, 0)
            read = layout.read_array_header_1_0 if old else layout.read_array_header_2_0
            shape, fortran, dtype = read(stream)
    except _BAD_HEADER:
        raise InputError("the .npy header is damaged") from None
    if dtype.hasobject:
        raise InputError("the array holds pickled objects, which are unsafe to load: save numbers")
    if dtype.kind not in "biufc" or min(shape, default=0) < 0:
        raise InputError(f"expected an array of numbers, found {dtype} of shape {shape}")
    # The bytes, and the working copies that follow.
    limits.require_memory(4 * dtype.itemsize * math.prod(shape), f"an array of shape {shape}")
    return shape, fortran, dtype


def parse_npy(data: bytes) -> Array:
    stream = io.BytesIO(data)
    shape, fortran, dtype = read_header(stream)
    needed = dtype.itemsize * math.prod(shape)
    held = len(data) - stream.tell()
    if held != needed:
        raise InputError(f"an array of shape {shape} takes {needed:,} bytes, and {held:,} follow")
    try:
        flat = np.frombuffer(memoryview(data)[stream.tell() :], dtype)
        return flat.reshape(shape, order="F" if fortran else "C")
    except (ValueError, TypeError):
        raise InputError(f"the .npy header gives the impossible shape {shape}") from None


def parse_npz(data: bytes) -> list[tuple[str, Array]]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            size = sum(member.file_size for member in members)
            if size > limits.MAX_FILE_BYTES:
                raise InputError(
                    f"unpacked, it passes the limit of {limits.MAX_FILE_BYTES:,} bytes"
                )
            limits.require_memory(size, "unpacking the archive")
            return [_member(archive, member) for member in members]
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(f"the .npz archive is damaged ({error})") from None


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> tuple[str, Array]:
    if not member.filename.endswith(".npy"):
        raise InputError("this is a zip archive or a workbook: unpack it, or save it as CSV")
    with located(member.filename):
        return member.filename.removesuffix(".npy"), parse_npy(archive.read(member))
