"""One Hamiltonian through every variant, one after another, with a row of figures for each."""

import logging
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from ..errors import ShotcertError
from ..interfaces.config import Config, overridden
from ..interfaces.registry import name_of
from ..model.hamiltonian import Hamiltonian
from ..model.observables import Observables
from ..planning.planner import plan
from ..plans import Plan
from .other_states import Scorer, Target
from .results import COLUMNS

log = logging.getLogger("shotcert")
_REHEARSAL = "h2_631g"  # the smallest molecule that reaches the compiled kernels
_REHEARSED_SETTINGS = ("covariance", "solver", "pricing", "search", "cost")
_rehearsed: set[tuple[Any, ...]] = set()


@dataclass(frozen=True)
class Job:
    name: str
    hamiltonian: Hamiltonian | Observables
    configs: Mapping[str, Config]
    score_on: Target | None = None


@dataclass(frozen=True)
class Outcome:
    row: dict[str, Any]
    plan: Plan | None = None
    interrupted: bool = False


def run_job(job: Job, executor: Any) -> list[Outcome]:
    """After Ctrl-C, the variants that are left are marked as not run."""
    outcomes: list[Outcome] = []
    scorer = None if job.score_on is None else Scorer(job.score_on, job.hamiltonian)
    with suppress(KeyboardInterrupt):
        for variant, config in job.configs.items():
            outcomes.append(_run(job, variant, overridden(config, executor=executor), scorer))
            if outcomes[-1].interrupted:
                break
    return outcomes + not_run(job, KeyboardInterrupt())[len(outcomes) :]


def not_run(job: Job, cause: BaseException) -> list[Outcome]:
    stopped = isinstance(cause, KeyboardInterrupt)
    failure = {"failure": _in_words(cause)}
    return [Outcome(_row(job, variant) | failure, None, stopped) for variant in job.configs]


def _run(job: Job, variant: str, config: Any, scorer: Scorer | None) -> Outcome:
    log.info("planning %s: %s", job.name, variant)
    row = _row(job, variant)
    result = None
    try:
        _rehearse(config)
        # Groupings are cached by Hamiltonian: on a copy, each variant pays for its own.
        result = plan(replace(job.hamiltonian), config)
        row |= _figures(result)
        if scorer:
            row |= scorer.score(result, config)
    except Exception as error:
        row["failure"] = _in_words(error)
    return Outcome(row, result, row["interrupted"])


def _row(job: Job, variant: str) -> dict[str, Any]:
    operator = job.hamiltonian
    return dict.fromkeys(COLUMNS) | {
        "hamiltonian": job.name,
        "variant": variant,
        "qubits": operator.qubits,
        "terms": len(operator.paulis),
        "one_norm": float(abs(operator.coefficients).sum()),
        "remarks": [],
        "history": [],
        "interrupted": False,
    }


def _figures(result: Plan) -> dict[str, Any]:
    summary = result.summary()
    shared = {
        key: summary[key]
        for key in (*COLUMNS, "remarks", "history", "interrupted")
        if key in summary
    }
    return shared | {
        "rounds": max(0, len(summary["history"]) - 1),
        "seconds": summary["seconds"]["total"],
        "solve_seconds": summary["seconds"]["solve"],
    }


def _in_words(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "not run: stopped by Ctrl-C"
    return str(error) if isinstance(error, ShotcertError) else f"{type(error).__name__}: {error}"


def _rehearse(config: Config) -> None:
    """Load the imports and kernels that this variant needs before its clock starts."""
    choices = {key: getattr(config, key) for key in _REHEARSED_SETTINGS}
    variant = (*map(name_of, choices.values()), config.ghosts, *map(name_of, config.contexts))
    if variant in _rehearsed:
        return
    # The caller's own objects may keep state, so they take no part.
    named = {key: choice for key, choice in choices.items() if isinstance(choice, str)}
    sources = [source for source in config.contexts if isinstance(source, str)]
    brief: dict[str, Any] = {"rounds": 1, "gap": 0.05, "cap": 40, "time_limit": 30}
    with _unlogged():
        for settings in ({**named, "contexts": sources, "ghosts": config.ghosts}, {}):
            with suppress(Exception):  # a variant that cannot run says so in its own row
                plan(_REHEARSAL, executor=config.executor, **brief, **settings)
                break
    _rehearsed.add(variant)


@contextmanager
def _unlogged() -> Iterator[None]:
    thread = threading.get_ident()

    def elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    log.addFilter(elsewhere)
    try:
        yield
    finally:
        log.removeFilter(elsewhere)
