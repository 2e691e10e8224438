"""A VQE for H2 in PennyLane, with the energy and its gradient measured by a shotcert plan."""

import pennylane as qml
from pennylane import numpy as np

from shotcert.integrations.pennylane import Estimator, to_operator

hamiltonian = to_operator("h2")  # any sum of Paulis will do, on any wires
estimator = Estimator(precision=1e-2)  # it models the state from the circuit


@estimator.transform
@qml.qnode(qml.device("default.qubit", seed=1), diff_method="parameter-shift")
def energy(angle):
    qml.BasisState(np.array([1, 1, 0, 0], requires_grad=False), wires=range(4))
    qml.DoubleExcitation(angle, wires=range(4))
    return qml.expval(hamiltonian)


optimizer, angle = qml.GradientDescentOptimizer(0.8), np.array(-0.5)
for step in range(6):
    angle, value = optimizer.step_and_cost(energy, angle)
    print(f"step {step}: energy {value:.4f} ± {estimator.estimates[0].standard_error:.4f}")

estimator.replan(precision=2e-3)
value = energy(angle)
print(f"final energy {value:.5f} ± {estimator.estimates[0].standard_error:.5f}")
print(f"exact energy {np.linalg.eigvalsh(qml.matrix(hamiltonian))[0]:.5f}")
print(f"{estimator.estimates[0].shots:,} shots for the final energy, from {estimator.plans[0]}")
