"""A user's groups or schedule, in whatever form, as a schedule that is known to estimate H."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..baselines.schedules import Schedule, completed, pooled
from ..errors import InputError
from ..formats.documents import is_document, parse_document
from ..formats.files import PathLike
from ..formats.groups import Group, groups_in_document, groups_in_text
from ..formats.text import located, read_text, without_comments
from ..model.arrays import Floats, Ints
from ..model.context import Rule
from ..model.hamiltonian import Hamiltonian
from ..model.paulis import Paulis
from ..planning.setup.dictionary import padded
from ..plans import Plan
from .bias import check_constant, checked
from .readouts import exported_schedule, plan_schedule
from .sdk_groups import python_groups

_IMAGINARY = 1e-6  # of the largest coefficient: a smaller imaginary part is taken for rounding


@dataclass(frozen=True)
class GroupsFile:
    """With `reverse_qubits`, its labels have qubit 0 rightmost."""

    path: PathLike
    reverse_qubits: bool = False


def as_schedule(
    given: Any, hamiltonian: Hamiltonian, source: Any, cap: int
) -> tuple[str, Schedule]:
    """A name for it, and the schedule. `source` is the Hamiltonian as the user passed it."""
    if isinstance(given, str | os.PathLike):
        given = GroupsFile(given)
    if isinstance(given, GroupsFile):
        return str(given.path), _from_file(given, hamiltonian, cap)
    if isinstance(given, Plan):
        return "your plan", plan_schedule(given, hamiltonian)
    groups = python_groups(given, source, hamiltonian.qubits)
    return "your groups", _from_groups(groups, hamiltonian, cap)


def _from_file(file: GroupsFile, hamiltonian: Hamiltonian, cap: int) -> Schedule:
    path = Path(file.path, "schedule.json") if os.path.isdir(file.path) else Path(file.path)
    text = read_text(path)
    with located(path):
        bare = without_comments(text)
        if is_document(bare):
            document = parse_document(text)
            keys = document.keys() if isinstance(document, dict) else ()
            if "circuits" in keys:
                return exported_schedule(document, path.parent, hamiltonian)
            groups = None if "format" in keys else groups_in_document(document)  # None: a plan
        else:
            groups = groups_in_text(bare)
        if groups is not None:
            turned = [group.reversed() if file.reverse_qubits else group for group in groups]
            return _from_groups(turned, hamiltonian, cap)
    plan = Plan.load(path)
    with located(path):
        return plan_schedule(plan, hamiltonian)


def _from_groups(groups: Sequence[Group], hamiltonian: Hamiltonian, cap: int) -> Schedule:
    groups, weighted = _without_identity(groups, hamiltonian)
    paulis, members = _coordinates(groups, hamiltonian, weighted)
    target = padded(hamiltonian.coefficients, len(paulis))
    shares = None if groups[0].shots is None else np.array([group.shots for group in groups])
    remarks: tuple[str, ...] = ()
    if weighted:
        parts = [np.real(group.weights or []) for group in groups]
    elif shares is not None:
        parts = pooled(target, members, shares)
    else:
        parts = _in_first_group(target, members)
        everything = np.concatenate(members)
        if len(np.unique(everything)) < len(everything):
            remarks = ("Without shots or coefficients, a repeated term counts in its first group.",)
    product = all(paulis[terms].share_product_basis() for terms in members)
    rule = (Rule.product if product else Rule.clifford)(paulis.qubits)
    settings = completed(
        replace(hamiltonian, paulis=paulis, coefficients=target), members, rule, cap
    )
    # A completed setting lists its group first.
    fragments = [padded(part, s.width) for part, s in zip(parts, settings, strict=True)]
    schedule = Schedule(paulis, settings, fragments, shares, remarks=remarks)
    return checked(schedule, target, members, [group.place for group in groups])


def _coordinates(
    groups: Sequence[Group], hamiltonian: Hamiltonian, weighted: bool
) -> tuple[Paulis, list[Ints]]:
    """All strings, and each group's places in them. Only weighted groups may go beyond H's."""
    paulis = hamiltonian.paulis
    members = []
    for group in groups:
        with located(group.place):
            strings = Paulis.from_labels(group.labels, hamiltonian.qubits)
            _check_commutes(strings)
            if weighted:
                paulis = paulis.extended(strings[paulis.find(strings) < 0])
            members.append(_places(paulis, strings))
    return paulis, members


def _without_identity(
    groups: Sequence[Group], hamiltonian: Hamiltonian
) -> tuple[list[Group], bool]:
    """The groups with a term to measure, repeats added up, and whether they give coefficients."""
    identity = "I" * hamiltonian.qubits
    kept, constants = [], []
    weighted = any(group.weights is not None for group in groups)
    for group in groups:
        if weighted and group.weights is None and group.labels:
            raise InputError(f"{group.place} has no coefficients, and other groups do")
        totals = dict.fromkeys(group.labels, 0j)
        for label, weight in zip(group.labels, group.weights or (), strict=False):
            if abs(weight.imag) > _IMAGINARY * np.abs(hamiltonian.coefficients).max():
                raise InputError(f"{group.place}: the coefficient {weight} of {label} is not real")
            totals[label] += weight
        if identity in totals:
            constants.append(totals.pop(identity).real)
        if totals:
            kept.append(replace(group, labels=list(totals), weights=list(totals.values())))
    if not kept:
        raise InputError("there are no groups")
    if weighted and constants:
        check_constant(sum(constants), hamiltonian)
    return kept, weighted


def _check_commutes(strings: Paulis) -> None:
    if strings.all_commute():
        return
    for at in range(len(strings)):
        fits = strings[at].commutes(strings)[0]
        if not fits.all():
            first, second = strings[[at, int(np.argmin(fits))]].labels()
            raise InputError(f"{first} and {second} do not commute, so no circuit reads both")


def _places(paulis: Paulis, strings: Paulis) -> Ints:
    places = paulis.find(strings)
    if (places < 0).any():
        label = strings[int(np.argmin(places))].labels()[0]
        turned = Paulis.from_labels([text[::-1] for text in strings.labels()])
        hint = ": its group fits with the qubits reversed" if min(paulis.find(turned)) >= 0 else ""
        raise InputError(f"{label} is not a term of the Hamiltonian{hint}")
    return places


def _in_first_group(target: Floats, members: Sequence[Ints]) -> list[Floats]:
    left = target.copy()
    parts = []
    for terms in members:
        parts.append(left[terms])
        left[terms] = 0
    return parts
