"""The five roles that a plugin can fill, and what each is asked."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ..model.arrays import Floats
from ..model.certificate import PilotData
from ..model.context import Context, Rule
from ..model.device import Device
from ..model.hamiltonian import Hamiltonian
from ..model.landscape import Landscape, Shares, Solution
from ..model.mps import KnownState
from ..model.paulis import Paulis
from .covariance import Covariance

Subset = tuple[int, ...]


@runtime_checkable
class ChecksItself(Protocol):
    """A factory of any role that can be installed and yet unusable, as without a licence."""

    def unusable(self) -> str | None:
        """The reason, or None. On a class this is a static method."""


@dataclass
class Deadline:
    """When to hand back the best answer so far: at a time, or once the user interrupts."""

    at: float = math.inf  # as time.time() counts, so that it holds on another machine too
    interrupted: bool = False
    outer: "Deadline | None" = None

    def earlier(self, seconds: float) -> "Deadline":
        """A deadline that leaves this many seconds, and that an interrupt also ends."""
        return Deadline(self.at - seconds, outer=self)

    @property
    def remaining(self) -> float:
        over = self.interrupted or (self.outer is not None and self.outer.expired)
        return 0.0 if over else max(0.0, self.at - time.time())

    @property
    def expired(self) -> bool:
        return not self.remaining


@dataclass(frozen=True)
class ContextRequest:
    hamiltonian: Hamiltonian
    cap: int = 200  # the widest extension of a context
    seed: int = 0
    device: Device | None = None  # a circuit that does not fit it is made again, or left out
    max_two_qubit_gates: int | None = None  # a context whose own circuit has more is left out


@runtime_checkable
class ContextSource(Protocol):
    """Which settings can be measured, at what cost, and by what circuit?"""

    def contexts(self, request: ContextRequest) -> Iterable[Context]: ...


@runtime_checkable
class NamesRules(Protocol):
    """A ContextSource that also names the classes of settings that pricing may search."""

    def rules(self, qubits: int) -> Sequence[Rule]: ...


@runtime_checkable
class NamesPricing(Protocol):
    """A ContextSource whose kind has an oracle of its own, to be asked beside the chosen one."""

    pricing: str


@runtime_checkable
class Advises(Protocol):
    """The factory of a ContextSource that speaks up when it was left out and would help."""

    def advice(self, hamiltonian: Hamiltonian) -> str | None:
        """One sentence for the summary, or None. On a class this is a static method."""


def rules_of(source: ContextSource, qubits: int) -> list[Rule]:
    return list(source.rules(qubits)) if isinstance(source, NamesRules) else []


@dataclass(frozen=True)
class CovarianceRequest:
    hamiltonian: Hamiltonian
    reference: str | None = None
    state: KnownState | None = None
    depolarize: float | None = None  # None leaves the choice to the model
    pilot: PilotData | None = None
    bond_dimension: int | None = None  # the most that a matrix product state may have
    # For observables with no --state-of, `hamiltonian` has no terms and says nothing of the state.
    has_hamiltonian: bool = True


@runtime_checkable
class CovarianceModel(Protocol):
    """What is Γ_l, or a sandwich around it?"""

    def prepare(self, request: CovarianceRequest) -> Covariance: ...


@dataclass(frozen=True)
class SolveRequest:
    gap: float = 1e-6  # the upper/lower - 1 to aim for
    weights: Floats | None = None  # a warm start: √(c_l x_lᵀΓ_l x_l) of an earlier answer
    deadline: Deadline = field(default_factory=Deadline)
    emphasis: Floats | None = None  # a warm start for several observables, as in `Shares`


@runtime_checkable
class ConicBackend(Protocol):
    """A raw pair (x, y) and a status."""

    def solve(self, landscape: Landscape, request: SolveRequest) -> Solution: ...


@runtime_checkable
class SolvesSectors(Protocol):
    """With `solves_sectors`, a ConicBackend uses a landscape's `shifts`. Any other is refused."""

    solves_sectors: bool


@runtime_checkable
class SolvesColumns(Protocol):
    """A ConicBackend that also takes several observables. Any other is refused for them."""

    def share(self, landscape: Landscape, request: SolveRequest) -> Shares: ...


