"""What a bracket covers, in words that come from the certificate itself."""

from typing import Literal

from ..errors import counted
from ..model.certificate import (
    Certificate,
    ClassClaim,
    Declared,
    FittedRadius,
    PilotData,
    Problem,
    Relaxation,
)
from ..model.covariance import Sandwich
from ..model.device import Device
from ..model.mps import KnownState, MatrixProductState
from ..model.observables import Columns
from .bracket import REACH, Price
from .extensions.membership import conserves
from .schedule import dropped_bias, unmeasured_terms

_WIDE = 0.02  # of a bracket, which then leaves 4% of the shots in doubt

Basis = Literal["model", "declared", "statistical", "empirical"]


def basis_of(problem: Problem) -> Basis:
    if isinstance(problem.model, PilotData):
        return "empirical" if isinstance(problem.model.radius, FittedRadius) else "statistical"
    return "model" if isinstance(problem.model, KnownState) else "declared"


def has_rounded_scores(problem: Problem) -> bool:
    return any(context.parities is not None for context in problem.contexts)


def describe(
    certificate: Certificate,
    landscape_lower: float | None,
    cheapest: float,
    dearest: Price,
    lower: float,
    rigorous: bool,
) -> tuple[str, ...]:
    problem, claim = certificate.problem, certificate.landscape
    which = "piloted" if isinstance(problem.model, PilotData) else "declared"
    lines = [
        f"Covers the {counted(len(problem.contexts), f'{which} context')}, at the stated costs.",
        _model(problem),
    ]
    if problem.columns is not None:
        lines.append(_objective(problem.columns))
    if problem.shifts is not None:
        lines.append(
            f"Unbiased ONLY for a state in {problem.shifts.sector.description}. Outside it the "
            "estimate is biased, and no longer variational."
        )
        lines.append(
            f"The lower bound covers the {counted(len(problem.shifts.constants), 'stored shift')}, "
            f"with coefficients that total at most {REACH:,.0f} times the target's."
        )
    if problem.device is not None:
        lines += _device(problem.device, _has_flip_sandwich(problem))
    if problem.dropped is not None:
        lines.append(
            f"BIASED on request: {counted(len(problem.dropped), 'dropped term')} can move the "
            f"estimate by up to {1.005 * dropped_bias(problem):.3g}, beyond its error bar."
        )
    if claim and landscape_lower is not None:
        lines.append(
            f"The class-wide bound covers every {class_name(claim)} setting that costs "
            f"{cheapest:g} or more a shot, with the plan's terms as scores."
        )
        lines += _relaxed(claim) if isinstance(claim, Relaxation) else []
    elif claim and not rigorous:
        lines.append("Could not finish listing the class, so nothing is claimed about it.")
    is_proved = rigorous and not has_rounded_scores(problem)
    if is_proved:
        lines.append("Proved in ball arithmetic, with no tolerance.")
        if isinstance(problem.model, PilotData):
            lines.append("The proof takes the pilot's sandwiches as computed in floating point.")
    elif rigorous:
        lines.append(
            "Checked in ball arithmetic too. The scores of rotated circuits are known only in "
            "floating point, so the allowances for rounding stay."
        )
    if not is_proved and dearest.singular and lower > 0:
        lines.append(
            "Some covariances are singular: the lower bound covers schedules whose coefficients "
            f"total at most {REACH:,.0f} times the target's."
        )
    return tuple(lines)


def class_name(claim: ClassClaim | Relaxation) -> str:
    """By the blocks alone, since a rule's own name is only a label."""
    if isinstance(claim, ClassClaim):
        return "product" if claim.rule == "qwc" else "Clifford"
    if any(rule.is_clifford for rule in claim.rules):
        return "Clifford"
    return "listed block" if _partitions(claim) else "product"


def _partitions(claim: Relaxation) -> list[str]:
    wide = ([block for block in rule.blocks if len(block) > 1] for rule in claim.rules)
    return [" ".join(str(list(block)) for block in blocks) for blocks in wide if blocks]


def _relaxed(claim: Relaxation) -> list[str]:
    lines = ["It says nothing of settings outside that class, such as rotations, even the plan's."]
    if class_name(claim) == "listed block":
        lines.append(f"Those blocks are the qubits {', or '.join(_partitions(claim))}.")
    return lines


