"""The exact moments of an exported schedule, by a referee script that shares no code with shotcert.

SHOTCERT_REFEREE names that script. Without it the verifier scores the plan on its own state with
no depolarisation, which is the same number unless the flips are unequal.
"""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import replace

import shotcert
from shotcert.certificate.verifier import verify_certificate
from shotcert.plans import contents_of
from shotcert.toolkit import CovarianceRequest, load_plugin


def on_state(plan, state):
    """The verifier's verdict on the plan's schedule, with this state in place of the model."""
    certificate = contents_of(plan).certificate
    problem = replace(certificate.problem, model=state)
    return verify_certificate(
        replace(certificate, problem=problem, witness=0 * certificate.witness)
    )


def judged(plan, operator, state, *flags):
    """`variance` and `worst` at unit budget, on the exact `state`, and the `bias`."""
    if script := os.environ.get("SHOTCERT_REFEREE"):
        with tempfile.TemporaryDirectory() as folder:
            shotcert.export(plan, folder)
            command = [sys.executable, script, operator, folder, *flags]
            run = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        return json.loads(run.stdout)
    verdict = on_state(plan, state)
    errors = list(verdict.predicted_errors.values()) or [verdict.predicted_error]
    variances = [plan.shots * error**2 for error in errors]
    return {"variance": sum(variances), "worst": max(variances), "bias": verdict.bias}


def ground_state(path, reference, model="exact"):
    request = CovarianceRequest(shotcert.read_hamiltonian(path), reference, depolarize=0.0)
    return load_plugin("covariance", model).prepare(request).state
