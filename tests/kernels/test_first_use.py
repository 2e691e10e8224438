"""What happens only once in a process, or only once on a machine."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

RACE = """
import sys, threading
import shotcert
from shotcert.certificate.readout import read_terms
from shotcert.model.libraries import csgraph, lapack, linalg, sparse
from shotcert.toolkit import Circuit, Paulis

sys.setswitchinterval(1e-6)
uses = [lambda: read_terms(Circuit("H 0"), Paulis.from_labels(["X"]), "it")] * 3
uses += [lambda: csgraph.laplacian, lambda: sparse.eye, lambda: lapack.dpotrf, lambda: linalg.qr]
barrier, done = threading.Barrier(len(uses)), []
run = lambda use: done.append((barrier.wait(), use()))
threads = [threading.Thread(target=run, args=[use]) for use in uses]
for thread in threads:
    thread.start()
for thread in threads:
    thread.join()
assert len(done) == len(uses)
"""


def python(*arguments, **options):
    command = [sys.executable, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("attempt", range(6))
def test_threads_may_reach_every_library_at_once(attempt):
    python("-c", RACE)


@pytest.mark.parametrize("attempt", range(2))
def test_the_manuals_comparison_ends(attempt):
    assert "lih" in python("-m", "shotcert", "compare", "h2", "h2_631g", "lih", "--pricing", "none")


def test_no_function_imports_a_library_past_the_lock():
    def is_library(node):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom) and not node.level:
            names = [node.module]
        # Kernels are taught to Numba while the lock is held.
        return any(name.split(".")[0] not in ("numba", "llvmlite") for name in names)

    found = [
        f"{file.name}:{node.lineno}"
        for folder in ("core", "plugins")
        for file in (ROOT / folder).rglob("*.py")
        for function in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
        if is_library(node)
    ]
    assert not found


def test_a_cached_kernel_follows_its_helpers_and_their_constants(tmp_path):
    (tmp_path / "summing.py").write_text(
        "import parts\nfrom shotcert.toolkit import kernel\n"
        "@kernel\ndef first(values):\n    return parts.scaled(values[0])\n"
    )
    script = "import numpy, summing; print(summing.first(numpy.ones(10**4)))"
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}
    for factor, body, expected in [
        (2, "FACTOR * x", 2),
        (2, "FACTOR + x", 3),
        (5, "FACTOR + x", 6),
    ]:
        (tmp_path / "numbers_used.py").write_text(f"FACTOR = {factor}\n")
        (tmp_path / "parts.py").write_text(
            "from numbers_used import FACTOR\nfrom shotcert.toolkit import helper\n"
            f"@helper\ndef scaled(x):\n    return {body}\n"
        )
        assert float(python("-c", script, cwd=tmp_path, env=environment)) == expected


def test_a_plan_needs_no_compiler():
    script = "import shotcert; print(shotcert.plan('h2o', covariance='hf', rounds=1).gap)"
    assert float(python("-c", script, env={**os.environ, "NUMBA_DISABLE_JIT": "1"})) < 1e-5
