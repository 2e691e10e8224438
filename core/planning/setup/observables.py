"""What several observables ask of the planner: their scales, and the settings that fit."""

import numpy as np

from ...errors import InputError, unknown_name
from ...interfaces.config import Config, changed_settings, overridden
from ...model.observables import Columns, Observables
from ..finishing.allocation import budget_of

_COLUMN_GAP = 1e-3  # by default: their solver gains digits slowly, and whole shots cost as much
_LEAST_SIZE = 1e-100  # the solver squares coefficients, and divides by sums of the squares
_LISTED_NAMES = 20


def columns_of(observables: Observables, config: Config) -> Columns:
    """An observable's scale is √weight, times the plan's precision over its own."""
    if 0 < np.abs(observables.coefficients.data).max(initial=0) < _LEAST_SIZE:
        raise InputError(f"every coefficient is below {_LEAST_SIZE:g}: use a smaller unit")
    scales = np.ones(len(observables))
    precision, places = budget_of(config).precision, {n: k for k, n in enumerate(observables)}
    for name in [*(config.precisions or ()), *(config.weights or ())]:
        if name not in places:
            raise unknown_name("observable", name, observables.names[:_LISTED_NAMES])
    for name, own in (config.precisions or {}).items():
        scales[places[name]] *= precision / own
    for name, weight in (config.weights or {}).items():
        scales[places[name]] *= weight**0.5
    return Columns(
        observables.names, observables.coefficients, observables.constants, scales, config.objective
    )


def for_columns(config: Config, columns: Columns | None) -> Config:
    """Refuse the settings that do not fit, and loosen the default gap for several observables."""
    changed = changed_settings(config)
    if columns is None:
        if misplaced := [key for key in ("precisions", "weights") if key in changed]:
            raise InputError(f"{misplaced[0]} applies only to several named observables")
        return config
    if refused := [k for k in ("checkpoint", "drop_below") if k in changed]:
        raise InputError(f"{refused[0]} does not combine with several observables")
    return config if "gap" in changed else overridden(config, gap=_COLUMN_GAP)
