"""The device file."""

import json
import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, unknown_name
from ..model.device import Device, Edge, Uncertainty
from .documents import check_version, parse_document, refuse_other_format
from .files import PathLike, write_file
from .text import located, quoted, read_text

log = logging.getLogger("shotcert")

FORMAT = "shotcert-device"
VERSION = 1

_KEYS = (
    "format",
    "version",
    "readout",
    "gates",
    "readout_uncertainty",
    "gate_uncertainty",
    "layout",
)
_LABELS = ("name", "description", "comment", "notes", "date", "backend")  # for people to read


def read_device(path: PathLike) -> Device:
    text = read_text(path)
    with located(path):
        document = parse_document(text)
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            refuse_other_format(document, "a device")
            raise InputError(f'this is not a device: it needs "format": "{FORMAT}"')
        return device_of(document)


def write_device(device: Device, path: PathLike) -> None:
    document = {"format": FORMAT, "version": VERSION, **device_fields(device)}
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
    write_file(path, "{\n" + ",\n".join(lines) + "\n}\n")


def device_fields(device: Device) -> dict[str, Any]:
    """The keys that hold the device itself, here and inside a plan."""

    def rows(rates: Mapping[Edge, float]) -> list[list[float]]:
        return [[a, b, float(rate)] for (a, b), rate in sorted(rates.items())]

    gates = rows(device.gates) if isinstance(device.gates, Mapping) else float(device.gates)
    fields = {"readout": np.asarray(device.readout, float).tolist(), "gates": gates}
    if device.uncertainty is not None:
        fields["readout_uncertainty"] = device.uncertainty.readout.tolist()
        fields["gate_uncertainty"] = rows(device.uncertainty.gates)
    if device.layout is not None:
        fields["layout"] = list(device.layout)
    return fields


def device_of(document: Mapping[str, Any]) -> Device:
    check_version(document.get("version", VERSION), VERSION)
    for key in document:
        if key not in (*_KEYS, *_LABELS):
            raise unknown_name("key", str(key), (*_KEYS, *_LABELS))
    if missing := [key for key in ("readout", "gates") if key not in document]:
        raise InputError(f'the device has no "{missing[0]}": give 0 for no error')
    device = _rates(document["readout"], document["gates"])
    return Device(
        device.readout, device.gates, _uncertainty(document, device), _layout(document, device)
    )


def _rates(readout: Any, gates: Any) -> Device:
    if isinstance(readout, str) or (isinstance(readout, list) and not readout):
        raise InputError(
            f"the readout must be a chance, or one or two for each qubit, not {quoted(readout)}"
        )
    if isinstance(readout, list):
        for qubit, pair in enumerate(readout):
            if isinstance(pair, list) and any(isinstance(p, list) for p in pair):
                raise InputError(
                    f"the readout of qubit {qubit} must be the chances of 0→1 and of 1→0, "
                    f"not {quoted(pair)}"
                )
        if len(readout) == 2 and not isinstance(readout[0], list) and readout[0] != readout[1]:
            log.warning("the readout %s is taken as one chance for each of two qubits", readout)
    return Device(readout, _by_edge(gates) if isinstance(gates, list) else _scalar(gates))


def _scalar(gates: Any) -> Any:
    if isinstance(gates, dict):
        raise InputError('"gates" must be one error, or a list of [qubit, qubit, error]')
    return gates


def _by_edge(rows: list[Any]) -> dict[Edge, float]:
    gates: dict[Edge, float] = {}
    for row in rows:
        is_triple = isinstance(row, list | tuple) and len(row) == 3
        if not is_triple or not all(map(_is_whole, row[:2])):
            raise InputError(f"a gate must be [qubit, qubit, error], not {quoted(row)}")
        pair = int(row[0]), int(row[1])
        if pair in gates and gates[pair] != row[2]:
            raise InputError(f"the gate on {list(pair)} is given two different errors")
        gates[pair] = row[2]
    if uneven := [(a, b) for (a, b), error in gates.items() if gates.get((b, a), error) != error]:
        log.warning(
            "the two directions of %s differ: each edge takes its larger working error",
            list(uneven[0]),
        )
    return gates


def _is_whole(value: Any) -> bool:
    return type(value) is int or (type(value) is float and value.is_integer())


def _uncertainty(document: Mapping[str, Any], device: Device) -> Uncertainty | None:
    if "readout_uncertainty" not in document and "gate_uncertainty" not in document:
        return None
    with located("the uncertainty"):
        errors = _rates(
            document.get("readout_uncertainty", 0), document.get("gate_uncertainty", [])
        )
        if not device.flips.ndim or errors.flips.shape not in ((), device.flips.shape):
            raise InputError("it needs a readout, and its uncertainty, for each qubit")
        if not isinstance(errors.gates, Mapping) or not all(
            pair in device.listed_edges for pair in errors.gates
        ):
            raise InputError('"gate_uncertainty" must list edges that "gates" lists')
    return Uncertainty(errors.for_qubits(len(device.flips)).flips, errors.gates)


def _layout(document: Mapping[str, Any], device: Device) -> tuple[int, ...] | None:
    if (layout := document.get("layout")) is None:
        return None
    whole = isinstance(layout, list) and all(_is_whole(qubit) and qubit >= 0 for qubit in layout)
    if not whole or len(set(layout)) != len(layout) or len(layout) != device.qubits:
        raise InputError('"layout" must give a different qubit number for each qubit')
    return tuple(map(int, layout))
