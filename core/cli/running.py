"""The commands that run a plan."""

import math
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

import shotcert

from ..errors import counted
from . import flags as f
from .options import Given, with_settings
from .output import labelled, progress, show


def export(
    plan: f.PlanFile,
    output: Annotated[
        Path, Option("-o", "--output", metavar="DIR", help="The folder to write to.")
    ],
    format: Annotated[str, Option(metavar="NAME", help="qasm2, qasm3 or stim.")] = "qasm2",
    jobs: Annotated[
        int | None,
        Option(metavar="N", help="Pack the circuits into at most N jobs, each of equal shots."),
    ] = None,
    as_json: f.Json = False,
) -> None:
    """Write a plan's circuits, and the schedule that scores them."""
    f.check_output(output / "schedule.json", plan)
    with progress():
        loaded = shotcert.Plan.load(plan)
        schedule = shotcert.export(loaded, output, format=format, jobs=jobs)
        pieces = shotcert.pieces(loaded, jobs=jobs)
    figures = {
        "schedule": str(schedule),
        "circuits": len(pieces),
        "shots": sum(piece.shots for piece in pieces),
    }
    lines = [f"Wrote {len(pieces):,} circuits and {schedule}"]
    if jobs is not None:
        sizes = Counter((piece.job, piece.shots) for piece in pieces)
        figures["jobs"] = len(sizes)
        lines += [
            f"Job {job}: {counted(count, 'circuit')} of {counted(shots, 'shot')}"
            for (job, shots), count in sizes.items()
        ]
    show(figures, as_json, lines)


@with_settings(["seed", "state", "depolarize"])
def simulate(
    plan: f.PlanFile,
    output: Annotated[
        Path, Option("-o", "--output", metavar="COUNTS", help="Where to write the counts.")
    ],
    as_json: f.Json = False,
    quiet: f.Quiet = False,
    *,
    settings: Given,
) -> None:
    """Sample a plan's circuits on its state, or on --state."""
    from ..execution.simulation import simulated_state
    from ..kernels.state_covariance import state_means

    state, depolarize = settings.get("state"), settings.get("depolarize")
    f.check_output(output, plan, state)
    with progress(quiet):
        loaded = shotcert.Plan.load(plan)
        sampled, operator = simulated_state(loaded, state, depolarize), loaded.hamiltonian
        counts = shotcert.simulate(loaded, seed=settings.get("seed"), state=sampled)
        counts.save(output)
        energy = operator.constant + float(
            operator.coefficients @ state_means(sampled, operator.paulis)
        )
    figures = {"circuits": len(counts.circuits), "shots": counts.shots}
    rows = [
        ("Sampled", f"{counts.shots:,} shots on {len(counts.circuits):,} circuits"),
        ("State", f"energy {energy:.8g}, with depolarisation p = {sampled.depolarize:g}"),
        ("Saved to", str(output)),
    ]
    show(
        {**figures, "state_energy": energy, "depolarize": sampled.depolarize},
        as_json,
        labelled(rows),
    )


def estimate(
    plan: f.PlanFile,
    counts: f.CountsFile,
    bit_order: f.BitOrder = None,
    confidence: Annotated[
        float | None,
        Option(metavar="P", help="Add an interval that holds with this probability, such as 0.95."),
    ] = None,
    as_json: f.Json = False,
) -> None:
    """Turn measured counts into an energy with an error bar."""
    from ..plans import rounded

    with progress():
        result = shotcert.estimate(plan, counts, bit_order=bit_order, confidence=confidence)
    error = result.standard_error
    digits = min(15, max(0, 2 - math.floor(math.log10(error)))) if error else 10
    line = f"{result.energy:.{digits}f} ± {error:.{digits}f}"
    rows = [("Energy", f"{line}  (one standard error, from {result.shots:,} shots)")]
    figures = {key: value for key, value in asdict(result).items() if value is not None}
    if result.interval is not None:
        low, high = result.interval
        ends = f"{rounded(low, -1)} to {rounded(high, +1)}"
        rows.append(("Interval", f"{ends}  (holds with probability {confidence}, sampling alone)"))
        figures["confidence"] = confidence
    show(figures, as_json, labelled(rows))
