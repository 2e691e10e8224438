"""The command that plans the same problems in several ways."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import shotcert

from ..errors import InputError
from . import flags as f
from .options import Given, with_reading, with_settings
from .output import labelled, progress, show, table
from .planning import read_operators, share_spin_order

Choices = dict[str, dict[str, Any]]  # settings by label
_MOST_DIGITS = 9  # of a size or a limit, so that it fits a 32-bit integer


@with_reading
@with_settings(
    [
        "class_bound",
        "circuit_cost",
        "device",
        "gate_error",
        "readout_error",
        "layout",
        "sector",
        "circuit",
        "bond_dimension",
        "time_limit",
        "rounds",
        "seed",
        "precision",
        "shots",
        "start",
        "cap",
        "reference",
        "state",
        "depolarize",
        "gap",
        "ghosts",
        "max_circuits",
        "cost",
        "cost_weight",
        "executor",
        "state_of",
        "objective",
        "precisions",
        "weights",
        "search",
        "evaluations",
    ]
)
def compare(
    hamiltonians: Annotated[
        list[str],
        Argument(metavar="HAMILTONIAN", help="Files, as for `plan`, or bundled molecules."),
    ],
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="DIR", help="Write JSON, CSV, plots and plans here."),
    ] = None,
    pricing: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="Compare these oracles, as in greedy,abc-ga,exact."),
    ] = None,
    solver: Annotated[
        list[str] | None, Option(metavar="NAMES", help="Compare these solvers, as in native,scs.")
    ] = None,
    covariance: Annotated[
        list[str] | None, Option(metavar="NAMES", help="Compare these state models, as in hf,cisd.")
    ] = None,
    contexts: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="Allow this set of kinds; repeat it to compare sets."),
    ] = None,
    block_size: Annotated[
        list[str] | None,
        Option(metavar="SIZES", help="Try these sizes where a set has blocks, as in 2,3,4."),
    ] = None,
    max_two_qubit_gates: Annotated[
        list[str] | None,
        Option(metavar="LIMITS", help="Compare these gate limits, as in 0,2,4,none."),
    ] = None,
    config: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="Read these TOML settings; repeat it to compare configs."),
    ] = None,
    score_on: Annotated[
        str | None,
        Option(metavar="STATE", help="Also score each plan on this state model or state file."),
    ] = None,
    score_depolarize: Annotated[
        float | None,
        Option(metavar="P", help="Depolarise the state that is scored on by this. (default: 0)"),
    ] = None,
    stages: Annotated[
        bool, Option("--stages", help="Follow a molecule through truncation, BLISS and tapering.")
    ] = False,
    orbitals: Annotated[
        int | None, Option(metavar="N", help="With --stages, keep this many active orbitals.")
    ] = None,
    skip_full: Annotated[
        bool, Option("--skip-full", help="With --stages, begin at the truncated stage.")
    ] = False,
    as_json: f.Json = False,
    quiet: f.Quiet = False,
    *,
    settings: Given,
    reading: Given,
) -> None:
    """Compare oracles, solvers, contexts, configs or Hamiltonians at equal budgets."""
    if output is not None:
        for name in ("comparison.json", "comparison.csv"):
            f.check_output(output / name, *hamiltonians)
    swept = {
        "config": config or [],
        "contexts": contexts or [],
        "covariance": _split(covariance, "--covariance"),
        "pricing": _split(pricing, "--pricing"),
        "solver": _split(solver, "--solver"),
    }
    axes = [{name: {key: name} for name in names} for key, names in swept.items()]
    variants = _combinations([*axes, _gate_limits(max_two_qubit_gates)])
    if sizes := _split(block_size, "--block-size"):
        variants = _with_block_sizes(variants, [_whole(size, "--block-size") for size in sizes])
    settings |= {"score_on": score_on, "score_depolarize": score_depolarize, "variants": variants}
    if not stages and (orbitals is not None or skip_full):
        raise InputError("--orbitals and --skip-full apply only with --stages")
    if stages and reading.keys() & {"reverse_qubits", "key"}:
        raise InputError("--reverse-qubits and --key do not apply with --stages")
    with progress(quiet):
        if stages:
            result = shotcert.compare_stages(
                *hamiltonians, orbitals=orbitals, skip_full=skip_full, **reading, **settings
            )
        else:
            share_spin_order(reading, settings, Path(config[0]) if config else None)
            operators = [read_operators([source], reading, settings) for source in hamiltonians]
            result = shotcert.compare(*operators, names=hamiltonians, **settings)
        if output is not None:
            result.save(output)
    saved = labelled([("Saved to", str(output))] if output else [])
    show(result.summary(), as_json, _lines(result.rows, result.remarks) + saved)
    if not any(result.plans):
        raise InputError(f"no run gave a plan; the first said: {result.rows[0]['failure']}")


def _gate_limits(given: list[str] | None) -> Choices:
    choices: Choices = {}
    for text in _split(given, "--max-two-qubit-gates"):
        limit = None if text == "none" else _whole(text, "--max-two-qubit-gates")
        label = "any gates" if limit is None else f"≤ {limit} gates"
        choices[label] = {"max_two_qubit_gates": limit}
    return choices


def _combinations(axes: Sequence[Choices]) -> Choices:
    """Every combination of the choices, named after those that differ."""
    axes = [axis for axis in axes if axis]
    variants = {}
    for labels in product(*axes):
        picked = list(zip(axes, labels, strict=True))
        name = " / ".join([label for axis, label in picked if len(axis) > 1] or labels)
        variants[name or "default"] = {k: v for axis, at in picked for k, v in axis[at].items()}
    return variants


def _with_block_sizes(variants: Choices, sizes: Sequence[int]) -> Choices:
    """The size goes to every context source that has an option named `size`."""
    from ..interfaces.config import load_config
    from ..interfaces.registry import has_option

    swept: Choices = {}
    for name, own in variants.items():
        sources = load_config(own.get("config"), {"contexts": own.get("contexts")}).contexts
        if sized := [source for source in sources if has_option("contexts", source, "size")]:
            for size in sizes:
                options = {"contexts": {source: {"size": size} for source in sized}}
                swept[f"{name} / size {size}"] = {**own, "options": options}
        else:
            swept[name] = own
    if swept == variants:
        raise InputError("--block-size needs a set of contexts with blocks: add --contexts blocks")
    return swept


def _split(given: list[str] | None, flag: str) -> list[str]:
    names = [name.strip() for text in given or () for name in text.split(",") if name.strip()]
    if given and not names:
        raise InputError(f"{flag} names nothing")
    return names


def _whole(text: str, flag: str) -> int:
    if not (text.isdecimal() and len(text) <= _MOST_DIGITS):
        raise InputError(f"{flag} takes whole numbers, and {text!r} is not one")
    return int(text)


def _columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, tuple[str, Callable[[Any], str]]]:
    """The title and the spelling of each column that has something to show, by key."""
    from ..plans import rounded

    names = [k for k in ("hamiltonian", "stage", "variant") if len({row[k] for row in rows}) > 1]
    columns: dict[str, tuple[str, Callable[[Any], str]]] = {
        key: (key, str) for key in names or ["hamiltonian"]
    }
    if {"hamiltonian", "stage"} & set(names):
        columns |= {"qubits": ("qubits", str), "terms": ("terms", "{:,}".format)}
        columns["one_norm"] = "1-norm", "{:.5g}".format
    columns |= {
        "lower": ("Φ ≥", lambda bound: rounded(bound, -1, 6)),
        "upper": ("Φ ≤", lambda bound: rounded(bound, +1, 6)),
        "landscape_lower": ("class ≥", lambda bound: rounded(bound, -1, 6)),
        "shots_saved": ("saved", "{:.1%}".format),
        "shots": ("shots", "{:,}".format),
        "predicted_error": ("error", "{:.3g}".format),
        "scored_error": ("scored", "{:.3g}".format),
        "circuits": ("circuits", "{:,}".format),
        "mean_two_qubit_gates": ("gates", "{:.1f}".format),
        "seconds": ("seconds", "{:.2f}".format),
    }
    return {key: c for key, c in columns.items() if any(row[key] is not None for row in rows)}


def _lines(rows: Sequence[Mapping[str, Any]], remarks: Sequence[str]) -> list[str]:
    shown = _columns(rows)
    cells = [
        [*("-" if row[k] is None else spell(row[k]) for k, (_, spell) in shown.items()), _mark(row)]
        for row in rows
    ]
    header = [*(title for title, _ in shown.values()), ""]
    notes = [*remarks, *_row_remarks(rows)]
    return table(header, cells) + labelled(("Note", note) for note in notes)


def _row_remarks(rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """Each remark once, with the rows that it is about unless it is about them all."""
    keys = [
        key for key in ("hamiltonian", "stage", "variant") if len({row[key] for row in rows}) > 1
    ]
    for remark in dict.fromkeys(remark for row in rows for remark in row["remarks"]):
        names = [" ".join(row[key] for key in keys) for row in rows if remark in row["remarks"]]
        yield remark if len(names) == len(rows) else f"{', '.join(names)}: {remark}"


def _mark(row: Mapping[str, Any]) -> str:
    marks = []
    if row["basis"] == "empirical":
        marks.append("EMPIRICAL")
    if row["interrupted"]:
        marks.append("cut short by Ctrl-C")
    if row["failure"]:
        marks.append(f"failed: {row['failure']}")
    return "; ".join(marks)
