"""What the checks share: small problems, and the way to complain."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..adapters.sources import as_hamiltonian
from ..errors import InputError, PluginError, ShotcertError
from ..formats.hamiltonians import read_hamiltonian
from ..interfaces.registry import name_of
from ..model.arrays import Array
from ..model.hamiltonian import Hamiltonian


def expect(condition: object, complaint: str) -> None:
    if not condition:
        raise InputError(complaint)


@contextmanager
def case(role: str, choice: Any, name: str) -> Iterator[None]:
    """Whatever goes wrong inside names the plugin and the case."""
    try:
        yield
    except Exception as error:
        cause = str(error) if isinstance(error, ShotcertError) else repr(error)
        if isinstance(error, PluginError):  # it names the plugin already, and once is enough
            cause = cause.split("': ", 1)[-1]
        raise PluginError(f"{role} plugin {name_of(choice)!r}, on {name}: {cause}") from error


@contextmanager
def untouched(*arrays: Array) -> Iterator[None]:
    copies = [array.copy() for array in arrays]
    yield
    expect(all(map(np.array_equal, arrays, copies)), "it changed the arrays that it was given")


def random_hamiltonian(seed: int, qubits: int, terms: int) -> Hamiltonian:
    random = np.random.default_rng(seed)
    codes = 1 + random.choice(4**qubits - 1, terms, replace=False)
    labels = ["".join("IXYZ"[code >> 2 * q & 3] for q in range(qubits)) for code in codes]
    return Hamiltonian.from_terms(zip(labels, random.normal(size=terms).tolist(), strict=True))


def sample_hamiltonians(own: Sequence[Any] | None, *, wide: bool) -> dict[str, Hamiltonian]:
    """The author's own, or else ours."""
    if own is not None:
        expect(isinstance(own, list | tuple) and own, "hamiltonians must be a list of at least one")
        return {f"Hamiltonian {at}": as_hamiltonian(source) for at, source in enumerate(own)}
    samples = {
        "h2": read_hamiltonian("h2"),
        "a random Hamiltonian": random_hamiltonian(seed=1, qubits=3, terms=14),
        "one qubit": Hamiltonian.from_terms({"X": 0.6, "Z": -0.8}),
    }
    if wide:  # past one 64-bit word
        bonds = ("I" * q + 2 * letter + "I" * (64 - q) for q in (0, 62, 63, 64) for letter in "XYZ")
        samples["66 qubits"] = Hamiltonian.from_terms(dict.fromkeys(bonds, 1.0))
    return samples
