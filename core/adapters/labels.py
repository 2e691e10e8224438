"""Between an SDK's named qubits and a plan's positions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..errors import InputError
from ..model.hamiltonian import Hamiltonian
from .projectors import Term, expanded

NamedTerm = tuple[Mapping[Any, str], Any]


def distinct(names: Iterable[Any], what: str, count: int | None = None) -> list[Any]:
    """The names as a list, checked for repeats and against the `count` of a plan's qubits."""
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise InputError(f"{what} must be a sequence, not {names!r}")
    listed = list(names)
    if len(set(listed)) < len(listed):
        raise InputError(f"{what} must be distinct, and these are {listed}")
    if count is not None and len(listed) != count:
        raise InputError(f"{count} {what} are needed, and {len(listed)} were given")
    return listed


def from_named_factors(terms: Iterable[NamedTerm], order: Sequence[Any], sdk: str) -> Hamiltonian:
    note = f"from a {sdk} operator, with qubits in the order {', '.join(map(str, order))}"
    return expanded(labelled(terms, order), notes=[note])


def labelled(terms: Iterable[NamedTerm], order: Sequence[Any]) -> list[Term]:
    """From letters by qubit name. Position i stands for `order[i]`."""
    places, width = {name: place for place, name in enumerate(order)}, max(1, len(order))
    found: list[Term] = [("I" * width, 0.0)]
    for factors, coefficient in terms:
        letters = ["I"] * width
        for name, letter in factors.items():
            if name not in places:
                raise InputError(f"the operator acts on {name!r}, which is not among {list(order)}")
            letters[places[name]] = letter
        found.append(("".join(letters), coefficient))
    return found


def named_factors(hamiltonian: Hamiltonian, order: Sequence[Any]) -> list[tuple[Any, float]]:
    """The inverse of `from_named_factors`."""
    return [
        ({name: p for name, p in zip(order, label, strict=True) if p != "I"}, coefficient)
        for label, coefficient in hamiltonian.terms().items()
    ]
