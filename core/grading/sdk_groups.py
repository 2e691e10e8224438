"""Groups as Python objects: plain lists, and what Qiskit's and PennyLane's grouping returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from ..adapters.sources import as_hamiltonian, sdk_of
from ..errors import InputError
from ..formats.groups import Group, listed_groups, parse_group, with_shots
from ..formats.text import located
from ..model.hamiltonian import Hamiltonian


def python_groups(given: Any, source: Any, qubits: int) -> list[Group]:
    """`source` is the Hamiltonian as the user passed it, which wires and indices refer to."""
    groups, shots = listed_groups(given)
    reader = _Reader(source if sdk_of(source) == "pennylane" else None, qubits)
    if _has_coefficients_apart(groups):
        if [len(part) for part in groups[0]] != [len(part) for part in groups[1]]:
            raise InputError("the groups and their coefficients differ in length")
        pairs = enumerate(zip(*groups, strict=True))
        found = [reader.scaled(terms, values, f"group {at}") for at, (terms, values) in pairs]
    else:
        found = [reader.group(group, f"group {at}") for at, group in enumerate(groups)]
    return with_shots(found, shots)


def _has_coefficients_apart(groups: Sequence[Any]) -> bool:
    """As from `group_observables(observables, coefficients)`."""
    try:
        return len(groups) == 2 and bool(sdk_of(groups[0][0][0])) and np.ndim(groups[1][0]) == 1
    except (TypeError, LookupError, ValueError):
        return False


@dataclass(frozen=True)
class _Reader:
    pennylane_operator: Any
    qubits: int

    def group(self, group: Any, place: str) -> Group:
        if type(group).__name__ == "PauliList":
            group = list(group)
        if sdk_of(group) or isinstance(group, Hamiltonian):
            with located(place):
                terms = self._terms(group)
            return parse_group(terms, place)
        if isinstance(group, np.ndarray) and group.ndim:
            group = group.tolist()
        if not isinstance(group, list | tuple):
            return parse_group(group, place)
        with located(place):
            members = self._indexed(group) if all(map(_is_index, group)) and group else group
            entries: list[Any] = []
            for member in members:
                entries += self._terms(member) if sdk_of(member) else [member]
        return parse_group(entries, place)

    def scaled(self, operators: Any, coefficients: Any, place: str) -> Group:
        with located(place):
            parts = [self._terms(operator) for operator in operators]
        pairs = [
            (label, coefficient)
            for part, coefficient in zip(parts, coefficients, strict=True)
            for label in part
        ]
        group = parse_group(pairs, place)
        factors = [factor for part in parts for factor in part.values()]
        weights = [w * factor for w, factor in zip(group.weights or (), factors, strict=True)]
        return replace(group, weights=weights)

    def _indexed(self, indices: Sequence[int]) -> list[Any]:
        if not hasattr(self.pennylane_operator, "grouping_indices"):
            raise InputError("indices need the PennyLane sum that they refer to as the Hamiltonian")
        operators = self.pennylane_operator.terms()[1]
        if outside := [index for index in indices if not 0 <= index < len(operators)]:
            raise InputError(f"the index {outside[0]} is outside the {len(operators):,} terms")
        return [operators[index] for index in indices]

    def _terms(self, operator: Any) -> dict[str, float]:
        if sdk_of(operator) == "pennylane":
            from ..adapters.pennylane import to_hamiltonian

            # One term does not show the wires of the whole.
            whole = self.pennylane_operator
            operator = to_hamiltonian(
                operator, wires=range(self.qubits) if whole is None else whole
            )
        found = as_hamiltonian(operator)
        terms = found.terms()
        if not found.constant:
            del terms["I" * found.qubits]
        return terms


def _is_index(member: Any) -> bool:
    return isinstance(member, Integral) and not isinstance(member, bool)
