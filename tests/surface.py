"""Describe the public surface as data. `python tests/surface.py` prints it for a new release."""

import dataclasses
import importlib
import inspect
import json

import typer

MODULES = [
    "shotcert",
    "shotcert.toolkit",
    "shotcert.testing",
    "shotcert.integrations.cirq",
    "shotcert.integrations.openfermion",
    "shotcert.integrations.pennylane",
    "shotcert.integrations.qiskit",
]


def parameters(function):
    """[name, kind, whether it is required] for each parameter, or None if it is not callable."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    variadic = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    return [[p.name, p.kind.name, p.default is p.empty and p.kind not in variadic] for p in found]


def members(kind):
    """The public attributes that shotcert itself gives a class."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("shotcert")]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return sorted(name for name in names if not name.startswith("_"))


def module_surface(name):
    module, surface = importlib.import_module(name), {}
    for public in module.__all__:
        value = getattr(module, public)
        ours = getattr(value, "__module__", "").startswith("shotcert")
        surface[public] = parameters(value) if ours else None
        for member in members(value) if ours and inspect.isclass(value) else ():
            found = getattr(value, member, None)
            surface[f"{public}.{member}"] = parameters(found) if inspect.isroutine(found) else None
    return surface


def command_surface():
    """For each command, the number of its arguments and the spellings of its flags."""
    from shotcert.cli import app

    return {
        name: {
            "arguments": sum(p.param_type_name == "argument" for p in command.params),
            "flags": sorted(
                flag
                for p in command.params
                for flag in (*p.opts, *p.secondary_opts)
                if p.param_type_name == "option"
            ),
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def plugin_surface():
    """Each built-in plugin's options."""
    from shotcert import list_plugins
    from shotcert.interfaces.registry import find_factory

    built_in = (plugin for plugin in list_plugins() if plugin.package == "shotcert")
    return {f"{p.role} {p.name}": parameters(find_factory(p.role, p.name)) for p in built_in}


def summary_keys():
    import shotcert

    return sorted(shotcert.plan("h2", pricing="none").summary())


if __name__ == "__main__":
    parts = {name: module_surface(name) for name in MODULES}
    parts |= {"commands": command_surface(), "plugins": plugin_surface()}
    parts["summary"] = dict.fromkeys(summary_keys())
    lines = (
        f"{json.dumps(name)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for name, part in parts.items()
    )
    print("{" + ",\n".join(lines) + "}")
