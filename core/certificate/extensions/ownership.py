"""Is the problem that a plan stores the user's own?"""

import math

import numpy as np

from ...errors import demand
from ...model.certificate import Declared, Problem
from ...model.covariance import as_sandwich
from ...model.hamiltonian import Hamiltonian
from ...model.observables import Observables


def check_same_operator(problem: Problem, given: Hamiltonian | Observables) -> None:
    if isinstance(given, Hamiltonian):
        demand(problem.columns is None, "the plan is for several observables, and not for one")
        _check_same_terms(problem, given, "the plan is for another Hamiltonian")
        return
    stored = problem.observables()
    demand(stored is not None and set(stored) == set(given), "the plan is for other observables")
    for name, operator in (stored or {}).items():
        own = Problem(
            operator.coefficients, (), problem.model, operator.paulis, 0, operator.constant
        )
        _check_same_terms(own, given[name], f"the plan has another observable {name!r}")


def _check_same_terms(problem: Problem, hamiltonian: Hamiltonian, complaint: str) -> None:
    paulis = problem.paulis
    demand(
        paulis is not None and paulis.qubits == hamiltonian.qubits,
        f"{complaint}: the qubits differ",
    )
    assert paulis is not None
    ours = Hamiltonian(paulis, problem.target, problem.constant).terms()
    for label, coefficient in problem.dropped.terms().items() if problem.dropped else ():
        ours[label] = ours.get(label, 0.0) + coefficient
    theirs = hamiltonian.terms()
    for label in ours | theirs:
        mine, given = ours.get(label, 0.0), theirs.get(label, 0.0)
        # Repeated labels added in another order may differ in the last digits.
        same = math.isclose(mine, given, rel_tol=1e-14)
        demand(same, f"{complaint}: {label} has {mine!r} in the plan and {given!r} in yours")


def check_same_landscape(problem: Problem, given: Problem) -> None:
    def parts(of: Problem) -> list[np.ndarray]:
        found = [of.target, np.array([context.cost for context in of.contexts])]
        for context in of.contexts:
            found += [
                context.terms,
                np.empty(0) if context.embedding is None else np.asarray(context.embedding),
            ]
        for entry in of.model.matrices if isinstance(of.model, Declared) else ():
            found += [as_sandwich(entry).lower, as_sandwich(entry).upper]
        return found

    ours, theirs = parts(problem), parts(given)
    same = len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))
    demand(same, "the plan is for another landscape")
