"""Few circuits, few gates, and gate noise. Usage: devices.py [PART...]"""

import numpy as np
from common import at_most, heading, main, planned, row

import shotcert
from shotcert.kernels.state_covariance import state_means
from shotcert.plans import contents_of
from shotcert.toolkit import (
    Circuit,
    Gate,
    Paulis,
)

EXACT = {"covariance": "exact", "depolarize": 0.02}
# molecule: (circuits, the paper's excess, the ceiling on Φ with pricing)
CASES = {"lih": (23, 0.002, 0.53), "beh2": (20, 0.010, 0.80), "h2o": (38, 0.021, 1.28)}


def compression():
    heading(
        "Compressing the unpriced dictionaries, 300 evaluations",
        "molecule",
        "contexts",
        "kept",
        "greedy",
        "abc-ga",
        "target",
    )
    for name, (size, excess, _) in CASES.items():
        full = planned(name, pricing="none", **EXACT)
        fronts = [
            shotcert.compress(full, max_circuits=size, search=s, evaluations=300)
            for s in ("greedy", "abc-ga")
        ]
        found = [front.excess(front.plans[-1]) for front in fronts]
        row(
            name,
            full.summary()["contexts"],
            size,
            *(f"{value:.3%}" for value in found),
            at_most(min(found), excess),
        )


def max_circuits():
    heading(
        "Pricing within a number of circuits", "molecule", "circuits", "upper", "target", "seconds"
    )
    for name, (size, _, ceiling) in CASES.items():
        plan = planned(name, max_circuits=size, **EXACT)
        row(
            name,
            len(plan.measurements),
            plan.upper,
            at_most(plan.upper, ceiling),
            plan.summary()["seconds"]["total"],
        )


def _pytket_gates(labels):
    from pytket import Qubit
    from pytket.partition import PauliPartitionStrat, measurement_reduction
    from pytket.pauli import Pauli, QubitPauliString

    strings = [
        QubitPauliString({Qubit(q): getattr(Pauli, p) for q, p in enumerate(s) if p != "I"})
        for s in labels
    ]
    (circuit,) = measurement_reduction(strings, PauliPartitionStrat.CommutingSets).measurement_circs
    return circuit.n_2qb_gates()


def gates():
    heading(
        "Mean two-qubit gates on the same fc contexts",
        "molecule",
        "pricing",
        "circuits",
        "ours",
        "pytket",
        "target",
    )
    for name in ("lih_1a_bk", "beh2_1a_bk", "h2o_1a_bk", "h2o"):
        for pricing in ("none", "greedy"):
            plan = planned(name, contexts="fc", covariance="cisd", pricing=pricing, shots=10**8)
            problem, ours = contents_of(plan).problem, plan.summary()["mean_two_qubit_gates"]
            groups = [
                problem.paulis[problem.contexts[m.context].terms].labels()
                for m in plan.measurements
            ]
            theirs = float(np.mean([_pytket_gates(labels) for labels in groups]))
            row(name, pricing, len(groups), ours, theirs, at_most(ours / theirs, 1))


def _noisy_means(state, circuit, parities, error):
    """A depolarising gate damps a string by 1 - error if the string touches its qubits."""
    damping = np.ones(len(parities))
    for gate in reversed(circuit.gates()):
        if len(gate.qubits) == 2:
            damping *= np.where(parities.codes()[:, gate.qubits].any(axis=1), 1 - error, 1)
        inverse = Gate({"S": "S_DAG", "S_DAG": "S"}.get(gate.name, gate.name), gate.qubits)
        parities, signs = Circuit.from_gates([inverse]).conjugate(parities)
        damping *= signs
    return damping * state_means(state, parities)


def _bias_and_spread(plan, state, error):
    bias = variance = 0.0
    for m in plan.measurements:
        masks, qubits = m.parities.z, m.parities.qubits
        products, places = np.unique(masks ^ masks.T, return_inverse=True)
        moments = _noisy_means(
            state, m.circuit, Paulis(qubits, 0 * products[:, None], products[:, None]), error
        )
        noisy, ideal = (
            m.weights @ _noisy_means(state, m.circuit, m.parities, e) for e in (error, 0)
        )
        bias += noisy - ideal
        variance += (
            m.weights @ moments[places.reshape(len(masks), -1)] @ m.weights - noisy**2
        ) / m.shots
    return bias, variance**0.5


def noise():
    """Exact noisy means and variances: the noise is pulled back through each circuit."""
    from shotcert.execution.simulation import simulated_state

    rates = (1e-3, 1e-2)
    columns = [f"{what} at {rate:g}" for rate in rates for what in ("bias", "total error")]
    heading(
        "lih, 100,000 shots, two-qubit depolarising noise (mHa)",
        "contexts",
        "gates",
        "ideal error",
        *columns,
    )
    for name, size in (("qwc", 1), ("blocks", 2), ("blocks", 4), ("fc", 10)):
        options = {"contexts": {"blocks": {"size": size}}}
        plan = planned("lih", contexts=name, options=options, covariance="exact", shots=100_000)
        results = [_bias_and_spread(plan, simulated_state(plan), rate) for rate in (0, *rates)]
        cells = [
            round(1e3 * float(v), 2)
            for bias, spread in results
            for v in (bias, np.hypot(bias, spread))
        ]
        row(
            f"{name} of {size}" if name == "blocks" else name,
            plan.summary()["mean_two_qubit_gates"],
            *cells[1:],
        )


if __name__ == "__main__":
    main(gates, noise, compression, max_circuits)
