"""What a shot of each context costs, and the limit on its two-qubit gates."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module

import numpy as np

from ...errors import InputError, unknown_name
from ...interfaces.config import Config
from ...kernels.paulis.grouping import compatibility, insert_in_order
from ...kernels.paulis.synthesis import synthesize
from ...model.circuit import Circuit
from ...model.context import Context, Rule
from ...model.device import Device
from ...model.paulis import Paulis
from .devices import narrower_rules, rule_on

# name: (the cost of a circuit for a weight, the default weight)
_MODELS: dict[str, tuple[Callable[[Circuit, float], float], float]] = {
    "gates": (lambda circuit, weight: 1 + weight * circuit.two_qubit_gates, 0.1),
    "depth": (lambda circuit, weight: 1 + weight * circuit.two_qubit_depth, 0.1),
    # A signal damped by the fidelity F takes 1/F² times the shots to resolve.
    "fidelity": (lambda circuit, error: (1 - error) ** (-2 * circuit.two_qubit_gates), 0.01),
}


def _cost_function(config: Config) -> Callable[[Circuit], float] | None:
    choice, weight = config.cost, config.cost_weight
    if isinstance(choice, str) and choice in _MODELS:
        model, default = _MODELS[choice]
        if choice == "fidelity" and (weight or 0) >= 1:
            raise InputError("with the fidelity cost, cost_weight is a gate's error rate, below 1")
        return lambda circuit: model(circuit, default if weight is None else weight)
    if weight is not None:
        raise InputError(f"cost_weight applies only to the costs {', '.join(_MODELS)}")
    if choice == "unit":
        return None
    if isinstance(choice, str) and ":" in choice:
        module, _, name = choice.partition(":")
        try:
            choice = getattr(import_module(module), name)
        except Exception as error:
            raise InputError(f"cannot load the cost function {choice!r}: {error}") from error
    if not callable(choice):
        raise unknown_name("cost", str(choice), ["unit", *_MODELS, "MODULE:FUNCTION"])
    return choice


def keeps(paulis: Paulis, rule: Rule) -> bool:
    if rule.is_product or rule.is_clifford:
        return paulis.share_product_basis() if rule.is_product else paulis.all_commute()
    return bool(compatibility(paulis, rule, np.arange(len(paulis))).all())


class Costs:
    def __init__(self, config: Config, device: Device | None = None) -> None:
        self._function, self.max_gates = _cost_function(config), config.max_two_qubit_gates
        self.device = device

    @property
    def needs_circuits(self) -> bool:
        """Whether a context's worth depends on its circuit, and not on its terms alone."""
        return self._function is not None or self.max_gates is not None or self.device is not None

    @property
    def charges_circuits(self) -> bool:
        return self._function is not None

    def search_rules(self, allowed: Sequence[Rule]) -> list[Rule]:
        """The classes worth pricing: the widest alone, unless gates cost, err or are limited."""
        widest = min((r for r in allowed if r.is_clifford), key=lambda r: r.cost, default=None)
        if widest is not None and not self.needs_circuits:
            return [widest, *(rule for rule in allowed if rule.cost < widest.cost)]
        if widest is None:
            cheapest = min((rule.cost for rule in allowed if rule.blocks), default=math.inf)
            kept = [r for r in allowed if r.blocks or self.needs_circuits or r.cost < cheapest]
            return list(dict.fromkeys(map(self.on_device, kept)))
        rules = [*map(self.on_device, allowed), *narrower_rules(self.on_device(widest))]
        if self.device is None:
            return list(dict.fromkeys(rules))
        # Of rules with the same blocks and cost, the first will do.
        return list({(rule.blocks, rule.cost): rule for rule in reversed(rules)}.values())[::-1]

    def widest_free(self, allowed: Sequence[Rule], qubits: int) -> Rule:
        """The widest class whose contexts need no circuit to be costed."""
        wide = (rule for rule in allowed if rule.is_clifford and not self.needs_circuits)
        return next(wide, Rule("qwc", qubits, cost=self.of(Circuit())))

    def identity(self, context: Context) -> tuple[object, ...]:
        """Equal for contexts that are worth the same. On a device the circuit counts too."""
        return context.key(), context.cost, None if self.device is None else context.circuit

    def on_device(self, rule: Rule) -> Rule:
        return rule if self.device is None else rule_on(self.device, rule)

    def runs(self, circuit: Circuit) -> bool:
        """Whether the device, if there is one, has every gate of the circuit."""
        return all(self.joins(*pair) for pair in circuit.pairs)

    def joins(self, a: int, b: int) -> bool:
        return self.device is None or self.device.joins(a, b)

    def apply(self, context: Context, paulis: Paulis, rule: Rule | None = None) -> Context | None:
        """The context with its cost, cut down to the device and the gate limit, or None."""
        entangles_in_blocks = rule is not None and not (rule.is_product or rule.is_clifford)
        if not (self.needs_circuits or entangles_in_blocks):
            return context
        if context.circuit is not None and not self.runs(context.circuit):
            return None
        if context.circuit is None and self.device is not None:
            rule = self.on_device(rule or Rule.clifford(paulis.qubits))
            if not keeps(paulis[context.terms], rule):
                context = replace(context, terms=insert_in_order(paulis, rule, context.terms)[0])
        circuit = context.circuit or synthesize(paulis[context.terms], rule)
        if self.max_gates is not None and circuit.two_qubit_gates > self.max_gates:
            if context.circuit is not None:
                return None
            circuit = self._longest_prefix(paulis[context.terms], rule, self.max_gates)
            context = replace(context, terms=context.terms[circuit.reads(paulis[context.terms])])
        return replace(context, circuit=circuit, cost=context.cost * self.of(circuit))

    def of(self, circuit: Circuit) -> float:
        if self._function is None:
            return 1.0
        try:
            cost = self._function(circuit)
        except Exception as error:
            raise InputError(
                f"the cost function failed: {type(error).__name__}: {error}"
            ) from error
        if not (isinstance(cost, numbers.Real) and 0 < float(cost) < math.inf):
            raise InputError(f"the cost function must give a positive number, and gave {cost!r}")
        return float(cost)

    @staticmethod
    def _longest_prefix(paulis: Paulis, rule: Rule | None, max_gates: int) -> Circuit:
        """Terms come best first, so read as many from the front as the limit allows."""
        fits, too_many, best = 1, len(paulis), synthesize(paulis[:1], rule)
        while too_many - fits > 1:
            middle = (fits + too_many) // 2
            if (circuit := synthesize(paulis[:middle], rule)).two_qubit_gates <= max_gates:
                fits, best = middle, circuit
            else:
                too_many = middle
        return best
