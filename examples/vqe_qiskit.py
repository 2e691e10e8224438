"""A VQE for H2 in Qiskit, with shotcert's estimator in place of Qiskit's own."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler

from shotcert.integrations.qiskit import Estimator, to_operator

hamiltonian = to_operator("h2")  # any SparsePauliOp will do

# cos(θ/2)|1100⟩ + sin(θ/2)|0011⟩, with qubit 0 leftmost
ansatz = QuantumCircuit(4)
ansatz.ry(Parameter("θ"), 2)
ansatz.cx(2, 3)
ansatz.x([0, 1])
ansatz.cx(2, [0, 1])

# It models the state from the circuit, and follows it from step to step.
estimator = Estimator(StatevectorSampler(seed=1), precision=1e-2)

angle = 0.5
for step in range(6):
    # One pub gives the energy and both points of the parameter-shift rule.
    angles = angle + np.array([[0], [np.pi / 2], [-np.pi / 2]])
    data = estimator.run([(ansatz, hamiltonian, angles)]).result()[0].data
    print(f"step {step}: θ = {angle:+.3f}, energy {data.evs[0]:.4f} ± {data.stds[0]:.4f}")
    angle -= 0.8 * (data.evs[1] - data.evs[2]) / 2

data = estimator.run([(ansatz, hamiltonian, [angle])], precision=2e-3).result()[0].data
print(f"final energy {data.evs:.5f} ± {data.stds:.5f}")
print(f"exact energy {np.linalg.eigvalsh(hamiltonian.to_matrix())[0]:.5f}")
print(f"{estimator.total_shots:,} shots in all, from {estimator.plans[0]}")
