"""Whatever a caller passes as one observable or as several."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..formats.hamiltonians import BUNDLED
from ..formats.observables import read_observables
from ..formats.text import located, quoted
from ..model.hamiltonian import Hamiltonian
from ..model.observables import Observables
from .sources import as_hamiltonian, sdk_of


def as_target(source: Any, spin_order: str | None = None) -> Hamiltonian | Observables:
    """Several come as a file of named ones, or as a mapping or a list of operators.

    Named observables are on qubits already, and are taken to be in the `spin_order`.
    """
    if isinstance(source, Observables):
        return source
    if isinstance(source, str | os.PathLike):
        return read_observables(source) or as_hamiltonian(source, spin_order)
    if isinstance(source, Mapping) and not sdk_of(source) and _are_operators(source.values()):
        return _named({str(name): operator for name, operator in source.items()}, spin_order)
    if isinstance(source, list | tuple) and _are_operators(source):
        return _named(dict(zip(names_for(source), source, strict=True)), spin_order)
    return as_hamiltonian(source, spin_order)


def names_for(sources: Sequence[Any]) -> list[str]:
    """Files go by their stems, and anything else by its position."""
    names = [
        Path(source).name.partition(".")[0] if isinstance(source, str | os.PathLike) else str(at)
        for at, source in enumerate(sources)
    ]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"two observables have the name {twice[0]!r}")
    return names


def _are_operators(values: Iterable[Any]) -> bool:
    """As against the coefficients, or the (label, coefficient) pairs, of one operator."""

    def is_operator(value: Any) -> bool:
        if isinstance(value, str):
            return value in BUNDLED or os.path.exists(value)
        if isinstance(value, list | tuple):
            return bool(value) and isinstance(value[0], list | tuple)
        is_sdk_operator = bool(sdk_of(value)) and not hasattr(value, "__complex__")
        return isinstance(value, Hamiltonian | Mapping | os.PathLike) or is_sdk_operator

    return any(map(is_operator, values))


def _named(sources: Mapping[str, Any], spin_order: str | None) -> Observables:
    operators: dict[str, Hamiltonian] = {}
    convert = _converter(list(sources.values()), spin_order)
    for name, source in sources.items():
        with located(f"observable {quoted(name)}"):
            found = convert(source)
        parts = found if isinstance(found, Observables) else {name: found}
        if twice := operators.keys() & parts.keys():
            raise InputError(f"two observables have the name {min(twice)!r}")
        operators |= parts
    # An OpenFermion operator is only as wide as its last factor.
    width = max(operator.qubits for operator in operators.values())
    for name, source in sources.items():
        if sdk_of(source) == "openfermion":
            operators[name] = operators[name].widened(width)
    return Observables.of(operators)


def _converter(
    sources: Sequence[Any], spin_order: str | None
) -> Callable[[Any], Hamiltonian | Observables]:
    """PennyLane and Cirq name their qubits, so their operators share one order of them all."""
    sdks = {sdk_of(source) for source in sources}
    if sdks == {"pennylane"}:
        from . import pennylane

        return partial(pennylane.to_hamiltonian, wires=pennylane.joint_order(sources))
    if sdks == {"cirq"}:
        from . import cirq

        return partial(cirq.to_hamiltonian, qubits=cirq.joint_order(sources))

    def converted(source: Any) -> Hamiltonian | Observables:
        return source if isinstance(source, Hamiltonian) else as_target(source, spin_order)

    return converted
