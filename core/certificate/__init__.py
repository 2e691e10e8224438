"""The verifier: plain NumPy that rechecks a plan from its raw data.

To follow the check of a plain plan, read verifier.py, and then what it calls in this order:
wellformed, schedule, readout, repair, covariances, bracket, spreads. The rest is in extensions/.
It imports no solver, plugin or planner code. The planner borrows its arithmetic, never the reverse.
"""
