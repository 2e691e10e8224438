"""Cirq's operators."""

from collections.abc import Sequence
from typing import Any

from ..errors import InputError, require
from ..model.hamiltonian import Hamiltonian
from .labels import distinct, from_named_factors

_cirq = require("cirq", "cirq")


def to_hamiltonian(operator: Any, *, qubits: Sequence[Any] | None = None) -> Hamiltonian:
    """From a PauliSum or a PauliString. `qubits` defaults to the operator's own, sorted."""
    total = pauli_sum(operator)
    terms = [({q: str(p) for q, p in string.items()}, string.coefficient) for string in total]
    return from_named_factors(terms, qubit_order(total if qubits is None else qubits), "Cirq")


def pauli_sum(operator: Any) -> Any:
    if not isinstance(operator, _cirq.PauliSum | _cirq.PauliString):
        raise InputError(
            f"expected a Cirq PauliSum or PauliString, found {type(operator).__name__}"
        )
    if _cirq.is_parameterized(operator):
        raise InputError("the operator has unresolved parameters in its coefficients")
    return _cirq.PauliSum.wrap(operator)


def qubit_order(source: Any, count: int | None = None) -> list[Any]:
    if source is None:
        return list(_cirq.LineQubit.range(count))
    if isinstance(source, _cirq.PauliSum | _cirq.PauliString):
        source = sorted(source.qubits)
    order = distinct(source, "qubits", count)
    if not all(isinstance(qubit, _cirq.Qid) for qubit in order):
        raise InputError(f"qubits must be Cirq qubits, and these are {order}")
    return order


def joint_order(operators: Sequence[Any]) -> list[Any]:
    """The qubits of them all, sorted."""
    return sorted({qubit for operator in operators for qubit in pauli_sum(operator).qubits})
