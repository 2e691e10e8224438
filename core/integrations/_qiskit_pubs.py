"""An estimator's pubs, checked by Qiskit, but with room for an observable that is zero."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, require

_info = require("qiskit.quantum_info", "qiskit")
_EstimatorPub = require("qiskit.primitives.containers.estimator_pub", "qiskit").EstimatorPub
_Observables = require("qiskit.primitives.containers.observables_array", "qiskit").ObservablesArray
_object_array = require("qiskit.primitives.containers.object_array", "qiskit").object_array

Terms = Mapping[str, float]


def coerced_pub(pub: Any, precision: float | None) -> tuple[Any, list[Terms]]:
    """The pub, and the terms of each of its observables in flat order."""
    try:
        pub, zeros = _without_zeros(pub)
        coerced = _EstimatorPub.coerce(pub, precision)
    except (TypeError, ValueError) as error:
        raise InputError(f"not a valid estimator pub: {error}") from error
    observables = np.asarray(coerced.observables).ravel().tolist()
    for at in zeros:
        observables[at] = dict.fromkeys(observables[at], 0.0)
    return coerced, observables


def _without_zeros(pub: Any) -> tuple[Any, list[int]]:
    """Qiskit refuses a zero observable, so the identity stands in for it. Gives their places."""
    if not isinstance(pub, tuple | list) or len(pub) < 2 or isinstance(pub[1], _Observables):
        return pub, []
    circuit, given, *rest = pub
    observables = _object_array(given, list_types=(_info.PauliList,))
    zeros = [at for at, observable in enumerate(observables.flat) if _is_zero(observable)]
    for at in zeros:
        observables.flat[at] = "I" * _width(observables.flat[at], circuit)
    return ((circuit, observables, *rest) if zeros else pub), zeros


def _is_zero(observable: Any) -> bool:
    try:
        return not len(_Observables.coerce_observable(observable))  # older releases do not raise
    except ValueError as error:
        return "empty" in str(error).lower() or observable == {}


def _width(observable: Any, circuit: Any) -> int:
    """The observable's own where it has one, so that a mismatch is still refused."""
    if not isinstance(observable, Mapping):
        return int(observable.num_qubits)
    return len(next(iter(observable))) if observable else getattr(circuit, "num_qubits", 1)
