"""Terms with projectors among their factors, in the letters of Qiskit's SparseObservable.

A term of k projectors is a sum of 2^k Pauli strings. Yet one product setting reads it, so the
estimators keep the wide ones whole.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

from ..errors import InputError
from ..model.hamiltonian import Hamiltonian

# The Pauli that a projector's state belongs to, and its eigenvalue there.
PROJECTORS = {
    "0": ("Z", 1),
    "1": ("Z", -1),
    "+": ("X", 1),
    "-": ("X", -1),
    "r": ("Y", 1),
    "l": ("Y", -1),
}
_MOST_SHARED = 6  # projectors in a term whose strings are worth planning with the other terms
_MOST_EXPANDED = 11  # a plan for the strings of more would not finish

Term = tuple[str, complex]  # qubit 0 leftmost


@dataclass(frozen=True, eq=False)
class Operator:
    """A sum of Pauli strings, and of `products` that have too many projectors to expand."""

    paulis: Hamiltonian
    products: Sequence[tuple[str, float]] = ()

    @classmethod
    def of(cls, terms: Sequence[Term]) -> "Operator":
        narrow = [term for term in terms if projector_count(term[0]) <= _MOST_SHARED]
        wide: dict[str, complex] = {}
        for label, value in terms:
            if projector_count(label) > _MOST_SHARED:
                wide[label] = wide.get(label, 0) + complex(value)
        for label, value in wide.items():
            Hamiltonian.from_terms({basis_of(label): value})  # which checks the coefficient
        products = [(label, value.real) for label, value in wide.items() if value.real]
        return cls(expanded([("I" * len(terms[0][0]), 0.0), *narrow]), products)

    @property
    def is_constant(self) -> bool:
        return not (self.products or self.paulis.coefficients.any())


def projector_count(label: str) -> int:
    return sum(letter in PROJECTORS for letter in label)


def basis_of(label: str) -> str:
    return "".join(PROJECTORS.get(letter, letter)[0] for letter in label)


def expanded(terms: Iterable[Term], notes: Iterable[str] = ()) -> Hamiltonian:
    """Each projector is (1 ± P)/2."""
    strings = []
    for label, value in terms:
        if (count := projector_count(label)) > _MOST_EXPANDED:
            raise InputError(
                f"a term of {count} projectors is {2**count:,} Pauli strings, which is too many "
                "for a plan: give it to an Estimator, which reads it with one circuit"
            )
        if not count:
            strings.append((label, value))
            continue
        choices = [[("I", 1), PROJECTORS[c]] if c in PROJECTORS else [(c, 1)] for c in label]
        for factors in product(*choices):
            letters, signs = zip(*factors, strict=True)
            strings.append(("".join(letters), value * math.prod(signs) / 2**count))
    return Hamiltonian.from_terms(strings, notes=notes)
