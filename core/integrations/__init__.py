"""Estimators and circuits for Qiskit, PennyLane and Cirq. Each SDK loads on first use."""
