"""The device under an estimate's qubits, and when it is worth probing."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ..adapters.devices import as_device, placed_device
from ..errors import InputError
from ..execution.blocks import Demand
from ..execution.scoring import Tally
from ..formats.counts_record import Counts
from ..model.circuit import Circuit
from ..model.device import Device
from ..pilots.device_fit import DeviceFit, fit_device
from ..pilots.probing import probe, shots_needed
from ..planning.finishing.allocation import Budget
from ..plans import Plan
from ._demands import Prepared, Setting

DEVICE_SETTINGS = {"device", "layout", "gate_error", "readout_error"}
# Sampling gets this share of a precision, and the fit half as much: together they meet it.
SAMPLING_SHARE = 1.25**-0.5
_MOST_SHARE = 0.5  # of a total of shots, that a probe may add to it
_LEAST_SHOTS = 100  # a circuit; a fit from fewer is worse than the rates that a backend reports
_GROWTH = 4  # a new probe must have this many times the shots of the last, to halve its error


@dataclass(frozen=True, eq=False)
class Probe:
    site: "Site"
    plan: Plan

    @property
    def demand(self) -> Demand:
        shots = np.array([measurement.shots for measurement in self.plan.measurements])
        return Demand(shots, shots**2.0, fixed=True)

    @property
    def settings(self) -> list[Setting]:
        qubits = tuple(range(self.plan.qubits))
        return [Setting(found.circuit or Circuit(), qubits) for found in self.plan.measurements]

    def finish(self, tallies: Sequence[Tally]) -> None:
        counts: dict[str, dict[str, int]] = {}
        for measurement, tally in zip(self.plan.measurements, tallies, strict=True):
            own = counts[measurement.name] = {}
            for bits, count in zip(tally.bits.tolist(), tally.counts.tolist(), strict=True):
                outcome = "".join(map(str, bits))
                own[outcome] = own.get(outcome, 0) + count
        self.site.fit = fit_device(self.plan, Counts(counts, self.plan.fingerprint))
        self.site.device = self.site.fit.device
        self.site.served = 0


@dataclass(eq=False)
class Site:
    """Where a state lies. It is probed if it has a `program` to run a setting with no state."""

    device: Device | None = None
    program: Callable[[Setting], Any] | None = None
    fit: DeviceFit | None = None
    served: int = 0  # the shots of the largest estimate that the fit was found good enough for
    unprobed_shots: int = 0

    @property
    def description(self) -> str | None:
        if self.device is None:
            return None
        if self.fit is not None:
            source = f"fitted to a probe of {self.fit.shots:,} shots"
            return " ".join([f"{source}: {self.device.description}.", *self.fit.misfits])
        source = "as reported and taken as exact, with too few shots yet for a probe"
        return f"{source if self.program else 'as given'}: {self.device.description}."

    def wanted_probe(self, estimates: Sequence[tuple[Prepared, Budget]]) -> Probe | None:
        """For the dearest of one call's estimates. None if the last fit will do, or none pays."""
        totals = [prepared.demand(budget).total for prepared, budget in estimates]
        largest = max(totals, default=0)
        if self.program is None or not largest or largest < _GROWTH * self.served:
            return None
        prepared, budget = estimates[totals.index(largest)]
        needed = shots_needed(prepared.plan) * largest / prepared.plan.shots
        least = _LEAST_SHOTS * len(probe(prepared.plan).measurements)
        if budget.shots is None:
            shots = max(least, needed / SAMPLING_SHARE**2)
        else:
            # Small calls add up to a first probe, since it will serve all the later ones.
            self.unprobed_shots = sum(totals) + (0 if self.fit else self.unprobed_shots)
            # The split of a total that gives the least variance of sampling and fit together.
            best = math.sqrt(needed * sum(totals)) / 2
            shots = min(max(least, best), _MOST_SHARE * self.unprobed_shots)
        if shots < max(least, _GROWTH * self.fit.shots if self.fit else 0):
            self.served = largest if self.fit else 0
            return None
        return Probe(self, probe(prepared.plan, shots=int(shots)))


def given_device(settings: Mapping[str, Any], numbers: Sequence[Any]) -> Device | None:
    """The device that the settings name, under qubits that the SDK calls by these `numbers`.

    Without a layout, whole numbers are the device's own. Other names go by position.
    """
    layout = settings.get("layout")
    if "device" in settings:
        device = as_device(settings["device"])
    elif settings.keys() & {"gate_error", "readout_error"}:
        device = Device(settings.get("readout_error", 0.0), settings.get("gate_error", 0.0))
    elif layout is not None:
        raise InputError("a layout applies only with a device")
    else:
        return None
    if layout is None and device.qubits is not None:
        # A fitted device knows which qubits of the larger one it stands for.
        own = device.layout or range(device.qubits)
        if all(isinstance(number, Integral) and number in own for number in numbers):
            layout = [own.index(int(number)) for number in numbers]
        elif device.qubits > len(numbers):
            raise InputError(
                f"the device has {device.qubits} qubits, and it is not known which of them are "
                f"{list(numbers)}: list them as layout="
            )
    return placed_device(device, len(numbers), layout)