@dataclass(frozen=True)
class PricingRequest:
    """The price of a set S of coordinates is ν = √(y_Sᵀ Γ_S⁻¹ y_S / c). Above 1, it helps."""

    paulis: Paulis  # the coordinates: the Hamiltonian's terms, then any with target 0
    witness: Floats
    covariance: Covariance
    rules: Sequence[Rule]  # a new context must keep one of them
    contexts: Sequence[Context]  # the dictionary so far
    weights: Floats  # each one's share of the cost
    pool: Sequence[Context]  # all that the allowed sources declare
    price: Callable[[Sequence[Context]], Floats]  # ν, with costs and gate limits applied
    cap: int
    seed: int
    executor: Executor
    deadline: Deadline
    plugin: Callable[[str, Any], Any]  # (role, name or object) -> a plugin with its options
    effort: float = 1.0  # the share of its usual work that the oracle should spend
    # For several observables ν² is summed over these columns, and `witness` is one mix of them.
    witnesses: Floats | None = None
    max_two_qubit_gates: int | None = None  # a candidate whose own circuit has more is left out
    gates_cost: bool = False  # whether a context's cost depends on its circuit
    least_price: float = 0.0  # a candidate that `covariance` prices lower is of no use
    device: Device | None = None  # `rules`, `covariance` and `price` already allow for it


@dataclass(frozen=True)
class Priced:
    """Candidates for the dictionary.

    `settings` is the number of maximal settings in the class, if the oracle priced them all. It
    only asks the verifier to list the class itself: nothing is claimed on the oracle's word.
    """

    contexts: Sequence[Context]
    settings: int | None = None


@runtime_checkable
class PricingOracle(Protocol):
    """Which missing contexts violate the witness, and is the worst violation proved?"""

    def price(self, request: PricingRequest) -> Priced: ...


@runtime_checkable
class Finite(Protocol):
    """With `finite`, an oracle draws on a fixed list, and is called until that runs dry."""

    finite: bool


@runtime_checkable
class UsesPool(Protocol):
    """With `uses_pool`, the dictionary starts from the first source alone, unless told."""

    uses_pool: bool


@runtime_checkable
class NeedsRules(Protocol):
    """With `needs_rules`, an oracle is skipped when no source names a class to search."""

    needs_rules: bool


@runtime_checkable
class ListsClass(Protocol):
    """With `lists_class`, an oracle aims at a class-wide bound, and a plan without one says so."""

    lists_class: bool


@dataclass(frozen=True)
class OracleAbilities:
    """What an oracle declares just now. An ability that it does not declare is off."""

    finite: bool
    uses_pool: bool
    needs_rules: bool
    lists_class: bool

    @classmethod
    def of(cls, oracle: PricingOracle | None) -> "OracleAbilities":
        return cls(
            isinstance(oracle, Finite) and oracle.finite,
            isinstance(oracle, UsesPool) and oracle.uses_pool,
            isinstance(oracle, NeedsRules) and oracle.needs_rules,
            isinstance(oracle, ListsClass) and oracle.lists_class,
        )


@dataclass(frozen=True)
class SubsetProblem:
    """Find the admissible subset of range(size) with the lowest fitness."""

    size: int
    fitness: Callable[[Sequence[Subset]], Sequence[float]]  # a batch, which may run in parallel
    repair: Callable[[Sequence[int], np.random.Generator], Subset]  # favours the earlier items
    evaluations: int  # of distinct subsets, at most
    seeds: Sequence[Subset] = ()
    appeal: Callable[[Subset], Floats] | None = None  # how much each item promises, in or out
    seed: int = 0
    deadline: Deadline = field(default_factory=Deadline)


@dataclass(frozen=True)
class BoxProblem:
    """Find the point between `lower` and `upper` with the lowest fitness."""

    lower: Floats
    upper: Floats
    fitness: Callable[[Sequence[Floats]], Sequence[float]]
    evaluations: int
    seed: int = 0
    deadline: Deadline = field(default_factory=Deadline)


@runtime_checkable
class GlobalSearch(Protocol):
    """The best subset, or point of a box, for a fitness."""

    def best_subset(self, problem: SubsetProblem) -> Subset: ...

    def best_point(self, problem: BoxProblem) -> Floats: ...
