"""Shrink the dictionary: plans with few circuits."""
