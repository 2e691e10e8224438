"""Grow the dictionary: let the witness choose new contexts and new coordinates."""
