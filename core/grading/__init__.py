"""Hold another method's schedule against the verified optimum."""
