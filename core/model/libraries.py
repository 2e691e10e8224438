"""The libraries that are slow to import. Each loads on first use, safely from any thread."""

from typing import Any

from ..errors import require


class _OnFirstUse:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        found = vars(self)[name] = getattr(require(self._module), name)
        return found


blas = _OnFirstUse("scipy.linalg.blas")
csgraph = _OnFirstUse("scipy.sparse.csgraph")
lapack = _OnFirstUse("scipy.linalg.lapack")
linalg = _OnFirstUse("scipy.linalg")
optimize = _OnFirstUse("scipy.optimize")
psutil = _OnFirstUse("psutil")
sparse = _OnFirstUse("scipy.sparse")
special = _OnFirstUse("scipy.special")
stim = _OnFirstUse("stim")
