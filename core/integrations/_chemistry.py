"""Observables that chemists ask for. OpenFermion does the algebra."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..adapters.labels import from_named_factors, named_factors
from ..adapters.openfermion import to_hamiltonian
from ..adapters.sources import as_hamiltonian, sdk_of
from ..errors import InputError, require, unknown_name
from ..execution.results import Estimates
from ..formats.fermions.encodings import ENCODINGS, spin_order_note
from ..formats.text import located
from ..model.arrays import Array
from ..model.hamiltonian import Hamiltonian
from ..model.observables import Observables

_IMAGINARY = ":im"  # ends the name of an element's imaginary part
_HEADROOM = 2.0**17  # OpenFermion drops terms below 1e-8; scaled up, that is 1e-13 of the largest


class DensityMatrix:
    """The one- or two-particle reduced density matrix of `modes` spin orbitals.

    Plan its `observables`, then give the estimates to `array`. As in OpenFermion, entry [p, q] is
    ⟨a†_p a_q⟩ and entry [p, q, r, s] is ⟨a†_p a†_q a_r a_s⟩. With `real`, the imaginary parts are
    taken as 0. With `conserve_spin`, so are the entries that change the spin projection; even modes
    are spin up, or the first half if `spin_order` is blocked. Each is right only for a state that
    has that property, and saves many shots.
    """

    def __init__(
        self,
        modes: int,
        particles: int = 2,
        *,
        encoding: str = "jw",
        real: bool = False,
        conserve_spin: bool = False,
        spin_order: str = "interleaved",
    ) -> None:
        if particles not in (1, 2) or not isinstance(modes, int) or modes < particles:
            raise InputError("give 1 or 2 particles, and a whole number of modes that holds them")
        if encoding not in ENCODINGS:
            raise unknown_name("encoding", str(encoding), ENCODINGS)
        self.modes, self.particles, self._encoding, self._real = modes, particles, encoding, real
        spin_order_note(spin_order)
        down = set(range(modes // 2, modes) if spin_order == "blocked" else range(1, modes, 2))
        groups = list(itertools.combinations(range(modes), particles))
        self._elements = [
            (created, removed)
            for created, removed in itertools.combinations_with_replacement(groups, 2)
            if not conserve_spin
            or len(down.intersection(created)) == len(down.intersection(removed))
        ]

    @cached_property
    def observables(self) -> Observables:
        """The independent entries: "p,q,r,s" is a real part, and "p,q,r,s:im" an imaginary one."""
        openfermion, operators = require("openfermion", "chemistry"), {}
        ladders = [_ladder_pair(mode, self.modes, self._encoding) for mode in range(self.modes)]
        for created, removed in self._elements:
            factors = [*(ladders[p][1] for p in created), *(ladders[p][0] for p in removed)]
            # Pauli strings are Hermitian, so an operator's two parts are its coefficients' parts.
            terms = math.prod(factors, start=openfermion.QubitOperator(())).terms
            name = _name(created, removed)
            operators[name] = _on_qubits({t: c.real for t, c in terms.items()}, self.modes)
            if created != removed and not self._real:
                imaginary = {term: value.imag for term, value in terms.items()}
                operators[name + _IMAGINARY] = _on_qubits(imaginary, self.modes)
        return Observables.of(operators)

    def array(self, estimates: Estimates | Mapping[str, float]) -> Array:
        """The whole matrix, filled in by antisymmetry and conjugation. Other names are ignored."""
        return self._filled(estimates.values if isinstance(estimates, Estimates) else estimates)

    def errors(self, estimates: Estimates) -> Array:
        """The same shape: its real and imaginary parts are the standard errors of the matrix's."""
        signed = self._filled(estimates.standard_errors)
        return np.abs(signed) if self._real else np.abs(signed.real) + 1j * np.abs(signed.imag)

    def _filled(self, values: Mapping[str, float]) -> Array:
        matrix = np.zeros((self.modes,) * 2 * self.particles, complex)
        for created, removed in self._elements:
            name = _name(created, removed)
            has_imaginary = created != removed and not self._real
            if name not in values or (has_imaginary and name + _IMAGINARY not in values):
                raise InputError(f"the estimates lack {name!r}: plan this matrix's observables")
            value = complex(values[name], values[name + _IMAGINARY] if has_imaginary else 0.0)
            for (left, a), (right, b) in itertools.product(_orders(created), _orders(removed)):
                matrix[(*left, *right)] = a * b * value
                matrix[(*right[::-1], *left[::-1])] = a * b * value.conjugate()
        return matrix.real.copy() if self._real else matrix


