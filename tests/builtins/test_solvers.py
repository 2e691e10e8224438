from importlib.util import find_spec

import numpy as np
import pytest

import shotcert
from shotcert.toolkit import BlockCovariance, Context, Landscape, SolveRequest
from shotcert_plugins.solvers.cones import ConeProgram
from shotcert_plugins.solvers.mosek import Mosek
from shotcert_plugins.solvers.native import Native

SOLVERS = [
    "clarabel",
    "scs",
    pytest.param("cvxpy", marks=pytest.mark.skipif(not find_spec("cvxpy"), reason="no CVXPY")),
]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("covariance", "p"), [("exact", 0.02), ("exact", 0), ("hf", 0.02), ("hf", 0)]
)
def test_solvers_agree_with_the_native_one(solver, covariance, p):
    settings = {"covariance": covariance, "depolarize": p, "pricing": "none"}
    ours, theirs = (
        shotcert.plan("h2_631g", solver=name, **settings) for name in ("native", solver)
    )
    assert max(ours.lower, theirs.lower) <= min(ours.upper, theirs.upper)
    assert ours.gap <= (1e-6 if p else 1e-4) and theirs.gap <= (1e-4 if p else 1e-2)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("covariance", ["exact", "hf"])
def test_solvers_agree_in_a_sector(solver, covariance):
    settings = {"covariance": covariance, "depolarize": 0.02, "pricing": "none", "contexts": "qwc"}
    whole = shotcert.plan("h2_631g", **settings)
    ours, theirs = (
        shotcert.plan("h2_631g", solver=name, sector=True, **settings)
        for name in ("native", solver)
    )
    assert max(ours.lower, theirs.lower) <= min(ours.upper, theirs.upper)
    assert theirs.gap <= 1e-4 and theirs.upper < 0.99 * whole.lower


def test_mosek_task_read_back_and_solved_elsewhere():
    mosek, cvxpy = pytest.importorskip("mosek"), pytest.importorskip("cvxpy")
    contexts = [Context(np.array([0, 1])), Context(np.array([2, 1]), cost=4)]
    covariance = np.array([[2, 1], [1, 3.0]])
    landscape = Landscape(np.array([1.0, 2, 1]), contexts, [covariance] * 2)
    program = ConeProgram.of(landscape)
    with mosek.Task() as task:
        Mosek().fill(task, program, SolveRequest())
        v = cvxpy.Variable(task.getnumvar())
        assert not task.getnumcon()
        assert set(task.getvarboundslice(0, v.size)[0]) == {mosek.boundkey.fr}
        inside = np.zeros((task.getnumafe(), v.size))
        rows, columns, values = task.getafeftrip()
        inside[list(rows), list(columns)] = values
        affine = inside @ v + np.array(task.getafegslice(0, len(inside)))
        constraints = []
        for cone in range(task.getnumacc()):
            assert task.getdomaintype(task.getaccdomain(cone)) == mosek.domaintype.quadratic_cone
            head, *tail = task.getaccafeidxlist(cone)
            constraints.append(cvxpy.SOC(affine[head], affine[tail]))
        assert task.getobjsense() == mosek.objsense.minimize
        value = cvxpy.Problem(cvxpy.Minimize(np.array(task.getc()) @ v), constraints).solve(
            "CLARABEL"
        )
        # MOSEK's conic multipliers lie in the dual cone and have Fᵀẏ = c, as CVXPY's do.
        task.putxx(mosek.soltype.itr, v.value)
        for cone, constraint in enumerate(constraints):
            task.putaccdoty(mosek.soltype.itr, cone, np.append(*constraint.dual_value))
        answer = Mosek.read(task, program, SolveRequest())
    splits = np.linspace(-1, 3, 40_001)
    truth = (
        np.sqrt(2 + 2 * splits + 3 * splits**2)
        + 2 * np.sqrt(2 + 2 * (2 - splits) + 3 * (2 - splits) ** 2)
    ).min()
    assert -value == pytest.approx(truth) == landscape.target @ answer.witness
    assert landscape.embedding() @ np.concatenate(answer.fragments) == pytest.approx(
        landscape.target
    )


def test_mosek_solves_or_says_why_not(h2_plan):
    settings = {"solver": "mosek", "covariance": "exact", "depolarize": 0.02, "pricing": "none"}
    if Mosek.unusable():
        with pytest.raises(shotcert.PluginError, match=r"licence|not installed"):
            shotcert.plan("h2", **settings)
    else:
        assert shotcert.plan("h2", **settings).upper == pytest.approx(h2_plan.upper, rel=1e-5)


def _shortlisted(seed, p):
    """Enough contexts for a working set, with coefficients over eight orders of magnitude."""
    random, size = np.random.default_rng(seed), 600
    structure = BlockCovariance(
        np.full(size, p), random.integers(80, size=size), random.choice([-1.0, 1.0], size)
    )
    contexts = [Context(part) for part in random.permutation(size).reshape(100, -1)]
    contexts += [
        Context(random.permutation(size)[: random.integers(1, 25)], cost=random.uniform(1, 3))
        for _ in range(350)
    ]
    return Landscape(
        random.normal(size=size) * 10 ** random.uniform(-8, 0, size), contexts, structure
    )


@pytest.mark.parametrize(("seed", "p"), [(0, 0.1), (1, 1e-3), (2, 1e-5)])
@pytest.mark.parametrize("warm", [None, 1e-60, 1e20])
def test_a_working_set_ends_with_a_bracket_over_all_contexts(seed, p, warm):
    landscape = _shortlisted(seed, p)
    weights = warm and warm * (np.arange(len(landscape.contexts)) % 2)
    answer = Native().solve(landscape, SolveRequest(1e-6, weights))
    upper, dearest = 0.0, 0.0
    for at, (context, fragment) in enumerate(
        zip(landscape.contexts, answer.fragments, strict=True)
    ):
        matrix, seen = landscape.covariance(at), answer.witness[context.terms]
        upper += np.sqrt(context.cost * fragment @ matrix @ fragment)
        dearest = max(dearest, np.sqrt(seen @ np.linalg.solve(matrix, seen) / context.cost))
    total = landscape.embedding() @ np.concatenate(answer.fragments)
    assert answer.status == "optimal" and total == pytest.approx(landscape.target, abs=1e-9)
    assert upper == pytest.approx(landscape.target @ answer.witness / dearest, rel=1e-6)
