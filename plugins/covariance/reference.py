"""Where a model of the state starts, and how far that start can be trusted."""

import logging
from dataclasses import dataclass

import numpy as np

from shotcert import Hamiltonian, State
from shotcert.toolkit import CovarianceRequest, Words, pack_strings, row_keys, unpack_strings

from .diagonal import Descent, Diagonal, as_bits, as_text
from .perturbation import doubt_about
from .sectors import Couplings

log = logging.getLogger("shotcert")
BETTER_STATE = "give --reference BITS, --state FILE or --circuit FILE.qasm"
# The whole space takes a few seconds up to these: qubits, and basis states times terms.
_WHOLE_QUBITS = 17
_WHOLE_WORK = 2e7  # terms times amplitudes: about a second of exact diagonalisation
_REVERSED = 1e-3  # of the diagonal's 1-norm, by which the mirror image must be lower
_FIRST_PASS = 1e-8  # the first solve only picks the sector
_SAME_STATE = 0.99  # overlap of two searches' results, below which the ground state is degenerate


@dataclass(frozen=True)
class Reference:
    """A basis state, with the words for it in a description and in the summary's remarks."""

    bits: str
    name: str
    remarks: tuple[str, ...] = ()

    @property
    def words(self) -> Words:
        return pack_strings([self.bits], len(self.bits))


@dataclass(frozen=True)
class Ground:
    """A true ground state of the whole space, and its heaviest basis state."""

    state: State
    heaviest: str
    name: str
    remarks: tuple[str, ...]


def choose_reference(request: CovarianceRequest, couplings: Couplings) -> Reference:
    """For a model that the user named, which must start somewhere even if that is a guess."""
    hamiltonian = request.hamiltonian
    if (given := given_reference(request, couplings)) is not None:
        return given
    if (ground := whole_ground(hamiltonian, couplings)) is not None:
        name = f"reference {ground.heaviest} (the heaviest in {ground.name})"
        return Reference(ground.heaviest, name, ground.remarks)
    bits, doubt = search_reference(hamiltonian, couplings)
    if doubt is None:
        return tested_reference(bits)
    remark = (
        f"The reference is a guess, and so are the shots and the saving: {doubt}. "
        f"To plan for your state, {BETTER_STATE}."
    )
    log.warning("%s", remark)
    return Reference(bits, f"reference {bits} (A GUESS)", (remark,))


def given_reference(request: CovarianceRequest, couplings: Couplings) -> Reference | None:
    """The user's or the file's, with a warning if it looks mistaken."""
    hamiltonian = request.hamiltonian
    if (bits := request.reference or hamiltonian.reference) is None:
        return None
    words = pack_strings([bits], hamiltonian.qubits, "the reference")
    diagonal = Diagonal(hamiltonian)
    excess = diagonal.energy(as_bits(bits)) - diagonal.energy(as_bits(bits[::-1]))
    if excess > _REVERSED * diagonal.norm:
        log.warning(
            "the reference %s looks reversed: %s is lower in energy by %.4g. Qubit 0 is leftmost",
            *(bits, bits[::-1], excess),
        )
    if not len(hamiltonian) or len(couplings.neighbours(words)[0]):
        return Reference(bits, f"reference {bits}")
    remark = (
        "The reference is an eigenstate, so the plan is for that one basis state, on which the "
        "energy has no variance. Any other state needs far more shots."
    )
    log.warning("%s", remark)
    return Reference(bits, f"reference {bits} (an eigenstate)", (remark,))


def search_reference(hamiltonian: Hamiltonian, couplings: Couplings) -> tuple[str, str | None]:
    """The lowest basis state found, and any reason to doubt that the ground state is near it."""
    descent = Descent(hamiltonian)
    return as_text(descent.ends[0]), doubt_about(descent, couplings)


def tested_reference(bits: str) -> Reference:
    remark = (
        "No reference was given. The one found by search passed the tests of a weakly correlated "
        f"molecule, which are evidence and no proof. For another state, {BETTER_STATE}."
    )
    return Reference(bits, f"reference {bits} (found by search, weakly correlated)", (remark,))


def whole_ground(hamiltonian: Hamiltonian, couplings: Couplings) -> Ground | None:
    """None where the whole space is too large to solve in a few seconds."""
    qubits = hamiltonian.qubits
    if not len(hamiltonian):
        zeros = "0" * qubits
        return Ground(State.from_determinants({zeros: 1}), zeros, "any state", ())
    if qubits > _WHOLE_QUBITS or len(hamiltonian) << qubits > _WHOLE_WORK:
        return None
    space = np.arange(2**qubits, dtype=np.uint64)[:, None]
    first = couplings.lowest_state(space, seed=1, tolerance=_FIRST_PASS)
    heaviest = first.determinants[[np.argmax(np.abs(first.amplitudes[0]).round(9))]]
    # Solving again in one sector sheds the rounding in the others, and shows any degeneracy.
    sector = couplings.sector(heaviest, np.inf)
    assert sector is not None
    state, bits = couplings.lowest_state(sector), unpack_strings(heaviest, qubits)[0]
    if _overlap(first, state) > _SAME_STATE:
        return Ground(state, bits, "the ground state of the whole space", ())
    remark = f"The ground state is degenerate, and one was taken. To choose, {BETTER_STATE}."
    return Ground(state, bits, "one of the ground states of the whole space", (remark,))


def _overlap(first: State, second: State) -> float:
    keys = (row_keys(first.determinants), row_keys(second.determinants))
    _, here, there = np.intersect1d(*keys, return_indices=True)
    return abs(np.vdot(first.amplitudes[0, here], second.amplitudes[0, there]))
