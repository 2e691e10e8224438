"""The user's choices on how to read a Hamiltonian."""

from dataclasses import dataclass, fields

from ...errors import InputError

_PURPOSE = {
    "reverse_qubits": "labels whose format leaves the qubit order open",
    "key": "HDF5 files of several operators",
    "encoding": "fermionic input",
    "spin_order": "fermionic input and the bundled molecules",
    "basis": "XYZ geometries",
    "charge": "XYZ geometries",
    "spin": "XYZ geometries",
    "frozen_orbitals": "FCIDUMP, MolecularData and XYZ files",
}


@dataclass(frozen=True)
class Options:
    reverse_qubits: bool = False
    key: str | None = None
    encoding: str = "jw"
    basis: str | None = None
    charge: int = 0
    spin: int = 0
    frozen_orbitals: int = 0
    spin_order: str | None = None

    def allow(self, layout: str, *names: str) -> None:
        """Refuse every option that was set and is not among `names`."""
        for field in fields(self):
            if field.name not in names and getattr(self, field.name) != field.default:
                raise InputError(
                    f"--{field.name.replace('_', '-')} does not apply to {layout}: "
                    f"it is for {_PURPOSE[field.name]}"
                )
