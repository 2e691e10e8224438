"""Reading a state: an array, or a sparse list of determinants."""

import re
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from ..model.limits import check_size
from ..model.state import State
from .documents import is_document, parse_document, refuse_other_format
from .files import PathLike, read_bytes, unpacked
from .npy import NPY_MAGIC, NPZ_MAGIC, parse_npy, parse_npz, read_header
from .numbers import json_number
from .pairs import KeyKind, read_pairs
from .text import decode, located, quoted, without_comments

_LARGEST = 1e100  # of an amplitude, so that the sum of the squares cannot overflow
_BITS = re.compile(r"[01]+")
_DETERMINANT = KeyKind(
    expected="a bit string and an amplitude",
    names=("bit", "bitstring", "determinant", "state", "basisstate", "configuration"),
    matches=_BITS.fullmatch,
    resembles=re.compile(r"\|?[01]{2}\w*[>⟩]?").fullmatch,
    leads=True,
)


def read_state(path: PathLike) -> State:
    """A vector or density matrix in .npy, or amplitudes by bit string as text or JSON.

    Qubit 0 is leftmost in a bit string, and the most significant bit of an array's index.
    """
    with located(path):
        _check_header(Path(path))
    data = read_bytes(path)
    with located(path):
        if data.startswith(NPY_MAGIC):
            return State.from_array(parse_npy(data))
        if data.startswith(NPZ_MAGIC):
            arrays = parse_npz(data)
            if len(arrays) != 1:
                raise InputError(f"the archive holds {len(arrays)} arrays, and a state is one")
            return State.from_array(arrays[0][1])
        return _from_text(decode(data))


def _check_header(path: Path) -> None:
    """Refuse too large an array before a byte of it is read."""
    with suppress(OSError, EOFError, zlib.error):  # the full read reports these
        if path.is_file():
            with path.open("rb") as file:
                stream = unpacked(file)
                if stream.peek(len(NPY_MAGIC)).startswith(NPY_MAGIC):
                    read_header(stream)  # type: ignore[arg-type]


def _from_text(text: str) -> State:
    bare = without_comments(text)
    if not is_document(bare):
        pairs, _ = read_pairs(bare, _DETERMINANT)
        return _from_entries((f"line {line}", bits, value) for line, bits, value in pairs)
    document = refuse_other_format(parse_document(text), "a state")
    if not isinstance(document, dict):
        raise InputError("a state in JSON maps each bit string to its amplitude")
    entries = []
    for bits, value in document.items():
        place = f"key {quoted(bits)}"
        with located(place):
            entries.append((place, bits.strip(), json_number(value)))
    return _from_entries(entries)


def _from_entries(entries: Iterable[tuple[str, str, complex]]) -> State:
    amplitudes: dict[str, complex] = {}
    width = 0
    for place, bits, value in entries:
        width = width or len(bits)
        if not _BITS.fullmatch(bits) or len(bits) != width:
            raise InputError(f"{place}: {quoted(bits)} should be {width} characters, each 0 or 1")
        if bits in amplitudes:
            raise InputError(f"{place}: the determinant {bits} is listed twice")
        if max(abs(value.real), abs(value.imag)) > _LARGEST:
            raise InputError(f"{place}: the amplitude {value} is too large to normalise")
        amplitudes[bits] = value
    if amplitudes:
        check_size(width, 0)
    return State.from_determinants(amplitudes)
