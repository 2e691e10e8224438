"""Basis changes in Qiskit, placed on the qubits where a transpiled circuit leaves its state."""

import threading
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from ..errors import InputError, require
from ..execution.exporting import barrier_places
from ..execution.jobs import Setting
from ..model.circuit import Circuit
from ._demands import KEPT_SETTINGS

qiskit = require("qiskit", "qiskit")
REGISTER = "shotcert"


class Program(NamedTuple):
    """`whole` is `state` and then `ending`. With no `state`, a device may twirl all of it."""

    whole: Any
    values: Any = None
    state: Any = None
    ending: Any = None


def basis_change(change: Circuit, places: Sequence[int], width: int, guarded: bool = False) -> Any:
    """`guarded` adds the barriers that keep a compiler from cancelling a probe's gates."""
    circuit = qiskit.QuantumCircuit(width)
    for gate, after_barrier in zip(change.gates(), barrier_places(change), strict=True):
        if guarded and after_barrier:
            circuit.barrier(list(places))
        add = getattr(circuit, "sdg" if gate.name == "S_DAG" else gate.name.lower())
        angles = [] if gate.angle is None else [gate.angle]
        add(*angles, *(places[qubit] for qubit in gate.qubits))
    return circuit


def backend_of(backend: Any, sampler: Any) -> tuple[Any, Any]:
    """The given backend, or else the sampler's own if it names one; and its target."""
    if backend is None:
        own = getattr(sampler, "backend", None)
        own = own() if callable(own) else own
        return own, getattr(own, "target", None)
    if not isinstance(target := getattr(backend, "target", backend), qiskit.transpiler.Target):
        raise InputError(f"backend must be a BackendV2 or a Target, not {type(backend).__name__}")
    return backend, target


def places_of(circuit: Any, read: set[int]) -> tuple[int, ...]:
    """Where the qubits of the circuit as written end up, then any ancilla that is read."""
    if circuit.layout is None:
        return tuple(range(circuit.num_qubits))
    places = circuit.layout.final_index_layout(filter_ancillas=True)
    return (*places, *sorted(read - set(places)))


class Compiler:
    """Basis changes with their measurements, in a target's gates. Each is compiled once."""

    def __init__(self, target: Any) -> None:
        self.target = target
        self.ending = lru_cache(KEPT_SETTINGS)(self._ending)
        self._managers: dict[int, Any] = {}
        self._lock = threading.Lock()  # a pass manager runs one circuit at a time

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return Compiler, (self.target,)

    def probing(self, places: tuple[int, ...], setting: Setting) -> Program:
        """A probe's circuit has no state before it, and no parameters."""
        return Program(self.ending(setting, places, False, True))

    def check_width(self, places: Sequence[int]) -> None:
        size, width = getattr(self.target, "num_qubits", None), max(places) + 1
        if size and width > size:
            raise InputError(f"the circuit has {width} qubits and the backend has {size}")

    def _ending(
        self, setting: Setting, places: tuple[int, ...], may_route: bool, guarded: bool = False
    ) -> Any:
        width = max(places) + 1
        circuit = basis_change(setting.circuit, places, width, guarded)
        circuit.add_register(qiskit.ClassicalRegister(len(setting.qubits), REGISTER))
        circuit.measure([places[qubit] for qubit in setting.qubits], circuit.clbits)
        if self.target is None:
            return circuit
        if not may_route:
            self._check_edges({(places[a], places[b]) for a, b in setting.circuit.pairs})
        with self._lock:
            if width not in self._managers:
                # The state is in place, so the layout is fixed. Measurements follow any routing.
                self._managers[width] = qiskit.transpiler.generate_preset_pass_manager(
                    optimization_level=1,
                    target=self.target,
                    initial_layout=list(range(width)),
                    seed_transpiler=0,
                    qubits_initially_zero=False,
                )
            return self._managers[width].run(circuit)

    def _check_edges(self, pairs: Iterable[tuple[int, int]]) -> None:
        """Routing would add gates whose noise the plan does not undo."""
        qargs = self.target.qargs
        if qargs is None or None in qargs:
            return
        for a, b in pairs:
            if (a, b) not in qargs and (b, a) not in qargs:
                raise InputError(
                    f"the device that was given joins qubits {a} and {b}, and the backend does "
                    "not: list the backend's edges in it, or leave it out"
                )


def expected_noise(circuit: Any, target: Any) -> float:
    """The chance of a fault in the circuit, by the errors that the target reports for its gates."""
    quiet = 1.0
    for step in circuit.data:
        if step.name in target:
            qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
            quiet *= 1 - (getattr(target[step.name].get(qubits), "error", None) or 0.0)
    return 1 - quiet


def joined(circuit: Any, ending: Any) -> Any:
    whole = circuit.copy()
    if (missing := ending.num_qubits - whole.num_qubits) > 0:
        whole.add_register(qiskit.QuantumRegister(missing, f"{REGISTER}_spare"))
    whole.add_register(register := qiskit.ClassicalRegister(ending.num_clbits, REGISTER))
    whole.compose(ending, range(ending.num_qubits), register[:], inplace=True)
    return whole


def described(circuit: Any) -> list[Any]:
    """All that it does, as plain data that is the same in every process."""

    def plain(value: Any) -> Any:
        if isinstance(value, qiskit.QuantumCircuit):
            return described(value)
        return value.tolist() if hasattr(value, "tolist") else str(value)

    steps = []
    for step in circuit.data:
        bits = [circuit.find_bit(bit).index for bit in (*step.qubits, *step.clbits)]
        is_custom = not (step.is_standard_gate() or step.name == "unitary")
        inner = getattr(step.operation, "definition", None) if is_custom else None
        steps.append((step.name, bits, [plain(value) for value in (*step.params, inner)]))
    return steps
