"""What a plan may have beyond a plain one. Each file checks one such thing."""
