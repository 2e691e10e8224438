"""Budgets so small that covering every term is the problem: few shots, or few circuits."""

import math
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...kernels.paulis.grouping import sorted_insertion
from ...model.certificate import MIN_SHOTS
from ...model.context import Context
from ...model.hamiltonian import Hamiltonian
from ..finishing.allocation import budget_of
from ..solving.covers import smallest_cover
from ..solving.workspace import Workspace
from .dictionary import Dictionary

_UP = 1.06  # so that rounding to two digits never goes down


def affordable_cover(work: Workspace, dictionary: Dictionary) -> list[Context]:
    """A cover within the shots and the circuits allowed, which joins the dictionary."""
    shots, circuits = work.config.shots, work.config.max_circuits
    is_tight = budget_of(work.config).is_tight_for(len(dictionary.start))
    if not work.target.any() or not (is_tight or circuits is not None):
        return []
    wanted = min(circuits or math.inf, math.inf if shots is None else shots // MIN_SHOTS)
    with work.clock.stage("contexts"):
        cover = smallest_cover(work, dictionary.start, int(wanted))
        if len(cover) > wanted and len(dictionary.pool) > len(dictionary.start):
            cover = smallest_cover(work, dictionary.pool, int(wanted))
    if shots is not None and len(cover) > shots:
        raise InputError(
            f"{shots:,} shots are too few: the smallest cover found has {len(cover):,} circuits. "
            f"{_offer_to_drop(work, shots)}The least that would do for every term is "
            f"--shots {len(cover)}"
        )
    dictionary.start = list(dict.fromkeys([*dictionary.start, *cover]))
    return cover


def _offer_to_drop(work: Workspace, shots: int) -> str:
    """Sorted insertion opens a group with its largest term, so that term's size is the cut."""
    sizes, cuts = np.abs(work.hamiltonian.coefficients), []
    for rule in work.rules:
        groups = sorted_insertion(work.hamiltonian, rule)
        if len(groups) > shots:
            cuts.append(float(f"{_UP * sizes[groups[shots][0]]:.2g}"))
    if not cuts or min(cuts) > sizes.max():
        return ""
    bias = sizes[sizes < min(cuts)].sum()
    return f"Add --drop-below {min(cuts):g} to accept a bias of at most {_UP * bias:.2g}. "


def without_small_terms(
    hamiltonian: Hamiltonian, threshold: float | None
) -> tuple[Hamiltonian, Hamiltonian | None]:
    """The terms to measure, and those that are dropped if there are any."""
    small = np.abs(hamiltonian.coefficients) < (threshold or 0.0)
    if not small.any():
        return hamiltonian, None
    paulis, coefficients = hamiltonian.paulis, hamiltonian.coefficients
    kept = replace(hamiltonian, paulis=paulis[~small], coefficients=coefficients[~small])
    return kept, Hamiltonian(paulis[small], coefficients[small])
