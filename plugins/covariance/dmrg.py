"""The lowest matrix product state that TeNPy's two-site DMRG finds."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from shotcert.toolkit import MatrixProductState, require

from .ladders import Charge, Term

log = logging.getLogger("shotcert")
_FIRST_BOND = 8  # early sweeps at small bonds are cheap, and find the right neighbourhood
_MIXING_SWEEPS = 4  # with a perturbation that lets particles hop past their neighbours
_MOST_SWEEPS = 14  # a model steers the shots, and need not converge
_SETTLED = 1e-4  # of the energy in a sweep, for each qubit and at unit coefficients
_SMALLEST_SCHMIDT = 1e-7  # its square is a weight at the level of rounding
_MATRICES = {"+": [[0, 0], [1, 0]], "-": [[0, 1], [0, 0]], "Z": [[1, 0], [0, -1]]}
_NAMES = {"+": "Up", "-": "Down", "Z": "Z"}


@dataclass(frozen=True)
class Found:
    state: MatrixProductState
    discarded: float  # the largest weight that a bond lost in the last sweep
    settled: bool  # whether the last sweep left the energy as it was


def lowest_mps(
    terms: dict[Term, complex],
    qubits: int,
    bond: int,
    reference: str | None,
    charges: list[Charge],
    hopeless: float = np.inf,
) -> Found:
    """From the reference, keeping its charges, or else from a seeded random product state.

    The search ends early if at half the bond dimension more than `hopeless` is discarded.
    """
    with _quiet():
        tenpy = require("tenpy", "mps")
        sites = _sites(tenpy, qubits, charges)
        angles = np.random.default_rng(0).uniform(0, 2 * np.pi, qubits)
        start = reference or [np.array([np.cos(angle), np.sin(angle)]) for angle in angles]
        psi = tenpy.MPS.from_product_state(sites, list(start), unit_cell_width=qubits)
        options = {
            "mixer": True,
            "mixer_params": {"amplitude": 1e-3, "decay": 3, "disable_after": _MIXING_SWEEPS},
            "trunc_params": {"chi_max": bond, "svd_min": _SMALLEST_SCHMIDT},
            "diag_method": "lanczos",
            "lanczos_params": {"N_max": 4},
            "combine": True,
            "max_N_sites_per_ring": qubits,  # TeNPy takes our one unit cell for a ring
        }
        engine = tenpy.TwoSiteDMRGEngine(psi, _model(tenpy, sites, terms), options)
        engine.mixer_activate()
        energy, settled = np.inf, False
        for sweep in range(_MOST_SWEEPS):
            size = engine.trunc_params["chi_max"] = min(bond, _FIRST_BOND << sweep // 2)
            discarded = float(engine.sweep())
            before, energy = energy, float(engine.update_stats["E_total"][-1])
            log.info("DMRG sweep %d: bonds up to %d, %.1e discarded", sweep + 1, size, discarded)
            is_final = size == bond and sweep >= _MIXING_SWEEPS
            settled = is_final and abs(before - energy) <= _SETTLED * qubits
            if settled or (sweep % 2 and 2 * size >= bond and discarded > hopeless):
                break
        engine.mixer_cleanup()
        return Found(MatrixProductState.from_tensors(_tensors(psi)), discarded, settled)


def _sites(tenpy: Any, qubits: int, charges: list[Charge]) -> list[Any]:
    info = tenpy.ChargeInfo([charge.modulus or 1 for charge in charges])  # to TeNPy, 1 is U(1)
    sites = []
    for qubit in range(qubits):
        occupied = [int(qubit in charge.qubits) for charge in charges]
        leg = tenpy.LegCharge.from_qflat(info, [[0] * len(charges), occupied])
        operators = {_NAMES[letter]: np.array(m, float) for letter, m in _MATRICES.items()}
        sites.append(tenpy.networks.site.Site(leg, ["0", "1"], sort_charge=True, **operators))
    return sites


def _model(tenpy: Any, sites: list[Any], terms: dict[Term, complex]) -> Any:
    networks, values = tenpy.networks, np.array(list(terms.values()))
    named = [[(_NAMES[letter], qubit) for letter, qubit in term] for term in terms]
    listed = networks.terms.TermList(named, values if values.imag.any() else values.real)
    graph = networks.mpo.MPOGraph.from_term_list(
        listed, sites, "finite", unit_cell_width=len(sites)
    )
    return tenpy.MPOModel(tenpy.models.lattice.TrivialLattice(sites), graph.build_MPO())


def _tensors(psi: Any) -> list[Any]:
    arrays = (psi.get_B(site).transpose(["vL", "p", "vR"]).to_ndarray() for site in range(psi.L))
    orders = ([site.state_labels[bit] for bit in "01"] for site in psi.sites)
    return [array[:, order] for array, order in zip(arrays, orders, strict=True)]


@contextmanager
def _quiet() -> Iterator[None]:
    """TeNPy's own warnings are about options that the user never set."""
    logger = logging.getLogger("tenpy")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
