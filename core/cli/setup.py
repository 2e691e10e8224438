"""The commands that come before planning: converting a file and listing plugins."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

import shotcert

from . import flags as f
from .options import Given, with_reading
from .output import labelled, progress, show, table


@with_reading
def convert(
    hamiltonian: f.HamiltonianFile,
    output: Annotated[Path, Option("-o", "--output", metavar="FILE", help="Write the lines here.")],
    as_json: f.Json = False,
    *,
    reading: Given,
) -> None:
    """Write any Hamiltonian file as `LABEL coefficient` lines."""
    f.check_output(output, hamiltonian)
    with progress():
        operator = shotcert.read_hamiltonian(hamiltonian, **reading)
        shotcert.write_hamiltonian(operator, output)
    figures = {"qubits": operator.qubits, "terms": len(operator), "reference": operator.reference}
    rows = [("Hamiltonian", f"{len(operator):,} terms on {operator.qubits:,} qubits")]
    if operator.reference:
        rows.append(("Reference", f"{operator.reference} (pass it as --reference)"))
    rows += [*(("Note", note) for note in operator.notes), ("Saved to", str(output))]
    show({**figures, "remarks": operator.notes}, as_json, labelled(rows))


def plugins(as_json: f.Json = False) -> None:
    """List every plugin, its package, and why it is unusable if it is."""
    with progress():
        found = shotcert.list_plugins()
    rows = [
        (p.role or "-", p.name, p.package, f"unusable: {p.problem}" if p.problem else "ok")
        for p in found
    ]
    lines = table(("role", "name", "package", "status"), sorted(rows, key=lambda row: row[0]))
    show({"plugins": [asdict(plugin) for plugin in found]}, as_json, lines)
