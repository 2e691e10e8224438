"""Whatever a caller passes as a Hamiltonian or a state, in shotcert's own terms."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats.hamiltonians import read_hamiltonian
from ..formats.states import read_state
from ..model.hamiltonian import Hamiltonian
from ..model.mps import KnownState
from ..model.state import State

_SDKS = ("qiskit", "pennylane", "cirq", "openfermion")


def sdk_of(source: Any) -> str | None:
    """The SDK that defines the object's class or a base of it. Nothing is imported to find out."""
    packages = (kind.__module__.partition(".")[0] for kind in type(source).__mro__)
    return next((package for package in packages if package in _SDKS), None)


def as_hamiltonian(source: Any) -> Hamiltonian:
    """From a file or bundled name, labels with coefficients, or an SDK's operator."""
    if isinstance(source, Hamiltonian):
        return source
    if isinstance(source, str | os.PathLike):
        return read_hamiltonian(source)
    if sdk := sdk_of(source):  # before Mapping, as PennyLane's PauliSentence is one
        return _from_sdk_operator(sdk, source)
    if isinstance(source, Mapping):
        return Hamiltonian.from_terms(source)
    if isinstance(source, list | tuple) and all(
        isinstance(t, list | tuple) and len(t) == 2 for t in source
    ):
        return Hamiltonian.from_terms(source)
    raise InputError(f"cannot read a Hamiltonian from a {type(source).__name__}")


def _from_sdk_operator(sdk: str, operator: Any) -> Hamiltonian:
    if sdk == "qiskit":
        from . import qiskit

        return qiskit.to_hamiltonian(operator)
    if sdk == "pennylane":
        from . import pennylane

        return pennylane.to_hamiltonian(operator)
    if sdk == "cirq":
        from . import cirq

        return cirq.to_hamiltonian(operator)
    from . import openfermion

    return openfermion.to_hamiltonian(operator)


def as_state(source: Any, qubits: int) -> KnownState:
    """From a file, a vector or density matrix, amplitudes by bit string, or a Qiskit state."""
    if isinstance(source, KnownState):
        state = source
    elif isinstance(source, str | os.PathLike):
        state = read_state(source)
    elif sdk_of(source) == "qiskit":
        from .qiskit import to_state

        state = to_state(source)
    elif isinstance(source, Mapping):
        state = State.from_determinants(source)
    else:
        state = State.from_array(np.asarray(source))
    if state.qubits != qubits:
        raise InputError(f"the state has {state.qubits} qubits and the Hamiltonian has {qubits}")
    return state
