"""What every stage solves with: the workspace, its covariances, and the solver."""
