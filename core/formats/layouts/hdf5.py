"""HDF5: operators as text in datasets, as in HamLib, or OpenFermion's MolecularData."""

import io
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...errors import InputError, require, unknown_name
from ...model.hamiltonian import Hamiltonian
from ...model.limits import require_memory
from ..fermions.integrals import MOLECULE_FIELDS, Integrals
from ..text import decode, located
from .options import Options

MAGIC = b"\x89HDF\r\n\x1a\n"


def read(
    data: bytes, options: Options, parse_text: Callable[[str, Options], Hamiltonian]
) -> Hamiltonian:
    content = load_content(data, options)
    if isinstance(content, Integrals):
        return content.frozen(options.frozen_orbitals).to_hamiltonian(
            options.encoding, options.spin_order
        )
    key, text = content
    with located(f"dataset {key}"):
        hamiltonian = parse_text(decode(text), replace(options, key=None))
    return replace(hamiltonian, notes=(f"HDF5 dataset {key}", *hamiltonian.notes))


def load_content(data: bytes, options: Options) -> Integrals | tuple[str, bytes]:
    h5py = require("h5py", "chemistry")
    datasets: dict[str, Any] = {}

    def collect(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset):
            datasets[str(name)] = node

    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            file.visititems(collect)
            if "one_body_integrals" not in datasets:
                return _operator_text(datasets, options.key)
            options.allow("MolecularData", "encoding", "spin_order", "frozen_orbitals")
            present = datasets.keys() & MOLECULE_FIELDS
            return Integrals.from_molecular_data({k: _value(datasets[k]) for k in present})
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the HDF5 file is damaged ({error})") from None


def _operator_text(datasets: dict[str, Any], key: str | None) -> tuple[str, bytes]:
    if not datasets:
        raise InputError("the HDF5 file holds no datasets")
    if key is None and len(datasets) > 1:
        raise InputError(
            f"it holds {len(datasets)} datasets: choose one with --key. Keys: {', '.join(datasets)}"
        )
    name = next(iter(datasets)) if key is None else key.strip("/")
    if name not in datasets:
        raise unknown_name("--key", name, datasets)
    value = _value(datasets[name])
    if getattr(value, "shape", None) == (1,):
        value = value[0]
    if not isinstance(value, bytes):
        raise InputError(f"the dataset {name} does not hold an operator as text")
    return name, bytes(value)


def _value(dataset: Any) -> Any:
    if dataset.external or dataset.is_virtual:
        raise InputError(f"the dataset {dataset.name} lies in another file, which is not opened")
    require_memory(4 * (dataset.size or 0) * dataset.dtype.itemsize, f"the dataset {dataset.name}")
    return dataset[()]
