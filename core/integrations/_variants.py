"""The variants of a user's circuit that cures run: its twin, folded gates, and twirled copies."""

import zlib
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..execution.jobs import Setting
from ..execution.noiseless.gates import Unitary, is_clifford, local_paulis, transfer
from ..execution.noiseless.recipe import Variant
from ..execution.recording import digest

# Quarter turns make most rotations Clifford. Controlled ones and excitations need wider steps.
_STEPS = np.pi * np.array([0.5, 1, 2, 4])
_EQUAL = 1e-9


class Native:
    """A circuit with all its angles given, as a flat list of an SDK's operations.

    `places` are the numbers of the observed qubits. Each SDK fills in the first six methods.
    """

    operations: Sequence[Any]
    places: Sequence[int]
    obstacle: str | None = None  # why the gates do not tell the ideal state, to follow "since"
    has_channels = False

    def unitary(self, operation: Any) -> Unitary | None:
        """None for what is no gate."""
        raise NotImplementedError

    def rounded(self, operation: Any, step: float) -> Any:
        """With each angle moved to the nearest multiple of the step."""
        raise NotImplementedError

    def inverse(self, operation: Any) -> Any:
        raise NotImplementedError

    def pauli(self, operation: Any, place: int, code: int) -> list[Any]:
        """X, Z or Y for the codes 1 to 3, on one of an operation's qubits."""
        raise NotImplementedError

    def fence(self, operation: Any) -> list[Any]:
        """What keeps a compiler from cancelling an operation against the next."""
        raise NotImplementedError

    def program(self, replacements: Sequence[Sequence[Any]]) -> Callable[[Setting], Any]:
        """How to run a setting after the circuit that has these in place of its operations."""
        raise NotImplementedError

    @cached_property
    def unitaries(self) -> list[Unitary | None]:
        return list(map(self.unitary, self.operations))

    @property
    def gates(self) -> list[Unitary]:
        return [gate for gate in self.unitaries if gate is not None]


class Edited:
    """The circuit itself, or with `is_twin` the same gates at the nearest Clifford angles."""

    def __init__(self, native: Native, is_twin: bool) -> None:
        self._native, self._steps = (
            native,
            list(zip(native.operations, native.unitaries, strict=True)),
        )
        self._programs: dict[tuple[int, int | None], Callable[[Setting], Any]] = {}
        if is_twin:
            self._steps = [self._nearest(*step) for step in self._steps]
        self.gates = [gate for _, gate in self._steps if gate is not None]

    @cached_property
    def key(self) -> str:
        return digest([(qubits, np.round(m, 9).tobytes()) for m, qubits, _ in self.gates])

    def program(self, variant: Variant, draw: int | None) -> Callable[[Setting], Any]:
        """With a `draw`, its Clifford two-qubit gates are twirled, alike in circuit and twin."""
        if (key := (variant.fold, draw)) not in self._programs:
            replacements = [
                self._replaced(operation, gate, variant.fold, None if draw is None else (draw, at))
                for at, (operation, gate) in enumerate(self._steps)
            ]
            self._programs[key] = self._native.program(replacements)
        return self._programs[key]

    def _nearest(self, operation: Any, gate: Unitary | None) -> tuple[Any, Unitary | None]:
        if gate is not None:
            for step in _STEPS.tolist():
                found = self._native.unitary(moved := self._native.rounded(operation, step))
                if found is not None and is_clifford(found.matrix):
                    return moved, found
        return operation, gate

    def _replaced(
        self, operation: Any, gate: Unitary | None, fold: int, seed: tuple[int, int] | None
    ) -> list[Any]:
        if gate is None or len(gate.qubits) == 1:
            return [operation]
        found = []
        for turn in range(fold):
            own = self._undoing(operation, gate) if turn % 2 else [operation]
            if seed is not None and len(gate.qubits) == 2 and is_clifford(gate.matrix):
                after = zlib.crc32(digest(seed, turn).encode()) % 16
                table = transfer(gate.matrix).T if turn % 2 else transfer(gate.matrix)
                before = int(np.abs(table[after]).argmax())
                own = [*self._paulis(operation, before), *own, *self._paulis(operation, after)]
            found += [*own, *self._native.fence(operation)]
        return found

    def _undoing(self, operation: Any, gate: Unitary) -> list[Any]:
        """The gate between Paulis where that undoes it, since its inverse may not be native."""
        strings, matrix = local_paulis(len(gate.qubits)), gate.matrix
        traces = np.abs(np.trace(strings @ matrix @ strings @ matrix, axis1=1, axis2=2))
        if not (undoes := traces > len(matrix) - _EQUAL).any():
            return [self._native.inverse(operation)]
        around = self._paulis(operation, int(np.argmax(undoes)))
        return [*around, operation, *around]

    def _paulis(self, operation: Any, number: int) -> list[Any]:
        codes = ((at, number >> 2 * at & 3) for at in range((number.bit_length() + 1) // 2))
        return [
            own for at, code in codes if code for own in self._native.pauli(operation, at, code)
        ]
