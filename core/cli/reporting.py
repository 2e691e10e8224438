"""The command that turns a plan into a page."""

from pathlib import Path
from typing import Annotated

from typer import Option

import shotcert

from . import flags as f
from .output import labelled, progress, show


def report(
    plan: f.PlanFile,
    output: Annotated[
        Path, Option("-o", "--output", metavar="FILE.html", help="Write the page here.")
    ],
    title: Annotated[
        str | None,
        Option(metavar="TEXT", help="Give the page this heading. (default: the plan's name)"),
    ] = None,
    as_json: f.Json = False,
    quiet: f.Quiet = False,
) -> None:
    """Verify a plan, and write one offline HTML page about it."""
    f.check_output(output, plan)
    with progress(quiet):
        shotcert.report(plan, output, title=title)
    show({"report": str(output)}, as_json, labelled([("Saved to", str(output))]))
