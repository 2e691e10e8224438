from types import SimpleNamespace

import numpy as np
import pytest

import shotcert

cirq = pytest.importorskip("cirq")

from shotcert.integrations.cirq import Estimator, to_circuits, to_operator  # noqa: E402

LINE = cirq.LineQubit.range(3)
CIRCUIT = cirq.Circuit(cirq.ry(0.9)(LINE[0]), cirq.CX(*LINE[:2]), cirq.Z(LINE[2]))


def expected(operator):
    vector = CIRCUIT.final_state_vector(qubit_order=LINE)
    return np.vdot(vector, operator.matrix(LINE) @ vector).real


class Zeros(cirq.Sampler):
    def run_sweep(self, program, params, repetitions=1):
        bits = np.zeros((repetitions, 1, 1), np.uint8)
        return [cirq.ResultDict(records={"shotcert": bits})]


def test_googles_cap_on_a_batch():
    google = pytest.importorskip("cirq_google")
    validator = google.engine.engine_validator.create_engine_validator()
    sampler = google.ValidatingSampler(validator=validator, sampler=Zeros())
    operator = cirq.Z(LINE[0]) + 0.3 * cirq.X(LINE[0])
    found = Estimator(sampler, shots=5_000_001).estimate(CIRCUIT, operator)
    assert found.shots == 5_000_001


class IonQService:
    """Serialises as IonQ's service does, and answers as its simulator does, with no network."""

    def __init__(self, ionq):
        self.ionq, self.jobs = ionq, 0

    def create_job(self, circuit, repetitions, target):
        self.jobs += 1
        self.ionq.Serializer().serialize_single_circuit(circuit)
        vector = circuit.final_state_vector(qubit_order=LINE, ignore_terminal_measurements=True)
        (step,) = (step for step in circuit.all_operations() if cirq.is_measurement(step))
        read = {cirq.measurement_key_name(step): [qubit.x for qubit in step.qubits]}
        result = self.ionq.SimulatorResult(dict(enumerate(abs(vector) ** 2)), 3, read, repetitions)
        return SimpleNamespace(results=lambda: result)


def test_ionq_takes_the_circuits(terms):
    ionq = pytest.importorskip("cirq_ionq")
    service, operator = IonQService(ionq), to_operator(terms)
    ours = Estimator(ionq.Sampler(service, "simulator", seed=1), shots=4000, pricing="none")
    found = ours.estimate(CIRCUIT, operator)
    circuits = [measurement.circuit for measurement in ours.plans[0].measurements]
    assert any("CZ" in circuit.text for circuit in circuits) and service.jobs == len(circuits)
    assert abs(found.energy - expected(operator)) < 4 * found.standard_error


def test_ionqs_seed_does_not_restart():
    ionq = pytest.importorskip("cirq_ionq")

    def energies():
        ours = Estimator(ionq.Sampler(IonQService(ionq), "simulator", seed=1), shots=2000)
        return [ours.estimate(CIRCUIT, cirq.X(LINE[2])).energy for _ in range(3)]

    first = energies()
    assert len(set(first)) == 3 and first == energies()


def test_a_failed_batch_is_resumed(terms):
    class Flaky(cirq.Simulator):
        batches = shots = 0

        def run_batch(self, programs, params_list, repetitions):
            assert len(set(repetitions)) == 1
            self.batches += 1
            if self.batches == 2:
                raise RuntimeError("the device is down")
            self.shots += sum(repetitions)
            return super().run_batch(programs, params_list, repetitions)

    sampler, operator = Flaky(seed=0), to_operator(terms)
    with pytest.raises(shotcert.JobError, match="device is down") as failure:
        Estimator(sampler, shots=5003, pricing="none").estimate(CIRCUIT, operator)
    found = failure.value.resume()
    assert found.shots == sampler.shots == 5003
    assert abs(found.energy - expected(operator)) < 4 * found.standard_error


def test_packed_circuits_go_to_estimate(plan):
    counts, simulator = {}, cirq.Simulator(seed=0)
    for piece, circuit in zip(
        shotcert.pieces(plan, jobs=1), to_circuits(plan, jobs=1), strict=True
    ):
        counts |= simulator.run(CIRCUIT + circuit, repetitions=piece.shots).measurements
    found = shotcert.estimate(plan, counts, bit_order="shotcert")
    assert abs(found.energy - expected(to_operator(plan.hamiltonian))) < 4 * found.standard_error
