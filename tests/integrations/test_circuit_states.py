"""The state from a circuit, against each SDK's own simulation of the whole circuit."""

import numpy as np
import pytest
from lattice_models import heisenberg
from support import density

import shotcert
from shotcert.adapters import circuit_states
from shotcert.adapters.circuit_states import Effort
from shotcert.adapters.sources import as_state

BELL_2 = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; creg c[2]; h q[0]; cx q[0], q[1];'
BELL_3 = 'OPENQASM 3; include "stdgates.inc"; qubit[2] q; bit[2] c; h q[0]; cx q[0], q[1];'


def rho(state):
    vectors = state.vectors()
    return density(vectors.T @ vectors.conj(), state.depolarize)


@pytest.fixture
def qiskit():
    return pytest.importorskip("qiskit")


@pytest.fixture
def from_qiskit(qiskit):
    from shotcert.adapters.qiskit_circuits import circuit_state

    return circuit_state


@pytest.fixture(params=["exact", "mps"])
def route(request, monkeypatch):
    if request.param == "mps":
        pytest.importorskip("quimb")
        monkeypatch.setattr(circuit_states, "_VECTOR_ENTRIES", 0)
    return request.param


def brickwork(qiskit, qubits, layers):
    circuit, random = qiskit.QuantumCircuit(qubits), np.random.default_rng(0)
    for layer in range(layers):
        for qubit in range(qubits):
            circuit.u(*random.uniform(0, 3, 3), qubit)
        for qubit in range(layer % 2, qubits - 1, 2):
            circuit.cx(qubit, qubit + 1)
    return circuit


def qiskit_rho(qiskit, circuit, traced=()):
    whole = qiskit.quantum_info.DensityMatrix(circuit)
    return qiskit.quantum_info.partial_trace(whole, list(traced)).reverse_qargs().data


def test_a_transpiled_and_measured_qiskit_circuit(qiskit, from_qiskit, route):
    circuit = brickwork(qiskit, 4, 2)
    circuit.ccx(3, 0, 2)
    expected = qiskit_rho(qiskit, circuit)
    line = qiskit.transpiler.CouplingMap.from_line(40)
    placed = qiskit.transpile(
        circuit.measure_all(inplace=False),
        coupling_map=line,
        basis_gates=["cz", "rz", "sx"],
        initial_layout=[9, 5, 7, 6],
        optimization_level=1,
        seed_transpiler=0,
    )
    found = from_qiskit(circuit, range(4), Effort(60))
    assert found.route.startswith(route) and np.allclose(rho(found.state), expected)
    assert np.allclose(rho(as_state(placed, 4)), expected, atol=1e-6)


def test_qiskit_resets_measurements_noise_and_tracing(qiskit, from_qiskit):
    info = qiskit.quantum_info
    circuit = qiskit.QuantumCircuit(3, 1)
    circuit.initialize(info.random_statevector(4, seed=1), [2, 0])
    circuit.compose(brickwork(qiskit, 3, 2), inplace=True)
    circuit.reset(1)
    circuit.append(info.Kraus(info.random_quantum_channel(4, seed=1)), [2, 1])
    dephased = circuit.copy()
    dephased.append(info.Kraus([np.diag([1, 0]), np.diag([0, 1])]), [0])
    circuit.measure(0, 0)
    for each in circuit, dephased:
        each.cry(0.4, 1, 0)
    found = from_qiskit(circuit, [0, 2], Effort(60))
    assert "1 qubit traced out" in found.route
    assert np.allclose(rho(found.state), qiskit_rho(qiskit, dephased, [1]))


def test_truncation_is_reported_and_raises_the_depolarisation(qiskit, from_qiskit, monkeypatch):
    pytest.importorskip("quimb")
    monkeypatch.setattr(circuit_states, "_VECTOR_ENTRIES", 0)
    circuit = brickwork(qiskit, 8, 6)
    found = from_qiskit(circuit, range(8), Effort(60, bond_dimension=3))
    exact = qiskit.quantum_info.Statevector(circuit).reverse_qargs().data
    infidelity = 1 - abs(np.vdot(exact, found.state.vectors())) ** 2
    assert infidelity > 1e-3 and found.state.depolarize == pytest.approx(infidelity, rel=0.3)
    assert "estimated fidelity" in found.route
    assert from_qiskit(brickwork(qiskit, 8, 16), range(8), Effort(60, 1)).state is None


