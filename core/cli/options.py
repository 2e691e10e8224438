"""Groups of flags that commands share, made from the one declaration of each.

A command names a parameter `settings` or `reading`, and the decorator puts the flags in its place.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..interfaces.settings import READING, SETTINGS, File, Number, Setting, Switch
from .flags import whole_number

Command = Callable[..., None]
Given = dict[str, Any]  # the flags of one group that the user gave, by keyword


def _reading_flag(kind: type, metavar: str | None, text: str, *names: str) -> Any:
    return Annotated[
        kind | None, Option(*names, metavar=metavar, help=text, rich_help_panel=READING)
    ]


_READING_FLAGS = {
    "basis": _reading_flag(str, "NAME", "Use this basis set for an XYZ geometry."),
    "charge": _reading_flag(int, "N", "Give an XYZ molecule this charge. (default: 0)"),
    "spin": _reading_flag(int, "N", "Give it this many unpaired electrons. (default: 0)"),
    "frozen_orbitals": _reading_flag(int, "N", "Keep this many lowest orbitals filled."),
    "encoding": _reading_flag(str, "NAME", "Map fermions by jw, bk or parity. (default: jw)"),
    "reverse_qubits": _reading_flag(
        bool, None, "Read labels with qubit 0 rightmost, as Qiskit writes them.", "--reverse-qubits"
    ),
    "key": _reading_flag(str, "NAME", "Read this dataset of an HDF5 file."),
}
_READING_DEFAULTS = {"charge": 0, "spin": 0, "frozen_orbitals": 0, "encoding": "jw"}


def _setting_flag(key: str, setting: Setting) -> Any:
    flag, kind = f"--{key.replace('_', '-')}", Path if isinstance(setting, File) else str
    default = "" if setting.default_text is None else f" (default: {setting.default_text})"
    shared: dict[str, Any] = {"help": setting.help + default, "rich_help_panel": setting.topic}
    if isinstance(setting, Switch):
        return Annotated[bool | None, Option(f"{flag}/--no-{flag[2:]}", **shared)]
    if isinstance(setting, Number) and setting.whole:
        return Annotated[
            int | None, Option(flag, metavar=setting.metavar, parser=whole_number, **shared)
        ]
    if isinstance(setting, Number):
        return Annotated[float | None, Option(flag, metavar=setting.metavar, **shared)]
    return Annotated[kind | None, Option(flag, metavar=setting.metavar, **shared)]


def _grouped(
    parameter: str, flags: Mapping[str, Any], defaults: Mapping[str, Any]
) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**values: Any) -> None:
            found = {key: values.pop(key) for key in flags}
            given = {k: v for k, v in found.items() if v is not None and v != defaults.get(k)}
            command(**values, **{parameter: given})

        own = inspect.signature(command).parameters.values()
        added = (
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
            for key, flag in flags.items()
        )
        parameters = [*(p for p in own if p.name != parameter), *added]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in parameters}
        return run

    return decorate


def with_settings(keys: Iterable[str]) -> Callable[[Command], Command]:
    """Give a command the flags of these settings. Those not given are left to a config."""
    wanted = set(keys) - _READING_FLAGS.keys()
    flags = {key: _setting_flag(key, SETTINGS[key]) for key in SETTINGS if key in wanted}
    return _grouped("settings", flags, {})


_READING_FLAGS["spin_order"] = _setting_flag("spin_order", SETTINGS["spin_order"])
with_reading = _grouped("reading", _READING_FLAGS, _READING_DEFAULTS)
