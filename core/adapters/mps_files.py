"""A matrix product state saved as `numpy.savez(path, *tensors)`."""

import re

from ..errors import InputError
from ..formats.files import PathLike, read_bytes
from ..formats.npy import NPZ_MAGIC, parse_npz
from ..formats.text import located
from ..model.mps import MatrixProductState


def read_tensors(path: PathLike) -> MatrixProductState | None:
    """The arrays go in the order of the numbers in their names. None for any other state file."""
    if not str(path).lower().endswith((".npz", ".npz.gz")):
        return None
    data = read_bytes(path)
    with located(path):
        if not data.startswith(NPZ_MAGIC) or len(arrays := parse_npz(data)) < 2:
            return None
        numbered = {}
        for name, array in arrays:
            if digits := re.findall(r"[0-9]{1,9}", name):
                numbered[int(digits[-1])] = array
        if len(numbered) != len(arrays):
            raise InputError(
                f"the archive holds {len(arrays)} arrays, and a state is one, or a tensor for each "
                "qubit with its number in its name, as numpy.savez(path, *tensors) writes"
            )
        return MatrixProductState.from_tensors([numbered[site] for site in sorted(numbered)])
