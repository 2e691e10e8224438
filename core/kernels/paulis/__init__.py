"""Pauli strings as bits: grouping them, and finding circuits that read them."""
