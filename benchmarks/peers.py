"""Beside Qiskit's grouping and tequila, each pair in one run. Usage: peers.py [PART...]"""

import contextlib
import io
import json
import os
import sys
import tempfile
import time

import numpy as np
from common import (
    OUT,
    at_least,
    at_most,
    heading,
    last_plan,
    main,
    measured,
    molecule,
    planned,
    row,
    true_variance,
    whole_command,
)
from judging import ground_state

import shotcert
from shotcert.toolkit import CovarianceRequest, load_plugin

HF_FLAGS = ("--covariance", "hf", "--depolarize", 0.02, "--pricing", "none")

QISKIT = """
import sys, time
from qiskit.quantum_info import SparsePauliOp
operator = SparsePauliOp.from_list([(l.split()[0], float(l.split()[1])) for l in open(sys.argv[1])])
began = time.perf_counter()
operator.group_commuting(qubit_wise=True)
print(time.perf_counter() - began)
"""


def qiskit():
    heading("c2h4: the whole command, and Qiskit's grouping alone", "", "seconds", "GB")
    whole_command("c2h4", *HF_FLAGS)
    ours = whole_command("c2h4", *HF_FLAGS)
    _, memory, seconds = measured(sys.executable, "-c", QISKIT, molecule("c2h4")[0])
    row("shotcert plan", ours["wall"], ours["gb"])
    row("group_commuting(qubit_wise=True)", float(seconds), memory)
    row("ratio", at_most(ours["wall"] / float(seconds), 1), at_most(ours["gb"] / memory, 0.25))


TEQUILA = """
import json, sys, time
import numpy as np, openfermion, tequila
from tequila.grouping.binary_rep import BinaryHamiltonian
operator = openfermion.QubitOperator()
for label, value in map(str.split, open(sys.argv[1])):
    factors = [(q, p) for q, p in enumerate(label) if p != "I"]
    operator += openfermion.QubitOperator(factors, float(value))
state = np.load(sys.argv[2])
operator = tequila.QubitHamiltonian.from_openfermion(operator)
binary = BinaryHamiltonian.init_from_qubit_hamiltonian(operator)
terms = binary.binary_terms
qubits = len(label)
singles = [tequila.QubitHamiltonian.from_paulistrings([t.to_pauli_strings()]) for t in terms]
matrices = (openfermion.get_sparse_operator(s.to_openfermion(), qubits) for s in singles)
images = np.array([matrix @ state / t.coeff for matrix, t in zip(matrices, terms)])
means = (images @ state.conj()).real
table = (images.conj() @ images.T).real - np.outer(means, means)
keys = [t.binary_tuple() for t in terms]
covariances = {(a, b): table[i, j] for i, a in enumerate(keys) for j, b in enumerate(keys)}
options = {"method": "ics", "condition": "fc", "cov_dict": covariances}
began = time.perf_counter()
groups, shares = binary.commuting_groups(options=options)
seconds, places = time.perf_counter() - began, {key: at for at, key in enumerate(keys)}
variance = 0.0
for group, share in zip(groups, shares):
    rows = [places[t.binary_tuple()] for t in group.binary_terms]
    weights = np.real([t.coeff for t in group.binary_terms])
    variance += weights @ table[np.ix_(rows, rows)] @ weights / share
print(json.dumps([seconds, variance]))
"""


def tequila():
    """TEQUILA_PYTHON may name another environment's interpreter. Its covariances are not timed."""
    heading(
        "h2o_1a_bk (fc, cisd): the default run and tequila's ICS",
        "",
        "seconds",
        "true variance",
        "target",
    )
    flags = ("--contexts", "fc", "--covariance", "cisd", "--shots", 10**8)
    whole_command("h2o_1a_bk", *flags)
    ours, (path, reference) = whole_command("h2o_1a_bk", *flags), molecule("h2o_1a_bk")
    plan = last_plan()
    exact = load_plugin("covariance", "exact").prepare(
        CovarianceRequest(plan.hamiltonian, reference)
    )
    np.save(OUT / "ground.npy", exact.state.vectors()[0])
    python = os.environ.get("TEQUILA_PYTHON", sys.executable)
    seconds, variance = json.loads(
        measured(python, "-c", TEQUILA, path, OUT / "ground.npy")[2].splitlines()[-1]
    )
    row("tequila, given exact covariances", seconds, variance, None)
    row(
        "shotcert, whole command",
        ours["wall"],
        true_variance(plan, "h2o_1a_bk"),
        at_least(seconds / ours["wall"], 5),
    )


def _fluid_variance(name, method):
    """Tequila's fragments and shares from its own CISD state, scored here on the exact one."""
    import openfermion
    from tequila.grouping.fermionic_methods import do_fff

    path, reference = molecule(name)
    operator = openfermion.QubitOperator()
    for label, value in shotcert.read_hamiltonian(path).terms().items():
        factors = [(qubit, letter) for qubit, letter in enumerate(label) if letter != "I"]
        operator += openfermion.QubitOperator(factors, value)
    fermionic = openfermion.normal_ordered(openfermion.reverse_jordan_wigner(operator))
    options = {"mol_name": "molecule", "fff_method": method, "n_iter": 20}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),  # it leaves files where it runs
        contextlib.redirect_stdout(io.StringIO()),
    ):
        fragments, *_, shares = do_fff(fermionic, reference.count("1"), options, metric_estim=False)
    (state,) = ground_state(path, reference).vectors()
    *images, whole = (
        openfermion.get_sparse_operator(part, len(reference)) @ state
        for part in (*fragments, fermionic - fermionic.constant)
    )
    assert np.allclose(np.sum(images, axis=0), whole, atol=1e-3), "the fragments miss H"
    variances = [np.vdot(image, image).real - np.vdot(state, image).real ** 2 for image in images]
    return float(np.sum(np.divide(variances, shares)))


def fluid_fragments():
    heading("h4_1.0, planned on cisd", "method", "true variance", "seconds")
    for method in ("r2", "full"):
        began = time.perf_counter()
        variance = _fluid_variance("h4_1.0", method)
        row(f"tequila's fluid fragments, {method}", variance, time.perf_counter() - began)
    for contexts in ("fc", "fc,fermionic"):
        plan = planned("h4_1.0", contexts=contexts, covariance="cisd", shots=10**8)
        seconds = plan.summary()["seconds"]["total"]
        row(f"shotcert, {contexts}", true_variance(plan, "h4_1.0"), seconds)


if __name__ == "__main__":
    main(qiskit, fluid_fragments, tequila)
