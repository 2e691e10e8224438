"""A plan and a verdict in words: first what the user came for, then the proof."""

import math
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..errors import counted
from .output import labelled

_NOTICEABLY = 1.01  # a plan for an unknown state rests on nothing, and needs no such line

Figures = Mapping[str, Any]
Row = tuple[str, str]


def plan_lines(figures: Figures) -> list[str]:
    from ..model.hamiltonian import IN_HARTREE

    proof = [*bracket_rows(figures), _search_row(figures)]
    notes = [("Note", remark) for remark in figures["remarks"] if remark != IN_HARTREE]
    return [*labelled(_result_rows(figures)), "", *labelled([*proof, *notes])]


def _result_rows(figures: Figures) -> Iterator[Row]:
    from ..plans import error_in_words

    unit = f" {figures['unit']}" if figures["unit"] else ""
    error = error_in_words(figures, f"{figures['predicted_error']:.3g}")
    yield "Shots", f"{figures['shots']:,}, for {error}"
    if figures["qubits"] is None:
        yield "In use", counted(figures["circuits"], "setting")
    else:
        gates = "{mean_two_qubit_gates:.1f} on average, {max_two_qubit_gates} at most"
        yield "Circuits", f"{figures['circuits']:,}; two-qubit gates: {gates.format(**figures)}"
    if figures["circuit_cost"]:
        each = f"with {figures['circuit_cost']:,g} for each circuit"
        yield "Bill", f"{figures['bill']:,.0f} shots, {each}"
        yield "", "the bracket covers the shots on these circuits; their number is not proved best"
    if figures["saving"]:
        savings = (f"{factor:.3g}× against {kind}" for kind, factor in figures["saving"].items())
        yield "Saving", f"over plain grouping (sorted insertion): {', '.join(savings)}"
    yield _problem_row(figures)
    yield "State" if figures["qubits"] else "Covariance", figures["covariance"]
    noisy = figures["errors_if_noisy"]
    if noisy and noisy["1"] > _NOTICEABLY * figures["predicted_error"]:
        errors = "{:.2g} if it is 1% noisy, {:.2g} if 10% noisy, {:.2g} if unknown"
        if figures["sector"] is not None:
            errors += ", with a bias besides"
        yield "", f"the error would be {errors.format(*noisy.values())}"
    if figures["device"] is not None:
        yield "Device", _device_words(figures, unit)
    if figures["sector"] is not None:
        yield "Sector", f"assumes {figures['sector']}"
    if figures["dropped_bias"]:
        yield "Bias", f"at most {1.005 * figures['dropped_bias']:.3g}{unit}, from the dropped terms"


def _problem_row(figures: Figures) -> Row:
    if figures["qubits"] is None:
        return "Landscape", counted(figures["terms"], "coordinate")
    size = f"{counted(figures['terms'], 'term')} on {counted(figures['qubits'], 'qubit')}"
    if figures["ghosts"]:
        size += f", and {figures['ghosts']:,} with coefficient 0"
    if figures["observables"]:
        return "Observables", f"{figures['observables']:,}, with {size}"
    return "Hamiltonian", size


def _device_words(figures: Figures, unit: str) -> str:
    words = "its noise is undone"
    if (bias := figures["uncorrected_bias"]) is not None:
        words += f"; uncorrected, these circuits would be off by about {bias:+.2g}{unit}"
    if "layout" in figures["device"]:
        words += f"; run them on its qubits {','.join(map(str, figures['device']['layout']))}"
    return words


def bracket_rows(figures: Figures) -> list[Row]:
    from ..plans import rounded

    gap = "the gap is undefined" if figures["gap"] is None else f"gap {figures['gap']:.2g}"
    if figures["basis"] == "empirical":
        gap += ", EMPIRICAL"
    meaning = "A standard error ε costs Φ²/ε² shots at best, over these contexts"
    if (excess := figures.get("schedule_excess")) is not None:
        meaning += f"; this plan is provably within {math.ceil(max(1e4 * excess, 1)) / 1e4:.2%}"
    bracket = f"{rounded(figures['lower'], -1)} ≤ Φ ≤ {rounded(figures['upper'], 1)}"
    rows = [("Bracket", f"{bracket}  ({gap})"), ("", f"{meaning}.")]
    if figures["landscape_lower"] is not None:
        words = f"{rounded(figures['landscape_lower'], -1)} ≤ Φ"
        if figures.get("landscape_class") and figures["predicted_error"]:
            fewest = math.floor(
                min(figures["landscape_lower"] / figures["predicted_error"], 1e9) ** 2
            )
            words += (
                f": for this error, no schedule of {figures['landscape_class']} settings on these "
                f"terms can do with fewer than {fewest:,} shots"
            )
        rows.append(("Whole class", words))
    return rows + [("", line) for line in figures["scope"]]


def _search_row(figures: Figures) -> Row:
    words = f"solver {figures['solver']}, pricing {figures['pricing']}"
    if (residual := figures["pricing_residual"]) is not None and figures["landscape_lower"] is None:
        words += f", residual {residual:.2g}; no proof about other contexts (see --class-bound)"
    return "Search", words


def next_rows(figures: Figures, saved: Path | None) -> list[Row]:
    if saved is None:
        return [("Saved to", "nowhere: add -o PLAN to keep this plan")]
    path = shlex.quote(str(saved))
    if figures["qubits"] is None:
        command = f"shotcert verify {path}"
    elif figures["device"] is not None and "readout_uncertainty" not in figures["device"]:
        command = f"shotcert probe {path} -o probe.json    (measures the device's rates)"
    else:
        command = f"shotcert export {path} -o circuits    (or `simulate`, to try it here)"
    return [("Saved to", str(saved)), ("Next", command)]
