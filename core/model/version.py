"""The version of shotcert."""

__version__ = "0.1.0"
