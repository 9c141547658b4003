"""The public names, arguments and flags, as plain data."""

import dataclasses
import inspect

import typer

import ibmcarp
import ipmref
from ibmcarp import figures
from ibmcarp.cli.commands import app
from ibmcarp.questions.experiment import Common

_MEMBERS = {
    "Scenario": ("with_values", "to_dict", "to_toml", "notes", "readings"),
    "Model": ("with_values", "to_dict"),
    "Result": ("summary", "tables", "passed", "table"),
    "Fit": ("figure", "draws"),
    "Projection": ("distributions", "captures"),
}


def _arguments(function):
    found = {}
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name == "common":
            found |= dict.fromkeys(Common.__annotations__, "optional")
            continue
        words = "required" if argument.default is argument.empty else f"= {argument.default!r}"
        if argument.kind is argument.VAR_KEYWORD:
            words = "optional"
        elif argument.kind is not argument.KEYWORD_ONLY:
            words += f", at position {position}"
        found[argument.name] = words
    return found


def _of_class(name, kind):
    found = {name: {f"is a {base.__name__}": "yes" for base in kind.__mro__[1:-1] if _known(base)}}
    fields = list(getattr(kind, "model_fields", ()))
    if dataclasses.is_dataclass(kind):
        fields = [field.name for field in dataclasses.fields(kind)]
    found |= {f"{name}.{field}": {} for field in fields if not field.startswith("_")}
    for member in _MEMBERS.get(kind.__name__, ()):
        value = getattr(kind, member)
        found[f"{name}.{member}"] = _arguments(value) if inspect.isfunction(value) else {}
    return found


def _known(base):
    return base.__module__ == "builtins" or base is ipmref.Model


def _of_command(name, command):
    flags = {}
    for position, parameter in enumerate(command.params):
        words = "required" if parameter.required else f"= {parameter.default!r}"
        if parameter.multiple:
            words += ", can be repeated"
        if parameter.param_type_name == "argument":
            flags[f"argument {position}"] = words
        else:
            flags |= dict.fromkeys(parameter.opts, words)
    found = {name: flags}
    for word, inner in getattr(command, "commands", {}).items():
        found |= _of_command(f"{name} {word}", inner)
    return found


def surface():
    """Return each public name with its arguments, and each command with its flags."""
    found = _of_command("$ ibmcarp", typer.main.get_command(app))
    for module in (ibmcarp, figures, ipmref):
        for word in module.__all__:
            name = f"{module.__name__}.{word}"
            value = getattr(module, word)
            if inspect.isclass(value):
                found |= _of_class(name, value)
            else:
                found[name] = _arguments(value) if callable(value) else {}
    return found
