"""Whatever a caller passes as a device, in shotcert's own terms."""

import os
from collections.abc import Iterator, Mapping
from typing import Any, Protocol, runtime_checkable

from ..errors import InputError
from ..formats.devices import device_of, read_device
from ..model.device import Device
from .sources import sdk_of

_BEAM = 2000  # chains kept at each length
_GATES_PER_EDGE = 4  # about how often a basis change uses an edge, against one readout a qubit
_BRANCH_LOSS = 0.02  # for each step back along the chain: about what routing past it costs
_WORST_LOSS = 1e6  # stands for a missing edge, so that layouts can still be ranked


@runtime_checkable
class _HoldsDevice(Protocol):
    """What `fit_device` returns, which lives in a layer above this one."""

    @property
    def device(self) -> Device: ...

    @property
    def misfits(self) -> tuple[str, ...]: ...


def as_device(source: Any) -> Device:
    """From a file, its content, a Qiskit backend or target, or Cirq's noise properties."""
    if isinstance(source, Device):
        return source
    if isinstance(source, _HoldsDevice):
        return source.device
    if isinstance(source, str | os.PathLike):
        return read_device(source)
    if sdk_of(source) == "qiskit":
        from . import qiskit_devices

        return qiskit_devices.to_device(source)
    if sdk_of(source) == "cirq":
        from . import cirq_devices

        return cirq_devices.to_device(source)
    if isinstance(source, Mapping):
        return device_of(source)
    raise InputError(f"cannot read a device from a {type(source).__name__}")


def placed_device(source: Any, qubits: int, layout: Any = None) -> Device:
    """The device under an operator's qubits. An SDK's larger device is laid out unasked."""
    device = as_device(source)
    if layout is None and sdk_of(source) and (device.qubits or 0) > qubits:
        layout = "auto"
    if layout is None:
        return device.for_qubits(qubits)
    if (device.qubits or qubits) < qubits:
        raise InputError(f"the device has {device.qubits} qubits and the operator has {qubits}")
    if isinstance(layout, str):
        layout = best_layout(device, qubits)
    elif device.layout:  # a part of a larger device, whose numbers the layout uses
        if absent := [qubit for qubit in layout if qubit not in device.layout]:
            held = ", ".join(map(str, device.layout))
            raise InputError(f"the device holds the qubits {held}, and not qubit {absent[0]}")
        layout = [device.layout.index(qubit) for qubit in layout]
    if len(layout) != qubits:
        raise InputError(f"the layout names {len(layout)} qubits and the operator has {qubits}")
    return device.restricted(layout)


def best_layout(device: Device, count: int) -> list[int]:
    """Working qubits with small errors, in a chain as far as a beam search finds one."""
    whole = device.for_qubits(device.qubits or count)
    losses = whole.flips.sum(axis=1)
    working = sorted(set(range(len(losses))) - set(whole.dead_qubits), key=lambda q: losses[q])
    if len(working) < count:
        raise InputError(f"the device has {len(working)} working qubits, and {count} are needed")
    if whole.coupling is None:
        return sorted(working[:count])
    neighbours: dict[int, list[int]] = {qubit: [] for qubit in working}
    for a, b in whole.working_edges():
        if a in neighbours and b in neighbours:
            neighbours[a].append(b)
            neighbours[b].append(a)

    def extensions(chain: tuple[int, ...]) -> Iterator[tuple[float, int]]:
        """From the end if it can go on, else from the nearest branch, else from anywhere."""
        for back, qubit in enumerate(reversed(chain)):
            if free := [other for other in neighbours[qubit] if other not in chain]:
                for other in free:
                    gate = _GATES_PER_EDGE * whole.gate_error(qubit, other)
                    yield losses[other] + gate + back * _BRANCH_LOSS, other
                return
        yield _WORST_LOSS, next(qubit for qubit in working if qubit not in chain)

    beam: list[tuple[float, tuple[int, ...]]] = [(losses[qubit], (qubit,)) for qubit in working]
    for _ in range(count - 1):
        grown = (
            (loss + more, (*chain, q)) for loss, chain in beam for more, q in extensions(chain)
        )
        beam = sorted(grown)[:_BEAM]
    return list(min(beam)[1])