def test_what_cannot_be_simulated_gives_no_state(qiskit, from_qiskit):
    unbound, opaque, steered = (qiskit.QuantumCircuit(2, 1) for _ in range(3))
    unbound.rx(qiskit.circuit.Parameter("t"), 0)
    opaque.append(qiskit.circuit.Gate("mystery", 1, []), [0])
    steered.h(0)
    steered.measure(0, 0)
    with steered.if_test((0, 1)):
        steered.x(1)
    for circuit in unbound, opaque, steered:
        found = from_qiskit(circuit, [0, 1])
        assert found.state is None and found.route.startswith("mixed")
    assert "takes over" in from_qiskit(brickwork(qiskit, 2, 1), [0, 1], Effort(-1)).route
    plan = shotcert.plan(heisenberg(1, 2), state=steered, depolarize=0.01)
    assert "depend on measurements" in plan.summary()["covariance"]
    assert plan.upper == pytest.approx(shotcert.plan(heisenberg(1, 2), covariance="mixed").upper)
    with pytest.raises(shotcert.InputError, match="unbound parameters, such as t"):
        shotcert.plan(heisenberg(1, 2), state=unbound)


@pytest.mark.parametrize("text", [BELL_2 + "measure q -> c;", BELL_3 + "c = measure q;"])
def test_a_plan_from_an_openqasm_file(text, qiskit, cli, tmp_path):
    if "OPENQASM 3" in text:
        pytest.importorskip("qiskit_qasm3_import")
    (tmp_path / "bell.qasm").write_text(text)
    (tmp_path / "h.txt").write_text("XX 1\nZZ 1\nZI 0.5\n")
    code, out, _ = cli("plan", "h.txt", "--circuit", "bell.qasm", "-o", "p.json")
    assert code == 0 and "exact: the circuit's state" in out
    assert np.allclose(rho(as_state("bell.qasm", 2)), density(np.array([1, 0, 0, 1]) / 2**0.5))
    code, _, error = cli("plan", "h2", "--circuit", "bell.qasm", "-o", "p.json")
    assert code == 2 and "2 qubits and the Hamiltonian has 4" in error
    (tmp_path / "bell.qasm").write_text(text + " nonsense q;")
    code, _, error = cli("plan", "h.txt", "--circuit", "bell.qasm", "-o", "p.json")
    assert code == 2 and "bell.qasm" in error


def test_a_cirq_circuit(route):
    cirq = pytest.importorskip("cirq")
    a, b, c, idle = qubits = cirq.LineQubit.range(4)
    inner = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.rx(0.3)(c), cirq.CX(c, a)), repetitions=2)
    circuit = cirq.Circuit(cirq.H(a), cirq.T(a), inner, cirq.ISWAP(a, b) ** 0.3, cirq.CCX(b, a, c))
    expected = circuit.final_state_vector(qubit_order=qubits, dtype=np.complex128)
    measured = circuit + cirq.measure(a, b, idle)
    assert np.allclose(rho(as_state(measured, 4)), density(expected))


def test_cirq_noise_and_feed_forward():
    cirq = pytest.importorskip("cirq")
    from shotcert.adapters.cirq_circuits import circuit_state

    a, b = cirq.GridQubit.rect(1, 2)
    circuit = cirq.Circuit(
        cirq.H(a),
        cirq.measure(a, key="m"),
        cirq.X(b).with_classical_controls("m"),
        cirq.amplitude_damp(0.2)(b),
    )
    found = circuit_state(circuit, [b, a], Effort(60))
    assert np.allclose(rho(found.state), np.diag([0.5, 0.1, 0, 0.4]))


def test_pennylane_operations(route):
    qml = pytest.importorskip("pennylane")

    @qml.qnode(qml.device("default.qubit", wires=4))
    def circuit():
        qml.BasisState(np.array([1, 1, 0, 0]), range(4))
        qml.DoubleExcitation(qml.numpy.array(0.4), [0, 1, 3, 2])
        qml.StronglyEntanglingLayers(np.arange(9.0).reshape(1, 3, 3), [2, 0, 1])
        return qml.state()

    assert np.allclose(rho(as_state(circuit, 4)), density(np.asarray(circuit())))


def test_pennylane_noise_and_feed_forward():
    qml = pytest.importorskip("pennylane")
    from shotcert.adapters.pennylane_circuits import circuit_state

    with qml.queuing.AnnotatedQueue() as queue:
        qml.StatePrep(np.array([0.6, 0.8]), "a")
        qml.cond(qml.measure("a", reset=True), qml.X)("b")
        qml.AmplitudeDamping(0.25, "b")
    operations = qml.tape.QuantumScript.from_queue(queue).operations
    found = circuit_state(operations, ["b", "a"], Effort(60))
    assert np.allclose(rho(found.state), np.diag([0.52, 0, 0.48, 0])), found.route
