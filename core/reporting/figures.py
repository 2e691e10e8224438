"""The four figures of a report, from a plan's summary."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..plans import Measurement
from .charts import bar_chart, chart

Summary = Mapping[str, Any]

_LARGEST_SAVING = 1e100  # savings are unverified notes, and a larger one could overflow a chart
_BULK = 0.9  # of the shots, for which a caption counts the circuits
# To keep the page small, the busiest circuits are all drawn and the others are thinned evenly.
_ALWAYS_DRAWN = 50
_THINNED_TO = 400


@dataclass(frozen=True)
class Figure:
    """`recorded` marks one that draws on the planner's notes, which the verifier does not read."""

    title: str
    svg: str
    caption: str
    recorded: bool = False


def figures(summary: Summary, measurements: Sequence[Measurement]) -> Iterator[Figure]:
    """Those that the plan has something to show in."""
    if measurements:
        yield _shots_by_circuit(summary, measurements)
    if len(summary["history"]) > 1:
        yield _convergence(summary)
    if savings(summary):
        yield _plain_grouping(summary)
    if summary["predicted_error"] > 0 and measurements:
        yield _error_against_shots(summary)


def savings(summary: Summary) -> dict[str, float]:
    """How many times this plan's cost plain grouping needs, by kind."""
    return {
        kind: factor for kind, factor in summary["saving"].items() if 0 < factor < _LARGEST_SAVING
    }


def unit(summary: Summary) -> str:
    """A general landscape has settings, but no circuits for them."""
    return "setting" if summary["qubits"] is None else "circuit"


def _spent(summary: Summary) -> str:
    """The bounds are on cost, which is the number of shots only if each costs 1."""
    return "shots" if math.isclose(summary["cost"], summary["shots"]) else "cost-weighted shots"


def _mark(summary: Summary) -> str:
    return " (empirical)" if summary["basis"] == "empirical" else ""


def _shots_by_circuit(summary: Summary, measurements: Sequence[Measurement]) -> Figure:
    ranked = sorted(measurements, key=lambda m: -m.shots)
    word = unit(summary)
    series: dict[str, tuple[list[float], list[float]]] = {}
    stride = math.ceil(len(ranked) / _THINNED_TO)
    running = busiest = 0
    for rank, measurement in enumerate(ranked, 1):
        if running < _BULK * summary["shots"]:
            busiest = rank
        running += measurement.shots
        if rank <= _ALWAYS_DRAWN or rank % stride == 0 or rank == len(ranked):
            ranks, shots = series.setdefault(measurement.kind or word, ([], []))
            ranks.append(rank)
            shots.append(measurement.shots)
    svg = chart(
        series, x_label=f"{word}s, by falling shots", y_label="shots", log_y=True, style="points"
    )
    caption = f"At least {_BULK:.0%} of the shots go to the busiest {busiest:,} of {len(ranked):,}."
    return Figure(f"Shots by {word}", svg, caption)


def _convergence(summary: Summary) -> Figure:
    uppers = [entry["upper"] for entry in summary["history"]]
    floor = f"verified lower bound{_mark(summary)}"
    series: dict[str, tuple[Sequence[float], Sequence[float]]] = {
        "upper bound, as recorded": (range(len(uppers)), uppers),
        floor: ([0, len(uppers) - 1], [summary["lower"]] * 2),
    }
    svg = chart(
        series, x_label="round of pricing", y_label=f"bound on Φ{_mark(summary)}", dashed=[floor]
    )
    caption = "Each round admits new contexts. The lower bound is the final plan's."
    return Figure("Convergence", svg, caption, recorded=True)


def _plain_grouping(summary: Summary) -> Figure:
    cost = summary["cost"]
    spent = _spent(summary)
    bars = {f"this plan{_mark(summary)}": (1.0, f"{cost:,.0f} {spent}")}
    for kind, factor in sorted(savings(summary).items(), key=lambda item: item[1]):
        bars[f"plain grouping, {kind}"] = factor, f"{cost * factor:,.0f} ({factor:.3g}×)"
    caption = (
        f"The {spent} that reach the same error. Plain grouping is sorted insertion with the best "
        "shots for each group, on the same covariances."
    )
    title = "Against plain grouping"
    return Figure(title, bar_chart(bars, title=title), caption, recorded=True)


def _error_against_shots(summary: Summary) -> Figure:
    cost, error = summary["cost"], summary["predicted_error"]
    mark = _mark(summary)
    span = [max(1.0, cost / 100), cost * 100]  # a tenfold error either way
    floor = f"lower bound{mark}"
    constants = {f"this plan{mark}": error * cost**0.5, floor: summary["lower"]}
    for kind, factor in savings(summary).items():
        constants[f"plain {kind}, as recorded"] = error * (cost * factor) ** 0.5
    svg = chart(
        {name: (span, [phi / spent**0.5 for spent in span]) for name, phi in constants.items()},
        x_label=_spent(summary),
        y_label="standard error",
        log_x=True,
        log_y=True,
        marked={"as scheduled": (cost, error)},
        dashed=[floor],
    )
    caption = (
        "The ringed point is the verified schedule. The lines scale as 1/√shots, ignoring whole "
        "shots, and leave out any bias from your own circuit."
    )
    return Figure("Error against shots", svg, caption)
