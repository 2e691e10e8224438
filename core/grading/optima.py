"""The verified optima that a strategy is held against. Every one is a plan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ..errors import InputError
from ..interfaces.config import Config, changed_settings, overridden
from ..interfaces.covariance import Covariance
from ..interfaces.protocols import ContextRequest, CovarianceRequest
from ..interfaces.registry import name_of
from ..model.context import Context
from ..model.hamiltonian import Hamiltonian
from ..model.paulis import Paulis
from ..planning.planner import plan
from ..planning.setup.dictionary import padded
from ..plans import Plan, contents_of

_LISTED_TERMS = 600  # up to here, every product setting is listed to bound them all
_NOT_GRADED = ("device", "gate_error", "readout_error", "sector", "drop_below")
_SHARED = ("cap", "depolarize", "solver", "gap", "time_limit", "seed", "options")


@dataclass(frozen=True, eq=False)
class _Given:
    """A context source that offers these settings."""

    settings: Sequence[Context]

    def contexts(self, request: ContextRequest) -> Sequence[Context]:
        return self.settings


class _PreparedOnce:
    """A covariance model that keeps its first answer, so that all plans are on one state."""

    def __init__(self, config: Config) -> None:
        self._model = config.plugin("covariance", config.covariance)
        self.__name__ = name_of(config.covariance)
        self.covariance: Covariance | None = None

    def prepare(self, request: CovarianceRequest) -> Covariance:
        if self.covariance is None:
            self.covariance = self._model.prepare(request)
        return self.covariance


class Optima:
    """`chosen` is the plan that the config asks for; the others share its covariances."""

    def __init__(self, hamiltonian: Hamiltonian, config: Config) -> None:
        if config.pilot is not None or config.counts is not None:
            raise InputError("pilot data covers only the piloted contexts, so it cannot grade")
        if refused := [key for key in _NOT_GRADED if key in changed_settings(config)]:
            raise InputError(
                f"a grade is of ideal circuits for the whole operator: leave out {refused[0]}"
            )
        self._hamiltonian = hamiltonian
        self._config = config
        self._model = _PreparedOnce(config)
        self.chosen = plan(
            hamiltonian, overridden(config, covariance=self._model, shots=None, shallower=0)
        )
        if any(context.cost != 1 for context in contents_of(self.chosen).problem.contexts):
            raise InputError("a grade counts shots, so each must cost 1: leave out the costs")
        assert self._model.covariance is not None
        self.covariance = self._model.covariance

    def over(self, paulis: Paulis, settings: Sequence[Context]) -> Plan:
        """The optimum over these settings. Coordinates past the Hamiltonian's have target 0."""
        target = padded(self._hamiltonian.coefficients, len(paulis))
        hamiltonian = replace(self._hamiltonian, paulis=paulis, coefficients=target)
        distinct = {setting.key(): setting for setting in settings}
        return self._plan(hamiltonian, _Given(list(distinct.values())), "none")

    @cached_property
    def over_product_bases(self) -> Plan:
        """Its `landscape_lower` holds for all of them, where they could be listed."""
        listed = len(self._hamiltonian) <= _LISTED_TERMS
        return self._plan(self._hamiltonian, "qwc", "exact" if listed else "greedy")

    def widened(self, own: Plan) -> Plan:
        """The optimum over the contexts of `own` and of the chosen plan together."""
        paulis = self._hamiltonian.paulis
        settings = []
        for problem in (contents_of(self.chosen).problem, contents_of(own).problem):
            assert problem.paulis is not None
            paulis = paulis.extended(problem.paulis[paulis.find(problem.paulis) < 0])
            places = paulis.find(problem.paulis)
            settings += [replace(c, terms=places[c.terms]) for c in problem.contexts]
        return self.over(paulis, settings)

    def _plan(self, hamiltonian: Hamiltonian, source: Any, pricing: str) -> Plan:
        shared = {key: getattr(self._config, key) for key in _SHARED}
        return plan(hamiltonian, contexts=source, pricing=pricing, covariance=self._model, **shared)
