"""Whole experiments under the noise of IBM's fake backends. It uses none of shotcert's code.

A chain of qubits is cut from a backend, and simulated exactly with Aer's errors for its gates.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import RZZGate, efficient_su2, get_standard_gate_name_mapping
from qiskit.primitives import (
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveResult,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import PTM, SparsePauliOp, Statevector
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise.device import basic_device_gate_errors
from qiskit_ibm_runtime import fake_provider
from scipy.optimize import minimize

ENTANGLERS = ("cz", "ecr", "cx")


class Chain(BackendV2):
    def __init__(self, target):
        super().__init__(name="chain")
        self._target = target

    target = property(lambda self: self._target)
    max_circuits = None

    @classmethod
    def _default_options(cls):
        return Options(shots=1024)

    def run(self, circuits, **options):
        return AerSimulator.from_backend(self).run(circuits, **options)


@cache
def chain(name, qubits, worse=1.0):
    """The quietest path through a fake backend, with all its errors `worse` times as large."""
    whole = getattr(fake_provider, name)().target
    entangler = next(gate for gate in ENTANGLERS if gate in whole)
    links = {pair: facts.error for pair, facts in whole[entangler].items()}
    links |= {pair[::-1]: error for pair, error in links.items() if pair[::-1] not in links}
    paths = {(q,): whole["measure"][q,].error for q in range(whole.num_qubits)}
    for _ in range(qubits - 1):
        paths = {
            (*path, b): cost + whole["measure"][b,].error + 5 * error
            for path, cost in paths.items()
            for (a, b), error in links.items()
            if a == path[-1] and b not in path
        }
    path = min(paths, key=paths.get)
    properties = [whole.qubit_properties[q] for q in path]
    target = Target(num_qubits=qubits, dt=whole.dt, qubit_properties=properties)
    for gate in ("rz", "sx", "x", entangler, "measure"):
        own = {
            tuple(map(path.index, on)): InstructionProperties(facts.duration, worse * facts.error)
            for on, facts in whole[gate].items()
            if {*on} <= {*path}
        }
        target.add_instruction(whole.operation_from_name(gate), own)
    return Chain(target)


class Finished:
    def __init__(self, result):
        self.result = lambda: result


class ChainSampler(BaseSamplerV2):
    """It holds the means of all Pauli strings. Each entangler overshoots by a ZZ angle."""

    def __init__(self, backend, seed=None, overshoot=0.0):
        self.target, self.random = backend.target, np.random.default_rng(seed)
        self.shots = self.jobs = self.circuits = 0
        self._errors = {
            (name, tuple(on)): PTM(error.to_quantumchannel()).data.real
            for name, on, error in basic_device_gate_errors(target=self.target)
        }
        self._overshoot = PTM(RZZGate(overshoot)).data.real
        self._states, self._chances = {}, {}

    def run(self, pubs, *, shots=None):
        self.jobs += 1
        return Finished(PrimitiveResult([self._sampled(SamplerPub.coerce(p, shots)) for p in pubs]))

    def _sampled(self, pub):
        circuit = pub.parameter_values.bind_all(pub.circuit).item()
        numbers = {
            bit: at for bits in (circuit.qubits, circuit.clbits) for at, bit in enumerate(bits)
        }
        gates, read = [], {}
        for step in circuit.data:
            if (name := step.name) == "measure":
                read[numbers[step.clbits[0]]] = numbers[step.qubits[0]]
            elif name != "barrier":
                gates.append((name, tuple(map(numbers.get, step.qubits)), *step.params))
        key = tuple(gates), tuple(read[bit] for bit in sorted(read))
        if (chances := self._chances.get(hash(key))) is None:
            chances = self._chances[hash(key)] = self.chances(*key)
        self.shots, self.circuits = self.shots + pub.shots, self.circuits + 1
        outcomes = self.random.choice(len(chances), pub.shots, p=chances)
        bits = (outcomes[:, None] >> np.arange(len(read))[::-1] & 1).astype(bool)
        table = BitArray.from_bool_array(bits, "little")
        return SamplerPubResult(DataBin(**{circuit.cregs[-1].name: table}))

    def chances(self, gates, read):
        """The first qubit that is read is the most significant. A 1 is the likelier to be lost."""
        width = self.target.num_qubits
        means = np.moveaxis(self.means(gates), read, range(len(read)))
        means = means[(..., *[0] * (width - len(read)))]
        for qubit in read:
            up, down = self.target["measure"][qubit,].error * np.array([0.6, 1.4])
            outcomes = np.array([[1 - up, down], [up, 1 - down]]) @ [[1, 0, 0, 1], [1, 0, 0, -1]]
            means = np.tensordot(means, outcomes / 2, (0, 1))
        return np.maximum(means.ravel(), 0) / np.maximum(means, 0).sum()

    def means(self, gates):
        """An axis for each qubit, over I, X, Y and Z. The state is kept after every 128 gates."""
        if gates in self._states:
            return self._states[gates]
        start, width = max(len(gates) - 1, 0) // 128 * 128, self.target.num_qubits
        state = self.means(gates[:start]) if start else np.ones(())
        for _ in range(0 if start else width):
            state = np.multiply.outer(state, [1.0, 0, 0, 1])
        waiting = {}
        for name, on, *angles in gates[start:]:
            assert self.target.instruction_supported(name, on), f"no {name} on {on}"
            table = self._errors.get((name, on), np.eye(4 ** len(on))) @ _table(name, *angles)
            if len(on) == 1:
                waiting[on[0]] = table @ waiting.get(on[0], np.eye(4))
            else:
                before = np.kron(*(waiting.pop(qubit, np.eye(4)) for qubit in on[::-1]))
                state = _applied(self._overshoot @ table @ before, state, on[::-1])
        for qubit, table in waiting.items():
            state = _applied(table, state, [qubit])
        if len(gates) % 128 == 0:
            self._states[gates] = state
        return state


@cache
def _table(name, *angles):
    return PTM(get_standard_gate_name_mapping()[name].base_class(*angles)).data.real


def _applied(table, state, qubits):
    moved = np.moveaxis(state, qubits, range(len(qubits)))
    product = (table @ moved.reshape(len(table), -1)).reshape(state.shape)
    return np.moveaxis(product, range(len(qubits)), qubits)


@dataclass
class Case:
    pub: tuple
    exact: float


def compiled(circuit, observable, values, backend):
    options = {"target": backend.target, "optimization_level": 2}
    tries = [transpile(circuit, seed_transpiler=seed, **options) for seed in range(3)]
    native = min(tries, key=QuantumCircuit.num_nonlocal_gates)
    exact = Statevector(circuit.assign_parameters(values)).expectation_value(observable).real
    return Case((native, observable.apply_layout(native.layout), np.array(values)), float(exact))


def _lowest(circuit, observable, start):
    matrix = observable.to_matrix(sparse=True)

    def energy(values):
        vector = Statevector(circuit.assign_parameters(values)).data
        return np.vdot(vector, matrix @ vector).real

    return minimize(energy, start, options={"maxiter": 15}).x


def excited(terms, reference, count, backend):
    """A Jordan-Wigner molecule on its strongest double excitations, at their best angles."""
    observable = SparsePauliOp.from_list([(label[::-1], c) for label, c in terms.items()])
    matrix, start = observable.to_matrix().real, int(reference[::-1], 2)
    gaps = np.abs(matrix.diagonal() - matrix[start, start])
    gains = np.round(matrix[start] ** 2 / np.where(gaps > 0, gaps, np.inf), 10)
    circuit = QuantumCircuit(len(reference))
    circuit.x([qubit for qubit, bit in enumerate(reference) if bit == "1"])
    for angle, other in zip(
        ParameterVector("t", count), np.argsort(-gains, kind="stable"), strict=False
    ):
        moved = [q for q in range(len(reference)) if (start ^ other) >> q & 1]
        a, b, c, d = sorted(moved, key=lambda qubit: reference[qubit] == "0")
        ladder = QuantumCircuit(len(reference))
        ladder.cx([a, c, a], [b, d, c])
        circuit.compose(ladder, inplace=True)
        for turn, control in enumerate((b, d, b, c) * 2):
            circuit.ry(angle / (4 if turn < 4 else -4), a)
            circuit.cz(control, a)
        circuit.compose(ladder.inverse(), inplace=True)
    return compiled(circuit, observable, _lowest(circuit, observable, np.zeros(count)), backend)


def _bonds(width):
    return sorted(pairwise(range(width)), key=lambda bond: bond[0] % 2)


def _evolved(terms, ones, steps, time, backend):
    width, angle = backend.num_qubits, ParameterVector("t", 1)[0]
    circuit = QuantumCircuit(width)
    for qubit in ones:
        circuit.x(qubit)
    for label, qubits, weight in terms * steps:
        getattr(circuit, f"r{label.lower()}")(2 * weight * angle, *qubits)
    return compiled(circuit, SparsePauliOp.from_sparse_list(terms, width), [time], backend)


def quench(steps, backend, time=0.3):
    """An XXZ chain after Trotter steps from the Néel state."""
    weights = {"XX": 1.0, "YY": 1.0, "ZZ": 0.6}
    terms = [(k, bond, w) for bond in _bonds(backend.num_qubits) for k, w in weights.items()]
    return _evolved(terms, range(0, backend.num_qubits, 2), steps, time, backend)


def ising(steps, backend, time=0.25):
    """A chain in a transverse field, from all spins up."""
    terms = [("ZZ", bond, -1.0) for bond in _bonds(backend.num_qubits)]
    terms += [("X", [qubit], -0.8) for qubit in range(backend.num_qubits)]
    return _evolved(terms, (), steps, time, backend)


def layered(terms, layers, backend, seed=0):
    """A hardware-efficient ansatz, which conserves nothing, some way towards its lowest energy."""
    observable = SparsePauliOp.from_list([(label[::-1], c) for label, c in terms.items()])
    circuit = efficient_su2(backend.num_qubits, ["ry"], "linear", layers)
    start = np.random.default_rng(seed).normal(size=circuit.num_parameters)
    return compiled(circuit, observable, _lowest(circuit, observable, start), backend)
