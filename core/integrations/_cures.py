"""Which cures a circuit allows, and what has to be planned for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..execution.noiseless.bias import expected_bias, model_means
from ..execution.noiseless.gates import (
    CliffordState,
    exposures,
    fused,
    is_clifford,
    placed_codes,
    width_of,
)
from ..execution.noiseless.recipe import EXTRAPOLATION, SYMMETRY, TWIN, Recipe, left_out
from ..execution.noiseless.symmetries import (
    Check,
    affordable_parities,
    conserved,
    passed,
    projected,
)
from ..model.device import Device
from ..model.hamiltonian import Hamiltonian
from ..model.observables import Observables
from ..model.paulis import Paulis
from ..plans import Plan
from ._variants import Edited, Native

# For a device that reports nothing: today's usual errors. The runs then show their true scale.
_USUAL_ERRORS = {False: 3e-4, True: 5e-3}
_UNKNOWN_MEAN = 0.3  # of a term, on a state that has no model
_PLAIN_SHARE = 0.05  # of the plain terms, which a plan reads too for the value with no cure


@dataclass(frozen=True, eq=False)
class Curable:
    """A user's circuit. The twin is made of `reference`, which has the user's angles for it."""

    native: Native
    reference: Native
    device: Device | None

    @cached_property
    def circuit(self) -> Edited:
        return Edited(self.native, is_twin=False)

    @cached_property
    def twin(self) -> Edited:
        return Edited(self.reference, is_twin=True)

    @cached_property
    def twin_state(self) -> CliffordState:
        return CliffordState(self.twin.gates, self.reference.places)

    @cached_property
    def reported_errors(self) -> list[float] | None:
        """Of each gate: the backend's, or else the device's on its pair. None if there are none."""
        gates, device = self.circuit.gates, self.device
        if any(gate.error for gate in gates):
            return [gate.error or 0.0 for gate in gates]
        if device is None:
            return None
        numbers, errors = {place: at for at, place in enumerate(self.native.places)}, []
        for gate in gates:
            pair = [numbers[qubit] for qubit in gate.qubits if qubit in numbers]
            errors.append(
                device.gate_error(*pair) if len(pair) == 2 and device.joins(*pair) else 0.0
            )
        return errors if any(errors) else None

    def plain_recipe(self, observables: Observables) -> Recipe:
        gates, places = self.circuit.gates, self.native.places
        is_wide = np.array([len(gate.qubits) > 1 for gate in gates], bool)
        errors = np.array(self.reported_errors or [_USUAL_ERRORS[own] for own in is_wide.tolist()])
        codes = placed_codes(observables.paulis, places, width_of(gates, places))
        faults = float(errors[~is_wide].sum()), float(errors[is_wide].sum())
        return Recipe(observables, (), (), {}, exposures(gates, codes, errors), faults)

    def recipe(
        self, observables: Observables, wanted: Sequence[str]
    ) -> tuple[Recipe, tuple[str, ...]]:
        """With the wanted cures that are possible. The twin's means wait for the plan's terms."""
        checks: list[Check] = []
        if SYMMETRY in wanted and self.native.obstacle is None:
            checks = conserved(fused(self.circuit.gates), self.native.places, observables.paulis)
        reasons = {SYMMETRY: None, TWIN: None, EXTRAPOLATION: self._against_folding()}
        if TWIN in wanted:
            reasons[TWIN] = self._against_twin(observables.paulis)
        if checks and TWIN in wanted and reasons[TWIN] is None:
            # The twin has to pass the same checks, or it would not err as the circuit does.
            if on_twin := passed(fused(self.twin.gates), self.reference.places, checks):
                checks = on_twin
            else:
                reasons[TWIN] = "the twin does not lie in the circuit's sector"
        if not checks:
            reasons[SYMMETRY] = self.native.obstacle or (
                "the circuit was not found to conserve a count or a parity of the observable"
            )
        recipe = replace(
            self.plain_recipe(observables),
            checks=tuple(checks),
            parities=affordable_parities(checks, observables.paulis),
            remarks=tuple(left_out(cure, why) for cure in wanted if (why := reasons[cure])),
        )
        return recipe, tuple(cure for cure in wanted if reasons[cure] is None)

    def _against_twin(self, terms: Paulis) -> str | None:
        if self.reference.obstacle is not None:
            return self.reference.obstacle
        if not all(is_clifford(gate.matrix) for gate in self.twin.gates):
            return "the circuit has a gate that no angle makes a Clifford gate"
        if not self.twin_state.means(terms).any():
            return "no term has a mean on the twin"
        return None

    def _against_folding(self) -> str | None:
        if self.native.has_channels:
            return "the circuit's own noise channels would not grow with its gates"
        if all(len(gate.qubits) == 1 for gate in self.circuit.gates):
            return "the circuit has no two-qubit gate"
        return None


def as_observables(target: Hamiltonian | Observables) -> Observables:
    return target if isinstance(target, Observables) else Observables.of({"0": target})


def planned_for(recipe: Recipe, target: Hamiltonian | Observables) -> Hamiltonian | Observables:
    """With symmetry, a plain Z circuit reads the diagonal terms, and a plan the projected rest."""
    observables = recipe.observables
    if not recipe.checks or not observables.paulis.x.any():
        return target
    plain, rest = (projected(observables, own) for own in ((), recipe.parities))
    operators = {}
    for name in observables.names:
        terms = {label: _PLAIN_SHARE * value for label, value in plain[name].terms().items()}
        terms |= {label: value for label, value in rest[name].terms().items() if value}
        if any(terms.values()):
            operators[name] = Hamiltonian.from_terms(terms)
    return Observables.of(operators) if len(operators) > 1 else operators.popitem()[1]


def noise_warnings(
    curable: Curable, plan: Plan, target: Hamiltonian | Observables, error: float
) -> list[str]:
    """For a value with no cure, if the reported rates put its bias past its error bar."""
    if curable.reported_errors is None:
        return []
    recipe = curable.plain_recipe(as_observables(target))
    means, is_known = model_means(plan, recipe.observables.paulis)
    bias = expected_bias(recipe, (), means if is_known else means + _UNKNOWN_MEAN, 1.0).max()
    if bias <= error:
        return []
    return [
        f"the circuit's own noise will move a value by an estimated {bias:.2g}, past its error "
        f"bar of {error:.2g}: give noiseless=True for the value without that noise"
    ]
