"""The commands that learn from counts: the device's rates, and the state."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import shotcert

from ..interfaces.settings import PILOT, SETTINGS
from . import flags as f
from .options import Given, with_settings
from .output import labelled, progress, show
from .planning import deliver

_NOT_REFINED = ("depolarize", "drop_below", "warm_start")


@with_settings(["seed"])
def probe(
    plan: f.PlanFile,
    output: Annotated[
        Path, Option("-o", "--output", metavar="PROBE_PLAN", help="Write the probe here.")
    ],
    shots: Annotated[
        int | None,
        Option(
            metavar="N",
            parser=f.whole_number,
            help="Use exactly this many shots. (default: what the plan's precision needs)",
        ),
    ] = None,
    as_json: f.Json = False,
    quiet: f.Quiet = False,
    *,
    settings: Given,
) -> None:
    """Make the circuits that measure the device rates which a plan depends on."""
    from ..pilots.probing import shots_needed

    f.check_output(output, plan)
    with progress(quiet):
        loaded = shotcert.Plan.load(plan)
        result, needed = shotcert.probe(loaded, shots=shots, **settings), shots_needed(loaded)
        result.save(output)
    figures = {"circuits": len(result.measurements), "shots": result.shots, "shots_needed": needed}
    rows = [
        ("Probe", f"{figures['circuits']:,} circuits, {result.shots:,} shots"),
        ("Needed", f"{needed:,} shots, for the rates to add half of the plan's standard error"),
        ("Saved to", str(output)),
        ("Next", "run its circuits with nothing before them (export or simulate), then"),
        ("", f"shotcert fit-device {output} COUNTS -o device.json"),
    ]
    show(figures, as_json, labelled(rows))


def fit_device(
    probe_plan: Annotated[Path, Argument(metavar="PROBE_PLAN", help="A plan from `probe`.")],
    counts: f.CountsFile,
    output: Annotated[
        Path, Option("-o", "--output", metavar="FILE.json", help="Write the device here.")
    ],
    bit_order: f.BitOrder = None,
    as_json: f.Json = False,
) -> None:
    """Turn a probe's counts into a device file with uncertainties."""
    from ..formats.devices import device_fields

    f.check_output(output, probe_plan, counts)
    with progress():
        fit = shotcert.fit_device(probe_plan, counts, bit_order=bit_order)
        fit.save(output)
    errors = fit.device.uncertainty
    assert errors is not None
    first = "check the bit order and the misfits above; then " if fit.misfits else ""
    largest = f"{errors.readout.max():.2g} on a flip, {max(errors.gates.values(), default=0):.2g}"
    rows = [
        ("Device", fit.device.description),
        ("Uncertainty", f"at most {largest} on a gate, from {fit.shots:,} shots"),
        *(("MISFIT", misfit) for misfit in fit.misfits),
        ("Model", "contradicted: some bias may remain" if fit.misfits else "fits the counts"),
        ("Saved to", str(output)),
        ("Next", f"{first}plan again with --device {output}, or give it to `estimate`"),
    ]
    figures = {**device_fields(fit.device), "shots": fit.shots, "misfits": list(fit.misfits)}
    show(figures, as_json, labelled(rows))


@with_settings(k for k, s in SETTINGS.items() if s.topic != PILOT and k not in _NOT_REFINED)
def refine(
    plan: f.PlanFile,
    counts: f.CountsFile,
    output: f.PlanOutput = None,
    config: f.ConfigFile = None,
    bit_order: f.BitOrder = None,
    as_json: f.Json = False,
    quiet: f.Quiet = False,
    *,
    settings: Given,
) -> None:
    """Plan again for the state that a run's counts show."""
    f.check_output(output, counts, config)
    with progress(quiet):
        deliver(
            shotcert.refine(plan, counts, config, bit_order=bit_order, **settings), output, as_json
        )
