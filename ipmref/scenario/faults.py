"""What is wrong with a scenario, in the words of its keys."""

import re
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Annotated, Any, NamedTuple, TypeVar, get_args

from pydantic import ConfigDict, TypeAdapter, ValidationError

from ipmref.scenario.base import Part, nearest, suggest

Key = tuple[str | int, ...]
P = TypeVar("P", bound=Part)


def key_text(key: Key) -> str:
    """Return a key as users write it, such as release[0].count."""
    return "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in key).removeprefix(".")


class Fault(NamedTuple):
    key: Key
    problem: str  # continues the key as a sentence, and gives the fix
    place: str = ""  # where the key was given, such as "line 12"

    def __str__(self) -> str:
        return f"{self.place}{': ' * bool(self.place)}{key_text(self.key)} {self.problem}".strip()


class ScenarioError(ValueError):
    """A scenario cannot be used. The message lists every fault, by key, with its fix."""

    def __init__(self, faults: Iterable[Fault], source: str = "The scenario") -> None:
        self.faults = tuple(dict.fromkeys(faults))
        super().__init__(self.faults, source)

    def __str__(self) -> str:
        count = f"{len(self.faults)} fault{'s' * (len(self.faults) > 1)}"
        return "\n  ".join([f"{self.args[1]} has {count}:", *map(str, self.faults)])


_PROBLEMS = {
    "missing": "is missing. Add it.",
    "finite_number": "is {value}. Give a finite number.",
    "float_type": "is {value}. Give a number, without quotes or commas.",
    "int_type": "is {value}. Give a whole number, without quotes or commas.",
    "bool_type": "is {value}. Give true or false, without quotes.",
    "string_type": "is {value}. Give one name, in quotes.",
    "string_too_short": "is empty. Give a name.",
    "too_short": "is empty. List at least one, or leave the key out.",
    "tuple_type": "is {value}. Give a list in square brackets.",
    "model_type": "is {value}. Give a table of keys.",
    "greater_than_equal": "is {value}. Give {ge:g} or more.",
    "less_than_equal": "is {value}. Give {le:g} or less.",
    "greater_than": "is {value}. Give more than {gt:g}.",
    "less_than": "is {value}. Give less than {lt:g}.",
    "too_long": "has {actual_length} entries. Give {max_length} at most.",
    "value_error": "{error}",
}


def _shown(value: object) -> str:
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    return f'"{value}"' if isinstance(value, str) else str(value).lower()


def _problem(error: Mapping[str, Any]) -> str:
    kind = error["type"]
    value = error["input"]
    context = error.get("ctx", {})
    if kind == "extra_forbidden" and value.home:
        key = f"{value.home}.{error['loc'][-1]}"
        return f'is not a known key here: it belongs in [{value.home}]. Did you mean "{key}"?'
    if kind == "extra_forbidden":
        return f"is not a known key. {suggest(error['loc'][-1], value.known)}"
    if kind == "literal_error":
        choices = re.findall("'(.*?)'", context["expected"])
        return f"cannot be {_shown(value)}. {suggest(value, choices)}"
    if kind == "tuple_type" and isinstance(value, dict) and len(error["loc"]) == 1:
        return f"is a list of tables. Head each with double brackets: [[{error['loc'][0]}]]."
    if kind in _PROBLEMS:
        return _PROBLEMS[kind].format(value=_shown(value), **context)
    return f"is {_shown(value)}. {error['msg']}."


def schema_faults(failure: ValidationError, within: Key = ()) -> list[Fault]:
    """Put pydantic's errors into the scenario's words, each slip once."""
    errors = failure.errors()
    misspelt = {
        (*error["loc"][:-1], nearest(error["loc"][-1], error["input"].known))
        for error in errors
        if error["type"] == "extra_forbidden"
    }
    return [
        Fault((*within, *error["loc"]), _problem(error))
        for error in errors
        if not (error["type"] == "missing" and error["loc"] in misspelt)
        # A list whose items all failed is also reported as too short.
        and not (error["type"] == "too_short" and error["input"])
    ]


@cache
def _reader(table: type[Part], name: str) -> TypeAdapter[Any]:
    field = table.model_fields[name]
    kind: Any = Annotated[field.annotation, *field.metadata, name]
    return TypeAdapter(kind | None, config=ConfigDict(allow_inf_nan=False))


def salvage(table: type[P], raw: object) -> P:
    """Return what can be read of a faulty table, so that its other faults can be found.

    Reaching for a key that could not be read raises AttributeError.
    """
    part = table.model_construct()
    values = vars(part)
    if not isinstance(raw, dict):
        values.clear()
        return part
    keys = table._keys()
    for key, value in raw.items():
        if key not in keys:
            if (meant := nearest(key, keys)) and meant not in raw:
                values.pop(keys[meant], None)
            continue
        name = keys[key]
        try:
            values[name] = _reader(table, name).validate_python(value)
        except ValidationError:
            values.pop(name, None)
            kind = table.model_fields[name].annotation
            item = next(iter(get_args(kind)), None)
            if _is_table(kind):
                values[name] = salvage(kind, value)  # type: ignore[arg-type]
            elif _is_table(item) and isinstance(value, list) and value:
                values[name] = tuple(salvage(item, entry) for entry in value)  # type: ignore[arg-type]
    return part


def _is_table(kind: object) -> bool:
    return isinstance(kind, type) and issubclass(kind, Part)