def _name(created: Sequence[int], removed: Sequence[int]) -> str:
    return ",".join(map(str, (*created, *removed)))


def _orders(modes: tuple[int, ...]) -> list[tuple[tuple[int, ...], int]]:
    return [(modes, 1)] if len(modes) == 1 else [(modes, 1), (modes[::-1], -1)]


def _ladder_pair(mode: int, modes: int, encoding: str) -> list[Any]:
    """a and a† on qubits."""
    ladder = require("openfermion", "chemistry").FermionOperator
    return [_encoded(ladder(((mode, creates),)), modes, encoding) for creates in (0, 1)]


def _encoded(operator: Any, modes: int, encoding: str) -> Any:
    openfermion = require("openfermion", "chemistry")
    if encoding == "jw":
        return openfermion.jordan_wigner(operator)
    if encoding == "bk":
        return openfermion.bravyi_kitaev(operator, modes)
    return openfermion.binary_code_transform(operator, openfermion.parity_code(modes))


def _on_qubits(terms: Mapping[Any, complex], qubits: int) -> Hamiltonian:
    factors = ((dict(term), value) for term, value in terms.items() if value)
    return replace(from_named_factors(factors, range(qubits), "OpenFermion"), notes=())


def commutators(
    hamiltonian: Any, pool: Sequence[Any] | Mapping[str, Any], *, encoding: str = "jw"
) -> Observables:
    """The gradients of ADAPT-VQE: [H, A] is the energy's slope when exp(θA) is applied.

    `pool` holds FermionOperators or QubitOperators, by name or in a list. A Hermitian member G
    stands for A = iG. `encoding` must be that of `hamiltonian`, anything that `plan` reads.
    """
    openfermion = require("openfermion", "chemistry")
    if encoding not in ENCODINGS:
        raise unknown_name("encoding", str(encoding), ENCODINGS)
    is_fermionic = sdk_of(hamiltonian) == "openfermion" and not isinstance(
        hamiltonian, openfermion.QubitOperator
    )
    found = (
        to_hamiltonian(hamiltonian, encoding=encoding)
        if is_fermionic
        else as_hamiltonian(hamiltonian)
    )
    scale = _HEADROOM / 2.0 ** np.frexp(np.abs(found.coefficients).max(initial=1.0))[1]
    scaled, gradients = openfermion.QubitOperator(), {}
    scaled.terms = {
        tuple(factors.items()): scale * value
        for factors, value in named_factors(found, range(found.qubits))
    }
    for name, member in pool.items() if isinstance(pool, Mapping) else enumerate(pool):
        with located(f"pool member {name}"):
            slope = openfermion.commutator(scaled, _generator(member, found.qubits, encoding))
            terms = {term: value / scale for term, value in slope.terms.items()}
            gradients[str(name)] = replace(
                _on_qubits(terms, found.qubits), reference=found.reference
            )
    return Observables.of(gradients)


def _generator(member: Any, qubits: int, encoding: str) -> Any:
    """Anti-Hermitian, and on qubits."""
    openfermion = require("openfermion", "chemistry")
    if not isinstance(member, openfermion.FermionOperator | openfermion.QubitOperator):
        raise InputError(
            f"expected a FermionOperator or QubitOperator, not {type(member).__name__}"
        )
    if openfermion.count_qubits(member) > qubits:
        raise InputError(f"it acts outside the Hamiltonian's {qubits} qubits")
    if isinstance(member, openfermion.FermionOperator):
        member = _encoded(member, qubits, encoding)
    if openfermion.is_hermitian(member):
        return 1j * member
    if not openfermion.is_hermitian(1j * member):
        raise InputError("it is neither Hermitian nor anti-Hermitian")
    return member
