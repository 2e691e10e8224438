"""PennyLane's operators."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

from ..errors import InputError, require
from ..model.hamiltonian import Hamiltonian
from .labels import distinct, from_named_factors

_qml = require("pennylane", "pennylane")
_OPERATORS = (_qml.operation.Operator, _qml.pauli.PauliSentence, _qml.pauli.PauliWord)
_MATRIX_WIRES = 8  # the widest matrix that is expanded in Pauli strings


def to_hamiltonian(operator: Any, *, wires: Sequence[Any] | None = None) -> Hamiltonian:
    """From an operator, a PauliSentence or a PauliWord.

    `wires` defaults to the operator's own: sorted if all are integers, else as in `operator.wires`.
    """
    if not isinstance(operator, _OPERATORS):
        raise InputError(f"expected a PennyLane operator, found {type(operator).__name__}")
    if any(map(_is_traced, getattr(operator, "data", ()))):
        raise InputError("the observable's coefficients must be constants, not traced or trained")
    with _qml.QueuingManager.stop_recording():
        terms = list(_sentence(operator).items())
    return from_named_factors(terms, wire_order(operator if wires is None else wires), "PennyLane")


def _is_traced(value: Any) -> bool:
    # Autograd marks every tensor as trainable, so there only a running trace counts.
    if _qml.math.get_interface(value) == "autograd":
        return bool(_qml.math.in_backprop(value))
    return bool(_qml.math.is_abstract(value) or _qml.math.requires_grad(value))


def _sentence(operator: Any) -> Any:
    if (sentence := operator.pauli_rep) is not None:
        return sentence
    if isinstance(operator, _qml.ops.Sum):
        return sum(map(_sentence, operator.operands), _qml.pauli.PauliSentence())
    if len(operator.wires) > _MATRIX_WIRES or not operator.has_matrix:
        raise InputError(
            f"{operator.name} is neither a sum of Paulis nor a matrix on at most "
            f"{_MATRIX_WIRES} wires"
        )
    return _qml.pauli_decompose(
        operator.matrix(), wire_order=operator.wires, pauli=True, check_hermitian=False
    )


def wire_order(source: Any, count: int | None = None) -> list[Any]:
    if source is None:
        return list(range(count or 0))
    if isinstance(source, _OPERATORS):
        source = list(source.wires)
        if all(isinstance(wire, Integral) for wire in source):
            source.sort()
    return distinct(source, "wires", count)


def joint_order(operators: Sequence[Any]) -> list[Any]:
    """The wires of them all, ordered as those of one operator are."""
    wires = list(dict.fromkeys(wire for operator in operators for wire in operator.wires))
    return sorted(wires) if all(isinstance(wire, Integral) for wire in wires) else wires