def why_wide(problem: Problem, dearest: Price, lower: float, upper: float) -> tuple[str, ...]:
    """The likely cause of a wide bracket, and what would narrow it."""
    if upper <= (1 + _WIDE) * lower or not problem.target.any():
        return ()
    model = problem.model
    if isinstance(model, PilotData):
        fewest = min(sum(counts.values()) for counts in model.counts)
        cause = f"{fewest:,} shots leave a covariance in doubt: pilot more shots, or fewer contexts"
        cause += "" if model.lowers else ", and leave the radius at its default"
    elif _has_flip_sandwich(problem):
        cause = "unequal flips are bounded by their extremes: twirl the readout, to make them equal"
    elif isinstance(model, Declared) and any(isinstance(m, Sandwich) for m in model.matrices):
        cause = "the declared sandwiches are wide: narrow them"
    elif dearest.singular:
        cause = "some covariances are singular: give --depolarize a small weight, such as 1e-6"
    else:
        cause = "the solve ended early: give it more time, a smaller --gap or another solver"
    state = "The bracket is wide" if lower else "The witness proves no positive lower bound"
    return (f"{state}, since {cause}.",)


def _has_flip_sandwich(problem: Problem) -> bool:
    device = problem.device
    if device is None or problem.true_flips or isinstance(problem.model, PilotData):
        return False
    return bool((device.flips[:, 0] != device.flips[:, 1]).any())


def caveats(shortfall: float, bias: float, error: float) -> tuple[str, ...]:
    """The allowances for rounding that a reader should know of."""
    lines = []
    if shortfall:
        lines.append(
            "The repair map is not exact: the upper bound is for a target whose entries are "
            f"within {1.05 * shortfall:.2g} of the stored ones."
        )
    if bias > 1e-3 * error:
        lines.append(
            f"The schedule's coefficients may be off by up to {1.05 * bias:.2g} in total, "
            "which its standard error does not include."
        )
    return tuple(lines)


def sector_caveats(certificate: Certificate) -> tuple[str, ...]:
    """Reasons to doubt the sector."""
    problem = certificate.problem
    if problem.shifts is None:
        return ()
    sector, state, lines = problem.shifts.sector, problem.model, []
    if problem.columns is not None:
        lines.append("The sector's strings are taken as the plan file declares them.")
    elif not conserves(problem, sector):
        lines.append(
            "The operator does NOT conserve the sector's counts and parities: check the strings "
            "that the plan file declares for them."
        )
    if shift_mean := 1.005 * float(abs(unmeasured_terms(certificate)[1]).max()):
        lines.append(
            "A weight w of the maximally mixed state leaves the sector: it moves the estimate by "
            f"up to {shift_mean:.3g} · w, which no standard error includes."
        )
        if isinstance(state, KnownState) and state.depolarize:
            lines.append(
                f"The stored state's own p = {state.depolarize:g} is such a weight: if it is more "
                f"than a margin, the estimate is off by up to {shift_mean * state.depolarize:.3g}."
            )
    return tuple(lines)


def _objective(columns: Columns) -> str:
    which = "worst variance" if columns.objective == "max" else "sum of the variances"
    weighted = "" if (columns.scales == 1).all() else ", each with its stored weight"
    observables = counted(len(columns.names), "observable")
    return f"Φ² is the cost times the {which} of {observables}{weighted}."


def _device(device: Device, has_sandwich: bool) -> list[str]:
    lines = [
        f"Unbiased on the stored device, with {device.description}.",
        "That covers noise in the basis change and the readout, and none in your own circuit.",
    ]
    if has_sandwich:
        lines.append(
            "The flips are unequal: the upper bound takes each bit's worse direction, and the "
            "lower bound its better one."
        )
    return lines


def _model(problem: Problem) -> str:
    model = problem.model
    if isinstance(model, KnownState):
        return f"Holds for {_state_in_words(model)}; a device's state may differ."
    if not isinstance(model, PilotData):
        return "Holds for the stored covariances, which are taken as declared."
    if isinstance(model.radius, FittedRadius):
        return "EMPIRICAL: the radius was fitted to simulations, so no confidence level is proved."
    chance = f"{1 - model.delta:.12g}" if model.delta >= 1e-6 else f"1 - {model.delta!r}"
    lowers = ", and the chances of the outcomes" if model.lowers == "outcomes" else ""
    return (
        f"Holds for the piloted state with probability at least {chance} "
        f"(the {model.radius} radius{lowers})."
    )


def _state_in_words(state: KnownState) -> str:
    if state.depolarize == 1:
        return "the maximally mixed state"
    if isinstance(state, MatrixProductState):
        size = f"a matrix product with bonds up to {state.bond_dimension}"
    else:
        size = "a mixture of " * state.is_dephased + counted(len(state.determinants), "determinant")
    return f"the stored state ({size}, p = {state.depolarize:g})"
