"""The circuits that would give a wrong value in silence, or fail once shots have been paid for."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ..errors import InputError, require
from ._qiskit_samplers import innermost, is_ibm, simulates_any_gate

qiskit = require("qiskit", "qiskit")
_IDLE = ("delay", "id")
_SIMULATED = ("measure", "reset", "initialize", "unitary", "kraus", "quantum_channel", "delay")
_MOST_QUBITS = 28  # of a state vector, which then takes 4 GB


def _parts(circuit: Any, places: Sequence[int]) -> Iterator[tuple[Any, tuple[int, ...]]]:
    """Each instruction and its qubits. Whatever may hide a measurement or a reset is opened."""
    numbers = dict(zip(circuit.qubits, places, strict=True))
    for step in circuit.data:
        qubits, inner = tuple(numbers[qubit] for qubit in step.qubits), None
        if step.name == "box":
            inner = step.operation.body
        elif not (step.is_standard_gate() or isinstance(step.operation, qiskit.circuit.Gate)):
            inner = getattr(step.operation, "definition", None)
        yield from [(step, qubits)] if inner is None else _parts(inner, qubits)


def check_unmeasured(circuit: Any, read: Iterable[int]) -> None:
    """A final measurement would collapse the state."""
    last: dict[int, str] = {}
    for step, qubits in _parts(circuit, range(circuit.num_qubits)) if circuit.num_clbits else ():
        if step.name not in _IDLE and not step.is_directive():
            last |= dict.fromkeys(qubits, step.name)
    for place in read:
        if last.get(place, "").startswith("measure"):
            raise InputError(
                f"the circuit ends by measuring qubit {place}, which the observable acts on: "
                "call remove_final_measurements() first, before any scheduling"
            )


def check_runnable(circuit: Any, sampler: Any, target: Any, is_probed: bool) -> None:
    """A probe runs first, and its rates are those of the qubits that the circuit names."""
    if target is None or not (is_probed or is_ibm(innermost(sampler))):
        return
    is_lenient = simulates_any_gate(sampler)
    if isinstance(innermost(sampler), qiskit.primitives.StatevectorSampler):
        return
    for step in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        is_simulated = step.is_standard_gate() or step.is_control_flow() or step.name in _SIMULATED
        if step.is_directive() or (is_lenient and is_simulated):
            continue
        if not target.instruction_supported(step.name, qubits):
            raise InputError(
                f"the backend cannot run {step.name} on the qubits {list(qubits)}: transpile the "
                "circuit for it, and give the observable its layout by apply_layout"
            )


def for_sampler(circuit: Any, sampler: Any) -> Any:
    """StatevectorSampler draws a reset's outcome once a circuit, so a spare qubit takes it away."""
    if not isinstance(innermost(sampler), qiskit.primitives.StatevectorSampler):
        return circuit
    parts, used, needed = list(_parts(circuit, range(circuit.num_qubits))), set[int](), []
    for step, qubits in parts:
        needed.append(step.name == "reset" and qubits[0] in used)
        used = used - {*qubits} if step.name == "reset" else used | {*qubits}
    if not any(needed) or any(step.clbits for step, _ in parts):  # it refuses those itself
        return circuit
    if circuit.num_qubits + sum(needed) > _MOST_QUBITS:
        raise InputError(
            f"StatevectorSampler gives every shot the same outcome of a reset, and {sum(needed)} "
            "resets are too many to work around: use Aer's sampler"
        )
    pure = circuit.copy_empty_like()
    pure.add_register(spares := qiskit.QuantumRegister(sum(needed), "shotcert_reset"))
    unused = list(spares)
    for (step, qubits), is_needed in zip(parts, needed, strict=True):
        if is_needed:
            pure.swap(qubits[0], unused.pop())
        else:
            pure.append(step.operation, qubits)
    return pure
