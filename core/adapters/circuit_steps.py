"""A circuit of any SDK as a list of steps, cut down to those that shape the observed state."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

from ..model.arrays import Array


class NoState(Exception):
    """Why a circuit has no model, as words that follow "since"."""


class Kind(Enum):
    GATE = auto()
    NOISE = auto()
    MEASUREMENT = auto()  # whose result nothing reads
    RESET = auto()
    PREPARATION = auto()  # of fresh qubits; the operation is their state vector


@dataclass(frozen=True)
class Step:
    kind: Kind
    operation: Any
    qubits: tuple[Any, ...]


@dataclass(frozen=True)
class Simulator:
    """What an SDK does for us. Everywhere, the first qubit is the most significant.

    `evolve` takes a vector or a density matrix through steps on the qubits 0, 1, ..., and
    `matrices` gives a step's Kraus operators, which for a gate is its one unitary.
    """

    evolve: Callable[[Array, Iterable[Step]], Array]
    matrices: Callable[[Step], Sequence[Array]]


def essential(steps: Iterable[Step], observed: Sequence[Hashable]) -> tuple[list[Step], int]:
    """The steps that matter and their number of qubits, numbered with the observed ones first."""
    touched: set[Hashable] = set()
    begun = []
    for step in steps:
        is_fresh = touched.isdisjoint(step.qubits)
        if step.kind is Kind.PREPARATION and not is_fresh:
            raise NoState("it loads a state vector into qubits that are in use")
        if not (is_fresh and step.kind in (Kind.RESET, Kind.MEASUREMENT)):
            touched.update(step.qubits)
            begun.append(step)
    numbers = {qubit: number for number, qubit in enumerate(observed)}
    used_later: set[Hashable] = set()
    kept = []
    for step in reversed(begun):
        is_final = step.kind is Kind.MEASUREMENT and used_later.isdisjoint(step.qubits)
        if not is_final and any(qubit in numbers for qubit in step.qubits):
            used_later.update(step.qubits)
            qubits = tuple(numbers.setdefault(qubit, len(numbers)) for qubit in step.qubits)
            kept.append(replace(step, qubits=qubits))
    return kept[::-1], len(numbers)
