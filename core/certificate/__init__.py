"""The verifier: plain NumPy that rechecks a plan from its raw data.

It imports no solver, plugin or planner code. The planner borrows its arithmetic, never the reverse.
"""
