"""One circuit's outcomes: counts, single shots, or one of Qiskit's containers."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..model.arrays import pack, row_keys, unpack_strings
from ..model.limits import MAX_SHOTS
from .text import plain, quoted

_HEX = re.compile(r"0[xX][0-9a-fA-F]+")
_QISKIT = "type"


class Outcomes(NamedTuple):
    counts: dict[str, int]  # in the source's own bit order
    sign: str | None  # what shows that this order is Qiskit's: "type", "hex keys" or "spaces"
    is_array: bool = False


def read_outcomes(entry: Any, qubits: int) -> Outcomes:
    if (table := _qiskit_table(entry, qubits)) is not None:
        outcomes = Outcomes(read_outcomes(table, qubits).counts, _QISKIT)
    elif isinstance(entry, Mapping):
        outcomes = _from_table(entry, qubits)
    elif isinstance(entry, list | tuple) and all(isinstance(shot, str) for shot in entry):
        outcomes = _from_table(Counter(entry), qubits)
    else:
        outcomes = _from_array(entry, qubits)
    if sum(outcomes.counts.values()) > MAX_SHOTS:
        raise InputError(f"it has more shots than the limit of {MAX_SHOTS:,}")
    return outcomes


def _qiskit_table(entry: Any, qubits: int) -> dict[Any, Any] | None:
    if hasattr(entry, "join_data"):  # a SamplerV2 pub result
        try:
            entry = entry.join_data()
        except (TypeError, ValueError) as error:
            raise InputError(f"its Qiskit result holds no measured bits ({error})") from None
    if hasattr(entry, "num_bits") and hasattr(entry, "get_counts"):  # a BitArray
        if math.prod(entry.shape) != 1:
            raise InputError(
                f"it holds results for parameter sets of shape {entry.shape}: pick one"
            )
        return dict(entry.get_counts())
    if hasattr(entry, "hex_outcomes"):  # Counts, whose keys lack leading zeros without a width
        unpadded = getattr(entry, "memory_slots", None) is None and getattr(entry, "hex_raw", None)
        return dict(unpadded or entry)
    if isinstance(entry, Mapping) and isinstance(entry.get("data"), Mapping):
        return _experiment_table(entry, qubits)
    return None


def _experiment_table(experiment: Mapping[str, Any], qubits: int) -> dict[Any, Any]:
    """From an entry of `Result.to_dict()["results"]`."""
    header, counts = experiment.get("header"), experiment["data"].get("counts")
    width = header.get("memory_slots") if isinstance(header, Mapping) else None
    if width is not None and width != qubits:
        raise InputError(f"it measured {quoted(width)} bits, and the plan has {qubits} qubits")
    if experiment.get("success") is False or not isinstance(counts, Mapping):
        raise InputError("its Qiskit result failed or holds no counts")
    return dict(counts)


def _from_table(table: Mapping[Any, Any], qubits: int) -> Outcomes:
    numbers = _whole_numbers(table)
    counts: dict[str, int] = {}
    signs = set()
    for key, number in zip(table, numbers, strict=True):
        bits, sign = _bits(key, qubits)
        if bits in counts:
            raise InputError(f"the outcome {quoted(key)} is given twice")
        counts[bits] = number
        signs.add(sign)
    if len(signs) > 1:
        raise InputError("its outcomes mix hex keys, spaced and plain bit strings: use one kind")
    return Outcomes({bits: n for bits, n in counts.items() if n}, next(iter(signs), None))


def _whole_numbers(table: Mapping[Any, Any]) -> list[int]:
    table = {key: int(n) if _is_digits(n) else n for key, n in table.items()}
    values: Iterable[Any] = table.values()
    for key, value in table.items():
        real = isinstance(value, Real) and not isinstance(value, bool)
        if not real or not abs(value) <= MAX_SHOTS:
            raise InputError(
                f"the count of {quoted(key)} should be a whole number up to {MAX_SHOTS:,}, "
                f"not {quoted(value)}"
            )
    # A lone 1.0 is a certain outcome's probability, and not one shot.
    certain = sum(values) == 1 and not all(isinstance(value, Integral) for value in values)
    for key, value in table.items():
        if value != int(value) or (certain and value):
            raise InputError(
                f"{quoted(key)} has {value}: these are probabilities or weights, and the error bar "
                "needs whole counts of shots"
            )
    for key, value in table.items():
        if value < 0:
            raise InputError(f"{quoted(key)} has the negative count {value}")
    return [int(value) for value in values]


def _is_digits(value: object) -> bool:
    return isinstance(value, str) and value.isdecimal() and len(value) < 20


def _bits(key: Any, qubits: int) -> tuple[str, str | None]:
    if isinstance(key, tuple) and all(isinstance(bit, Integral) and bit in (0, 1) for bit in key):
        key = "".join(str(int(bit)) for bit in key)
    if not isinstance(key, str):
        raise InputError(f"the outcome {quoted(key)} shows no bit order: give it as a bit string")
    text = plain(key).strip()
    bits, sign = text.replace(" ", ""), "spaces" if " " in text else None
    if _HEX.fullmatch(text):
        bits, sign = format(int(text, 16), f"0{qubits}b"), "hex keys"
    if bits.strip("01"):
        raise InputError(f"the outcome {quoted(key)} is neither a bit string nor a hex key")
    if len(bits) != qubits:
        hint = " (a spreadsheet may have dropped leading zeros)" if len(bits) < qubits else ""
        raise InputError(
            f"the outcome {quoted(key)} has {len(bits)} bits, for {qubits} qubits{hint}"
        )
    return bits, sign


def _from_array(entry: Any, qubits: int) -> Outcomes:
    try:
        shots = np.asarray(entry)
    except (ValueError, TypeError):
        raise InputError(f"its shots differ in length: each should have {qubits} bits") from None
    if shots.ndim == 1 and shots.dtype.kind == "U":
        return _from_table(Counter(shots.tolist()), qubits)
    if shots.dtype.kind not in "biuf" or shots.ndim == 0:
        raise InputError(f"expected counts by bit string, or rows of bits, found {quoted(entry)}")
    if shots.ndim != 2 or shots.shape[1] != qubits:
        raise InputError(f"its array has shape {shots.shape}, and should be (shots, {qubits})")
    if not ((shots == 0) | (shots == 1)).all():
        raise InputError("its array may only hold 0 and 1: not probabilities or eigenvalues")
    if not len(shots):
        return Outcomes({}, None)
    words = pack(shots.astype(np.uint8))
    _, first, counts = np.unique(row_keys(words), return_index=True, return_counts=True)
    strings = unpack_strings(words[first], qubits)
    return Outcomes(dict(zip(strings, counts.tolist(), strict=True)), None, True)
