"""The command that checks a plan."""

from dataclasses import asdict
from typing import Annotated

from typer import Option

import shotcert

from . import flags as f
from .options import Given, with_reading
from .output import labelled, progress, show
from .planning import read_operators
from .summary import bracket_rows


@with_reading
def verify(
    plan: f.PlanFile,
    hamiltonian: Annotated[
        str | None,
        Option(
            metavar="FILE", help="Also check that the plan is for this Hamiltonian or landscape."
        ),
    ] = None,
    rigorous: Annotated[
        bool, Option("--rigorous", help="Prove the bracket in ball arithmetic.")
    ] = False,
    as_json: f.Json = False,
    quiet: f.Quiet = False,
    *,
    reading: Given,
) -> None:
    """Recompute a plan's bracket, trusting no stored result."""
    from ..plans import contents_of

    with progress(quiet):
        loaded = shotcert.Plan.load(plan)
        problem: object = hamiltonian
        if hamiltonian is not None and contents_of(loaded).problem.paulis is not None:
            problem = read_operators([hamiltonian], reading, {})
        verdict = shotcert.verify(loaded, problem, rigorous=rigorous)
    from ..plans import rounded  # with NumPy, which --help does without

    figures = {**asdict(verdict), "gap": verdict.gap}
    whose = "the Hamiltonian stored in the plan (check yours with --hamiltonian)"
    rows = [
        *bracket_rows(figures),
        ("Schedule", f"sums to {hamiltonian or whose}"),
        (
            "",
            f"to within {rounded(verdict.bias, +1, 2)}; "
            f"predicted standard error {verdict.predicted_error:.3g}",
        ),
        ("Verified", "yes"),
    ]
    show(figures, as_json, labelled(rows))
