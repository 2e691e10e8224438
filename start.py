"""Run shotcert from a clone with nothing but Python 3.11: it sets up .venv on first use.

python3 start.py plan lih      any shotcert command
python3 start.py test          the tests; further arguments go to pytest
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# For each extra, a module that shows it to be installed.
EXTRAS = {
    "mosek": "mosek",
    "cvxpy": "cvxpy",
    "chemistry": "pyscf",
    "qiskit": "qiskit",
    "ibm": "qiskit_ibm_runtime",
    "pennylane": "pennylane",
    "cirq": "cirq",
    "dask": "distributed",
    "mps": "tenpy",
    "rigorous": "flint",
}


def set_up(extras: str) -> None:
    stamp = VENV / f"installed{extras}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if stamp.is_file() and stamp.read_text() == wanted:
        return
    print(f"Installing into {VENV}, which takes a minute or two once.", file=sys.stderr)
    steps = [
        [PYTHON, "-m", "pip", "install", "--disable-pip-version-check", "-q", "-e", f".{extras}"]
    ]
    if not PYTHON.with_name("pip.exe" if os.name == "nt" else "pip").exists():
        steps.insert(0, [Path(sys.executable), "-m", "venv", VENV])
    for step in steps:
        if subprocess.call(list(map(str, step)), cwd=ROOT, stdout=sys.stderr):
            sys.exit("Setting up failed; the lines above say why.")
    stamp.write_text(wanted)


def report_skipped_extras() -> None:
    probe = "import importlib.util as u, sys; print(*(m for m in sys.argv[1:] if u.find_spec(m)))"
    found = subprocess.check_output([PYTHON, "-c", probe, *EXTRAS.values()], text=True).split()
    if missing := [extra for extra, module in EXTRAS.items() if module not in found]:
        print(
            f"Tests of the extras {', '.join(missing)} were skipped. "
            f'To add them: {PYTHON} -m pip install -e ".[{",".join(missing)}]"'
        )


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036  (this file also runs on older ones)
        sys.exit("shotcert needs Python 3.11 or later.")
    testing = sys.argv[1:2] == ["test"]
    set_up("[test]" if testing else "")
    if testing:
        command = [str(PYTHON), "-m", "pytest", "-n", "auto", "--maxprocesses", "4", *sys.argv[2:]]
        status = subprocess.call(command, cwd=ROOT)
        report_skipped_extras()
        return status
    command = [str(PYTHON), "-m", "shotcert", *sys.argv[1:]]
    if os.name != "nt":
        os.execv(PYTHON, command)  # so that Ctrl-C reaches shotcert alone
    return subprocess.call(command)


if __name__ == "__main__":
    sys.exit(main())
