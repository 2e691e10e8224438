"""The command that grades a strategy, or the two ways to run a plan."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import shotcert

from . import flags as f
from .options import Given, with_reading, with_settings
from .output import labelled, progress, show, table


@with_reading
@with_settings(
    [
        "contexts",
        "cap",
        "class_bound",
        "pricing",
        "rounds",
        "time_limit",
        "covariance",
        "reference",
        "state",
        "depolarize",
        "solver",
        "gap",
        "seed",
    ]
)
def grade(
    hamiltonian: Annotated[
        str,
        Argument(
            metavar="HAMILTONIAN|PLAN",
            help="A file or a bundled molecule. A plan alone: randomised against stratified.",
        ),
    ],
    strategy: Annotated[
        str | None, Option(metavar="NAMES", help="Grade these built-in strategies, or all.")
    ] = None,
    groups: Annotated[
        Path | None,
        Option(metavar="FILE", help="Grade your own groups, a schedule.json or a plan."),
    ] = None,
    config: f.ConfigFile = None,
    shots: Annotated[
        int | None,
        Option(metavar="N", help="Give this budget to the strategies that choose shot by shot."),
    ] = None,
    as_json: f.Json = False,
    quiet: f.Quiet = False,
    *,
    settings: Given,
    reading: Given,
) -> None:
    """Say how many shots a strategy leaves unused, and why."""
    if shots is not None:
        settings["shots"] = shots
    with progress(quiet):
        if strategy is None and groups is None:
            figures = _execution(hamiltonian, bool(settings or config))
            show(figures, as_json, _execution_lines(figures))
        else:
            figures = _grades(hamiltonian, reading, strategy, groups, config, settings)
            show(figures, as_json, _grade_lines(figures))


def _execution(path: str, has_settings: bool) -> dict[str, Any]:
    advice = "to grade a method on a Hamiltonian, give --strategy NAME|all or --groups FILE"
    if has_settings:
        raise shotcert.InputError(f"a plan alone takes no settings; {advice}")
    try:
        plan = shotcert.Plan.load(path)
    except shotcert.InputError as error:
        raise shotcert.InputError(f"{advice}; as a plan, {error}") from None
    return asdict(shotcert.execution_variance(plan))


def _execution_lines(figures: Mapping[str, Any]) -> list[str]:
    stratified, randomised = figures["stratified"], figures["randomised"]
    factor = f"; {randomised / stratified:.3g}× the shots" if stratified else ""
    return labelled(
        [
            ("Stratified", f"variance {stratified:.6g} a shot, with each circuit given its shots"),
            ("Randomised", f"variance {randomised:.6g} a shot, drawing the circuit{factor}"),
        ]
    )


def _grades(
    hamiltonian: str,
    reading: Given,
    strategy: str | None,
    groups: Path | None,
    config: Path | None,
    settings: Given,
) -> dict[str, Any]:
    from ..baselines.schedules import Unsuited
    from ..baselines.strategies import STRATEGIES, find_strategy
    from ..grading.grades import Grader
    from ..grading.submissions import GroupsFile

    names = [] if strategy is None else [n.strip() for n in strategy.split(",")]
    every = "all" in names
    for name in set(names) - {"all"}:
        find_strategy(name)
    grader = Grader(shotcert.read_hamiltonian(hamiltonian, **reading), config, settings)
    grades, skipped = [], {}
    if groups is not None:
        grades.append(grader.grade(GroupsFile(groups, "reverse_qubits" in reading)).summary())
    for name in STRATEGIES if every else dict.fromkeys(names):
        try:
            grades.append(grader.grade(name).summary())
        except Unsuited as error:
            if name in names:
                raise
            skipped[name] = str(error)
    chosen = grader.optima.chosen.summary()
    shared = {
        key: chosen[key]
        for key in (
            "qubits",
            "terms",
            "covariance",
            "pricing",
            "upper",
            "landscape_lower",
            "landscape_class",
        )
    }
    return {**shared, "grades": grades, "skipped": skipped}


def _grade_lines(figures: Mapping[str, Any]) -> list[str]:
    from ..plans import rounded

    grades = figures["grades"]
    header = ("strategy", "settings", "Φ", "own optimum", "own gap", "wider", "overhead", "verdict")
    head = [
        ("Hamiltonian", f"{figures['terms']:,} terms on {figures['qubits']:,} qubits"),
        ("Covariance", figures["covariance"]),
    ]
    notes = [
        ("Gaps", "are extra shots, over the best plan on the same settings or on wider ones:"),
        ("", f"the strategy's own and those of --contexts, with pricing {figures['pricing']}"),
        *(("Note", f"{g['strategy']}: {remark}") for g in grades for remark in g["remarks"]),
        *(("Skipped", reason) for reason in figures["skipped"].values()),
    ]
    if bound := figures["landscape_lower"]:
        gain = max(0.0, 1 - (bound / figures["upper"]) ** 2)
        words = f"no {figures['landscape_class']} settings on these terms can save over"
        head.append(
            (
                "Whole class",
                f"{rounded(bound, -1, 5)} ≤ Φ: {words} {math.ceil(100 * gain)}% of our shots",
            )
        )
    if any(entry["reimplementation"] for entry in grades):
        notes.append(("Note", "Built-in strategies are re-implementations, not the authors' code."))
    return [*labelled(head), "", *table(header, map(_row, grades)), "", *labelled(notes)]


def _row(entry: Mapping[str, Any]) -> Sequence[str]:
    from ..grading.grades import percent
    from ..plans import rounded

    def bracket(lower: float | None, upper: float) -> str:
        top = rounded(upper, +1, 5)
        return f"≤ {top}" if lower is None else f"{rounded(lower, -1, 5)}..{top}"

    return (
        entry["strategy"],
        "any" if entry["settings"] is None else f"{entry['settings']:,}",
        f"{entry['phi']:.5g}",
        bracket(entry["own_lower"], entry["own_upper"]),
        percent(entry["own_gap"]),
        bracket(entry["wider_lower"], entry["wider_upper"]),
        percent(entry["overhead"]),
        entry["verdict"],
    )
