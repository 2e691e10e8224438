"""From a solved dictionary to a plan: whole shots, circuits and the last witness."""
