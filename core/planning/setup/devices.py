"""What a device asks of the planner: a layout, and classes of settings on its coupling map."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...adapters.devices import placed_device
from ...errors import InputError
from ...interfaces.config import Config
from ...model.arrays import Array
from ...model.blocks import connected_cuts, consecutive_blocks
from ...model.context import Rule
from ...model.device import Device
from ...model.hamiltonian import Hamiltonian

log = logging.getLogger("shotcert")

_BLOCK_SIZES = (2, 4)  # between product settings and the widest; each costs a share of the pricing


def device_of_config(config: Config, hamiltonian: Hamiltonian) -> Device | None:
    source = config.device
    if config.gate_error is not None or config.readout_error is not None:
        source = Device(config.readout_error or 0.0, config.gate_error or 0.0)
    if source is None:
        if config.layout is not None:
            raise InputError("a layout applies only with a device")
        return None
    device = placed_device(source, hamiltonian.qubits, config.layout)
    used: Array = np.asarray(hamiltonian.paulis.codes().any(axis=0))
    if dead := [qubit for qubit in device.dead_qubits if used[qubit]]:
        raise InputError(
            f"qubit {dead[0]} is dead, by its readout or its gates, and the operator acts on it: "
            "lay it out on other qubits with --layout"
        )
    if device.dead_qubits:  # so that no score is ever moved onto one
        edges = (pair for pair in device.working_edges() if not {*pair} & {*device.dead_qubits})
        dead_ends = dict.fromkeys(device.listed_edges, 1.0)
        device = replace(
            device, gates=dead_ends | {pair: device.gate_error(*pair) for pair in edges}
        )
    return device


def device_remarks(device: Device | None) -> list[str]:
    """A fidelity that was typed for an error leaves no gate working."""
    if device is None or device.coupling != frozenset() or device.dead_qubits:
        return []
    errors = list(device.gates.values()) if isinstance(device.gates, Mapping) else [device.gates]
    if not errors or min(errors) == 1:
        return []
    remark = (
        f"A gate error of {min(errors):g} marks a dead gate, so no two-qubit gate is used. If that "
        f"is a fidelity, give {1 - min(errors):.6g}."
    )
    log.warning("%s", remark)
    return [remark]


def rule_on(device: Device, rule: Rule) -> Rule:
    """The rule with gates on working edges only. A block that falls apart becomes its parts."""
    if device.coupling is None:
        return rule
    edges = [pair for pair in sorted(device.coupling) if rule.joins(*pair)]
    return replace(rule, blocks=connected_cuts(edges, rule.qubits)[0], coupling=frozenset(edges))


def narrower_rules(rule: Rule) -> list[Rule]:
    """Classes inside one that entangles freely: small blocks, connected on any coupling map."""
    narrower = [replace(rule, blocks=(), coupling=None)]
    for size in _BLOCK_SIZES:
        if rule.coupling is None:
            cuts = [consecutive_blocks(rule.qubits, size)]
        else:
            cuts = connected_cuts(sorted(rule.coupling), size)
        narrower += [replace(rule, blocks=blocks) for blocks in cuts]
    return narrower
