"""A metric tensor belongs to the state and ignores what is measured, so it bypasses the plan."""

from functools import partial
from operator import itemgetter
from typing import Any

from ..errors import require

_qml = require("pennylane", "pennylane")
_QNode: Any = _qml.QNode


class _PlannedQNode(_QNode):
    planning_transform: Any

    def __copy__(self) -> Any:
        copied = super().__copy__()  # always a plain QNode
        copied.__class__ = _PlannedQNode
        return copied


def with_metrics(transformed: Any, transform: Any) -> Any:
    """What `transform` has just returned, ready for QNGOptimizer and its like."""
    if type(transformed) in (_QNode, _PlannedQNode):
        transformed.__class__, transformed.planning_transform = _PlannedQNode, transform
    return transformed


def _unplanned(metric: Any, qnode: _PlannedQNode, *arguments: Any, **options: Any) -> Any:
    plain = _QNode.__copy__(qnode)
    plain.compile_pipeline.remove(qnode.planning_transform)
    return metric(_state_alone(plain), *arguments, **options)


@_qml.transform
def _state_alone(tape: Any) -> tuple[list[Any], Any]:
    """PennyLane's metric takes the coefficients of an observable for the angles of gates."""
    return [tape.copy(measurements=[_qml.probs(wires=tape.wires)])], itemgetter(0)


for _metric in (_qml.metric_tensor, _qml.adjoint_metric_tensor, _qml.gradients.quantum_fisher):
    _metric.register(_PlannedQNode)(partial(_unplanned, _metric))
