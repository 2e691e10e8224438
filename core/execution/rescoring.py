"""The values of a record again, from its counts. No SDK is needed."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, demand
from ..formats import records
from ..formats.files import PathLike
from ..formats.text import located
from ..model.libraries import sparse
from ..model.observables import Observables
from ..model.paulis import Paulis
from ..plans import Plan, checked_problem, device_under
from .measured import Measured, Value
from .noiseless.combination import Combination, Run
from .noiseless.recipe import Recipe, Variant, named_cures
from .noiseless.symmetries import Check, are_checks
from .products import ProductScorer
from .recording import tally_of
from .results import Estimate
from .reweighting import with_device
from .scoring import Scorer

log = logging.getLogger("shotcert")


def rescore(folder: PathLike, *, device: Any = None, noiseless: Any = None) -> list[list[Estimate]]:
    """For each result in an estimator's record, in the order of the calls: its values.

    With `device`, such as a newer fit, its noise is undone in place of the recorded one's.
    `noiseless` names some of the cures that were run, or is False for none.
    """
    cures = None if noiseless in (None, True) else named_cures(noiseless or ())
    if not (calls := records.call_folders(Path(folder))):
        raise InputError(f"{folder} is not a record, which is a folder that holds call-0000 and on")
    results = []
    for path in calls:
        call = records.read_record(records.CallRecord, path / records.CALL_FILE)
        if call.results is None:
            log.warning("%s has not finished, and is left out: run it again to finish it", path)
            continue
        plans = [Plan.load(path / Path(task.plan).name) for task in call.tasks]
        with located(path / records.CALL_FILE):
            pairs = zip(call.tasks, plans, strict=True)
            measured = [_measured(task, plan, device, cures) for task, plan in pairs]
            results += [[_value(value, measured) for value in own] for own in call.results]
    return results


def _value(value: records.ValueRecord, measured: list[Measured]) -> Estimate:
    for task, column in value.parts:
        is_known = 0 <= task < len(measured) and 0 <= column < len(measured[task].estimates)
        _require(is_known, "a result names a value that no task has")
    return Value(value.constant, value.parts).of(measured)


def _measured(
    task: records.TaskRecord, plan: Plan, device: Any, cures: tuple[str, ...] | None
) -> Measured:
    demand(checked_problem(plan).paulis is not None, "a record's plan must be one of Pauli terms")
    if device is not None:
        plan = with_device(plan, device_under(plan, device))
    taken = named_cures(task.recipe.cures) if task.recipe else ()
    cures = taken if cures is None else cures
    if missing := [cure for cure in cures if cure not in taken]:
        raise InputError(f"the {missing[0]} cure was not run here, so it cannot be applied")
    scorer: Scorer | Combination
    if task.recipe is not None:
        scorer = Combination(plan, _recipe(task.recipe, plan.qubits))
        readouts = {run: scorer.readout(run) for run in scorer.runs(cures)}
    else:
        labels = [label for terms in task.products for label, _ in terms]
        _require(
            all(len(label) == plan.qubits for label in labels), "a product has the wrong width"
        )
        scorer = ProductScorer(plan, task.products) if task.products else Scorer(plan)
        readouts = {Run(Variant(), at): readout for at, readout in enumerate(scorer.readouts)}
    outcomes = {Run(Variant(r.is_twin, r.fold), r.circuit): r.outcomes for r in task.runs}
    _require(readouts.keys() <= outcomes.keys(), "the counts of a circuit are missing")
    tallies = {run: tally_of(outcomes[run], len(own.qubits)) for run, own in readouts.items()}
    return Measured(scorer, tallies, task.shots, cures, task.shares_twin)


def _recipe(record: records.RecipeRecord, qubits: int) -> Recipe:
    shape = len(record.terms), len(record.constants)
    is_inside = all(0 <= t < shape[0] and 0 <= k < shape[1] for t, k, _ in record.coefficients)
    is_whole = record.coefficients and is_inside and len(record.losses) == shape[0]
    _require(is_whole, "the terms of a noiseless value do not match their numbers")
    checks, parities = (tuple(Check(*c) for c in own) for own in (record.checks, record.parities))
    _require(are_checks(checks, parities, qubits), "the checks of a symmetry are not valid")
    _require(bool(checks) == ("symmetry" in record.cures), "the symmetry cure needs its checks")
    _require(record.twin or "twin" not in record.cures, "the twin cure needs the twin's means")
    terms, columns, values = zip(*record.coefficients, strict=True)
    observables = Observables(
        tuple(map(str, range(shape[1]))),
        Paulis.from_labels(record.terms, qubits),
        sparse.csr_array((values, (terms, columns)), shape),
        np.array(record.constants),
    )
    losses, remarks = np.array(record.losses), tuple(record.remarks)
    return Recipe(observables, checks, parities, record.twin, losses, record.faults, remarks)


def _require(condition: object, complaint: str) -> None:
    if not condition:
        raise InputError(complaint)
