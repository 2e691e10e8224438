"""The commands that run a global search on a plan."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import shotcert

from . import flags as f
from .options import Given, with_settings
from .output import labelled, progress, show, table


@with_settings(
    [
        "max_circuits",
        "search",
        "evaluations",
        "precision",
        "shots",
        "solver",
        "gap",
        "time_limit",
        "seed",
        "executor",
        "checkpoint",
    ]
)
def compress(
    plan: f.PlanFile,
    output: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            metavar="DIR",
            help="Write the plans, the table and the plot to this folder.",
        ),
    ] = None,
    config: f.ConfigFile = None,
    as_json: f.Json = False,
    quiet: f.Quiet = False,
    *,
    settings: Given,
) -> None:
    """Trade circuits against shots: the Pareto front of a plan's contexts."""
    f.check_output(output and output / "front.csv")
    with progress(quiet):
        front = shotcert.compress(plan, config, **settings)
        if output is not None:
            front.save(output)
    rows = front.rows()
    lines = table(("circuits", "shots", "lower", "upper", "excess at most", ""), map(_cells, rows))
    saved = str(output) if output else "nowhere: add -o DIR to keep these plans"
    figures = {"front": rows, "full": {"lower": front.full.lower, "upper": front.full.upper}}
    show(figures, as_json, lines + labelled([("Saved to", saved)]))


def _cells(row: Mapping[str, Any]) -> tuple[object, ...]:
    from ..plans import rounded

    knee = "knee " if row["knee"] else ""
    empirical = "EMPIRICAL" if row["basis"] == "empirical" else ""
    return (
        row["contexts"],
        f"{row['shots']:,}",
        rounded(row["lower"], -1),
        rounded(row["upper"], 1),
        "-" if row["excess"] is None else _percent_rounded_up(row["excess"]),
        knee + empirical,
    )


def _percent_rounded_up(fraction: float) -> str:
    """To three decimals, so that a bound stays a bound."""
    return f"{math.ceil(1e5 * fraction) / 1e3:.3f}%"


@with_settings(["evaluations", "delta", "state", "depolarize", "search", "seed", "executor"])
def calibrate(
    plan: f.PlanFile,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="FILE", help="Write the radius here.")
    ] = None,
    budget: Annotated[
        list[int] | None,
        Option(
            metavar="N",
            parser=f.whole_number,
            help="Simulate this many shots a context; repeat it. (default: 1e3 to 1e5)",
        ),
    ] = None,
    ensembles: Annotated[
        int, Option(metavar="N", help="Fit on this many pilots, and check on as many.")
    ] = 200,
    config: f.ConfigFile = None,
    as_json: f.Json = False,
    quiet: f.Quiet = False,
    *,
    settings: Given,
) -> None:
    """Fit an empirical pilot radius to simulations of a plan's state."""
    chosen: Given = settings | ({"budgets": budget} if budget else {})
    f.check_output(output, plan, settings.get("state"), config)
    with progress(quiet):
        fit = shotcert.calibrate(plan, config, ensembles=ensembles, **chosen)
        if output is not None:
            fit.save(output)
    coverage = (
        f"{share:.1%} at {n:,} shots" for share, n in zip(fit.coverage, fit.budgets, strict=True)
    )
    rows = [
        (
            "Radius",
            f"{fit.scale:.3g} · m^{fit.exponent:.3g} · √(κ/N)  (EMPIRICAL: fitted, not proved)",
        ),
        ("Coverage", f"on {fit.ensembles:,} fresh pilots: {', '.join(coverage)}"),
        ("Size", f"{fit.tightening:.3g} times smaller than the paper's proved radius"),
        ("Saved to", str(output) if output else "nowhere: add -o FILE, for certify --radius FILE"),
    ]
    if min(fit.coverage) < 1 - fit.delta:
        rows.append(("Note", f"Coverage fell short of {1 - fit.delta:.1%}: use more --ensembles."))
    show({**asdict(fit), "basis": "empirical"}, as_json, labelled(rows))
