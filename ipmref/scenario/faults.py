"""What is wrong with a scenario, in the words of its keys."""

import re
from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING, Annotated, NamedTuple, TypeVar, get_args, get_origin

from pydantic import ConfigDict, TypeAdapter, ValidationError

from ipmref.scenario.base import Part, Raw, Unknown, is_table_class, nearest, suggest

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

Key = tuple[str | int, ...]  # the names and positions that lead to a value
P = TypeVar("P", bound=Part)

TOO_DEEP = "nests too deeply. Check its dots and brackets."


def key_text(key: Key) -> str:
    """Return a key as users write it, such as release[0].count."""
    text = ""
    for step in key:
        if isinstance(step, int):
            text += f"[{step}]"
        else:
            text += f".{step}"
    return text.removeprefix(".")


class Fault(NamedTuple):
    key: Key
    problem: str  # continues the key as a sentence, and gives the fix
    place: str = ""  # where the key was given, such as "line 12"

    def __str__(self) -> str:
        sentence = f"{key_text(self.key)} {self.problem}"
        if self.place:
            sentence = f"{self.place}: {sentence}"
        return sentence.strip()


class ScenarioError(ValueError):
    """A scenario cannot be used. The message lists every fault, by key, with its fix."""

    def __init__(self, faults: Iterable[Fault], source: str = "The scenario") -> None:
        self.faults = tuple(dict.fromkeys(faults))
        super().__init__(self.faults, source)

    def __str__(self) -> str:
        _, source = self.args
        noun = "faults" if len(self.faults) > 1 else "fault"
        heading = f"{source} has {len(self.faults)} {noun}:"
        return "\n  ".join([heading, *map(str, self.faults)])


# Our words for each of pydantic's types of error.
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
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, list):
        return "a list"
    if isinstance(value, str):
        return f'"{value}"'
    return str(value).lower()


def _problem(error: "ErrorDetails") -> str:
    kind = error["type"]
    key = error["loc"]
    value = error["input"]
    context = error.get("ctx", {})
    if kind == "extra_forbidden":
        return _unknown_key(key[-1], value)
    if kind == "literal_error":
        choices = re.findall("'(.*?)'", context["expected"])
        return f"cannot be {_shown(value)}. {suggest(value, choices)}"
    if kind == "tuple_type" and isinstance(value, dict) and len(key) == 1:
        return f"is a list of tables. Head each with double brackets: [[{key[0]}]]."
    if kind in _PROBLEMS:
        return _PROBLEMS[kind].format(value=_shown(value), **context)
    return f"is {_shown(value)}. {error['msg']}."


def _unknown_key(name: str | int, unknown: Unknown) -> str:
    if unknown.home:
        meant = f"{unknown.home}.{name}"
        return f'is not a known key here: it belongs in [{unknown.home}]. Did you mean "{meant}"?'
    return f"is not a known key. {suggest(name, unknown.known)}"


def schema_faults(failure: ValidationError, within: Key = ()) -> list[Fault]:
    """Put pydantic's errors into the scenario's words, each slip once."""
    errors = failure.errors()
    misspelt = _misspelt_keys(errors)
    faults = []
    for error in errors:
        if error["type"] == "missing" and error["loc"] in misspelt:
            continue
        if error["type"] == "too_short" and error["input"]:
            continue  # A list whose items all failed is also reported as too short.
        faults.append(Fault((*within, *error["loc"]), _problem(error)))
    return faults


def _misspelt_keys(errors: list["ErrorDetails"]) -> set[Key]:
    """Return the known keys that the unknown ones most likely stand for."""
    misspelt: set[Key] = set()
    for error in errors:
        if error["type"] != "extra_forbidden":
            continue
        *table, name = error["loc"]
        meant = nearest(name, error["input"].known)
        if meant:
            misspelt.add((*table, meant))
    return misspelt


@cache
def _reader(table: type[Part], name: str) -> TypeAdapter[object]:
    """Return a validator for one key of a table, on its own."""
    field = table.model_fields[name]
    # Annotated needs some metadata, so the name is there for a field that has none.
    annotation: Raw = Annotated[field.annotation, *field.metadata, name]
    return TypeAdapter(annotation | None, config=ConfigDict(allow_inf_nan=False))


def salvage(table: type[P], raw: object) -> P:
    """Return what can be read of a faulty table, so that its other faults can be found.

    Reaching for a key that could not be read raises AttributeError.
    """
    part = table.model_construct()
    values = vars(part)  # the defaults, so far
    if not isinstance(raw, dict):
        values.clear()
        return part
    keys = table._keys()
    for key, value in raw.items():
        if key not in keys:
            # The default of a misspelt key is not what the user meant.
            meant = nearest(key, keys)
            if meant and meant not in raw:
                values.pop(keys[meant], None)
            continue
        name = keys[key]
        try:
            values[name] = _reader(table, name).validate_python(value)
        except ValidationError:
            values.pop(name, None)
            inner = _salvage_inner(table.model_fields[name].annotation, value)
            if inner is not None:
                values[name] = inner
    return part


def _salvage_inner(annotation: object, raw: object) -> Part | tuple[Part, ...] | None:
    """Return what can be read of a table or a list of tables, and None for any other value."""
    if is_table_class(annotation):
        return salvage(annotation, raw)
    of_entry = next(iter(get_args(annotation)), None)
    kinds = [of_entry]
    if get_origin(of_entry) is Annotated:  # An entry can be one of several tables.
        kinds = list(get_args(get_args(of_entry)[0]))
    tables = list(filter(is_table_class, kinds))
    if tables and isinstance(raw, list) and raw:
        return tuple(salvage(_most_like(entry, tables), entry) for entry in raw)
    return None


def _most_like(raw: object, tables: list[type[Part]]) -> type[Part]:
    keys = raw.keys() if isinstance(raw, dict) else set()
    return max(tables, key=lambda table: len(keys & table._keys().keys()))
