"""The commands that make a plan."""

import time
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import shotcert

from ..interfaces.settings import SETTINGS
from . import flags as f
from .options import Given, with_reading, with_settings
from .output import labelled, progress, show
from .summary import plan_lines


def deliver(result: Any, output: Path | None, as_json: bool, read: float = 0.0) -> None:
    figures, began = result.summary(), time.perf_counter()
    if output is not None:
        result.save(output)
    seconds = figures["seconds"]
    seconds |= {"read": seconds.get("read", 0.0) + read, "write": time.perf_counter() - began}
    seconds["total"] = seconds.get("total", 0.0) + read + seconds["write"]
    saved = str(output) if output else "nowhere: add -o PLAN to keep this plan"
    show(figures, as_json, plan_lines(figures) + labelled([("Saved to", saved)]))


@with_reading
@with_settings(SETTINGS)
def plan(
    hamiltonian: f.HamiltonianFile,
    output: f.PlanOutput = None,
    config: f.ConfigFile = None,
    as_json: f.Json = False,
    quiet: f.Quiet = False,
    *,
    settings: Given,
    reading: Given,
) -> None:
    """Find circuits and shots for a Hamiltonian or landscape, and certify them."""
    f.check_output(output, hamiltonian, config, *map(settings.get, ("state", "counts", "pilot")))
    from ..formats.landscapes import is_landscape

    with progress(quiet):
        if is_landscape(hamiltonian):
            if reading:
                raise shotcert.InputError(
                    "the flags for reading a Hamiltonian do not apply to a landscape"
                )
            deliver(shotcert.plan_landscape(hamiltonian, config, **settings), output, as_json)
            return
        began = time.perf_counter()
        operator = shotcert.read_hamiltonian(hamiltonian, **reading)
        read = time.perf_counter() - began
        deliver(shotcert.plan(operator, config, **settings), output, as_json, read)


def pilot(
    plan: f.PlanFile,
    shots_per_circuit: Annotated[
        int, Option(metavar="N", parser=f.whole_number, help="Shots for each context.")
    ],
    output: Annotated[
        Path, Option("-o", "--output", metavar="PILOT_PLAN", help="Where to write it.")
    ],
    as_json: f.Json = False,
    quiet: f.Quiet = False,
) -> None:
    """Make a plan that samples every context, for `certify`."""
    f.check_output(output, plan)
    with progress(quiet):
        result = shotcert.pilot(plan, shots_per_circuit=shots_per_circuit)
        result.save(output)
        figures = {"circuits": len(result.measurements), "shots": result.shots}
    rows = [
        ("Pilot", f"{figures['circuits']:,} circuits, {result.shots:,} shots"),
        ("Saved to", str(output)),
    ]
    show(figures, as_json, labelled([*rows, ("Next", "run it (export or simulate), then certify")]))


@with_settings(["delta", "radius", "precision", "shots", "max_circuits", "solver", "gap"])
def certify(
    pilot_plan: Annotated[Path, Argument(metavar="PILOT_PLAN", help="A plan from `pilot`.")],
    measured: f.CountsFile,
    output: f.PlanOutput = None,
    config: f.ConfigFile = None,
    bit_order: f.BitOrder = None,
    as_json: f.Json = False,
    quiet: f.Quiet = False,
    *,
    settings: Given,
) -> None:
    """Turn pilot counts into a plan whose bracket holds on the device."""
    f.check_output(output, pilot_plan, measured, config)
    with progress(quiet):
        deliver(
            shotcert.certify(pilot_plan, measured, config, bit_order=bit_order, **settings),
            output,
            as_json,
        )
