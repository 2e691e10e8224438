"""Covariance models: what is known about the state."""

from typing import Any

from shotcert import hookimpl

from .auto import Auto
from .matrix_product import MatrixProduct
from .models import Cisd, Dephased, Exact, HartreeFock, Mixed, Pilot


@hookimpl
def shotcert_covariance_models() -> dict[str, Any]:
    return {
        "auto": Auto,
        "exact": Exact,
        "cisd": Cisd,
        "dephased": Dephased,
        "hf": HartreeFock,
        "mps": MatrixProduct,
        "mixed": Mixed,
        "pilot": Pilot,
    }
