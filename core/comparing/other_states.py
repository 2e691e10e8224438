"""The error of a schedule on a state other than the one that it was designed for."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..adapters.sources import as_hamiltonian, as_state
from ..certificate.schedule import check_schedule
from ..errors import InputError
from ..interfaces.config import Config
from ..interfaces.covariance import Covariance, StateCovariance
from ..interfaces.protocols import CovarianceModel, CovarianceRequest
from ..interfaces.registry import blaming, find_factory
from ..model.covariance import as_sandwich
from ..model.hamiltonian import Hamiltonian
from ..model.mps import KnownState
from ..model.observables import Observables, as_dense_columns
from ..planning.solving.covariance_cache import Covariances
from ..plans import Plan, contents_of


@dataclass(frozen=True)
class Target:
    """A state, or a covariance model that is to find one."""

    choice: KnownState | CovarianceModel | str
    depolarize: float = 0.0


def scoring_target(choice: Any, depolarize: float | None, qubits: int) -> Target | None:
    """The user's `score_on`, checked before any planning."""
    Config().updated({"depolarize": depolarize})
    if choice is None:
        if depolarize is not None:
            raise InputError("--score-depolarize applies only with --score-on")
        return None
    if isinstance(choice, str) and not _names_a_file(choice):
        find_factory("covariance", choice)
    elif not isinstance(choice, CovarianceModel):
        state = as_state(choice, qubits)
        return Target(state if depolarize is None else replace(state, depolarize=depolarize))
    return Target(choice, depolarize or 0.0)


def _names_a_file(text: str) -> bool:
    return os.path.isfile(text) or "." in text or os.sep in text


class Scorer:
    """Scores all the plans of one Hamiltonian on the same state, which is found once."""

    def __init__(self, target: Target, hamiltonian: Hamiltonian | Observables) -> None:
        self._target = target
        self._hamiltonian = hamiltonian
        self._covariance: Covariance | None = None

    def score(self, plan: Plan, config: Config) -> dict[str, float]:
        """√(Σ x_lᵀ Γ_l x_l / N_l), with the plan's own fragments x_l and whole shots N_l."""
        self._covariance = self._covariance or self._prepare(config)
        certificate = contents_of(plan).certificate
        problem = certificate.problem
        fragments, _ = check_schedule(certificate)
        assert problem.paulis is not None
        covariances = Covariances(
            self._covariance, problem.paulis, self._target.choice, problem.device
        )
        variances = np.zeros(len(problem.columns.names) if problem.columns else 1)
        for run in certificate.runs:
            used, fragment = as_dense_columns(fragments[run.context])
            matrix = as_sandwich(covariances.of(problem.contexts[run.context])).upper
            variances[used] += (
                np.maximum((fragment * (matrix @ fragment)).sum(axis=0), 0) / run.shots
            )
        variance = problem.columns.combined(variances) if problem.columns else float(variances[0])
        return {"scored_error": variance**0.5, "scored_variance": variance * plan.shots}

    def _prepare(self, config: Config) -> Covariance:
        choice = self._target.choice
        if isinstance(choice, KnownState):
            return StateCovariance(choice)
        hamiltonian = self._hamiltonian
        if config.state_of is not None:
            hamiltonian = as_hamiltonian(config.state_of, config.spin_order)
        if isinstance(hamiltonian, Observables):
            raise InputError("to score observables on a model's state, give --state-of")
        reference = config.reference or hamiltonian.reference
        request = CovarianceRequest(hamiltonian, reference, depolarize=self._target.depolarize)
        with blaming("covariance", choice):
            return config.plugin("covariance", choice).prepare(request)
