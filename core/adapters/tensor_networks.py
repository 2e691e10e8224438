"""Matrix product states of quimb and TeNPy, and gates applied to one by quimb."""

import warnings
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..model.arrays import Array
from ..model.mps import MatrixProductState

_CUTOFF = 1e-14  # of a bond's weight, which is rounding


def from_quimb(state: Any) -> MatrixProductState:
    if not hasattr(state, "permute_arrays") or not hasattr(state, "site_ind") or state.cyclic:
        raise InputError(
            f"expected a quimb MatrixProductState with open ends, found {type(state).__name__}"
        )
    return MatrixProductState.from_tensors(_quimb_tensors(state))


def _quimb_tensors(state: Any) -> list[Array]:
    ordered = state.copy()
    ordered.permute_arrays("lpr")
    return [np.asarray(ordered[site].data) for site in range(ordered.L)]


def from_tenpy(state: Any) -> MatrixProductState:
    """Bit 0 is a site's first state as its class defines them, such as spin up or empty."""
    if getattr(state, "bc", None) != "finite" or not hasattr(state, "get_B"):
        raise InputError(f"expected a finite TeNPy MPS, found {type(state).__name__}")
    tensors = []
    for index, site in enumerate(state.sites):
        array = state.get_B(index).transpose(["vL", "p", "vR"]).to_ndarray()
        tensors.append(array[:, np.argsort(site.perm)])  # TeNPy sorts the states by charge
    return MatrixProductState.from_tensors(tensors)


@cache
def load_quimb() -> Any:
    """With its kernels compiled, so that no later call waits for them."""
    with warnings.catch_warnings(action="ignore"):
        networks = require("quimb.tensor", "mps")
        circuit = networks.CircuitMPS(4, max_bond=2)
        for qubits in (0, 1), (3, 0), (0, 1, 3):
            circuit.apply_gate_raw(np.eye(2 ** len(qubits), dtype=complex), qubits)
    return networks


def after_gates(
    start: MatrixProductState, gates: Iterable[tuple[Array, Sequence[int]]], bond: int
) -> tuple[MatrixProductState, float]:
    """The state with its bonds capped, and the estimated fidelity that the cap leaves.

    A gate is a unitary matrix with its qubits, the first the most significant.
    """
    networks = load_quimb()
    arrays = [tensor.astype(complex) for tensor in start.tensors]
    arrays[0] = arrays[0][0]
    arrays[-1] = arrays[-1][..., 0]
    first = networks.MatrixProductState(arrays, shape="lpr")
    circuit = networks.CircuitMPS(psi0=first, max_bond=bond, cutoff=_CUTOFF)
    for matrix, qubits in gates:
        circuit.apply_gate_raw(np.asarray(matrix, complex), tuple(qubits))
    return from_quimb(circuit.psi), min(1.0, float(circuit.fidelity_estimate()))
