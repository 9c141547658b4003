"""What a user can say about how a table is to be read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ibmcarp.errors import InputError

KEYS = ("sheet", "columns", "where", "strict")

Unchecked = Any  # a value as the user gave it


@dataclass(frozen=True)
class Choices:
    """`given_in` is where the user makes them, so that a message can say how."""

    given_in: Literal["scenario", "command"] | None = None
    sheet: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # the heading for each role
    where: Mapping[str, list[str]] = field(default_factory=dict)  # the values to keep, by heading
    strict: bool = False

    @classmethod
    def checked(
        cls,
        given_in: Literal["scenario", "command"],
        sheet: Unchecked = None,
        columns: object = None,
        where: object = None,
        strict: object = False,
    ) -> "Choices":
        if columns is None:
            columns = {}
        if where is None:
            where = {}
        if not (isinstance(columns, Mapping) and all(map(_is_heading, columns.values()))):
            raise InputError('columns must give each role a heading, such as length = "TL".')
        if not isinstance(where, Mapping):
            raise InputError('where must give a column and its value, such as species = "SVCP".')
        if strict not in (True, False, None):
            raise InputError("strict must be true or false.")
        kept = {heading: _values_to_keep(heading, value) for heading, value in where.items()}
        if type(sheet) is int:  # such as a year
            sheet = str(sheet)
        return cls(given_in, sheet, dict(columns), kept, bool(strict))

    def how_to_name(self, role: str, heading: str = "HEADING") -> str:
        if self.given_in == "scenario":
            return f'columns = {{ {role} = "{heading}" }}'
        return f"--column {_argument(role, heading)}"

    def how_to_select(self, heading: str, value: str) -> str:
        if self.given_in == "scenario":
            return f'where = {{ {_toml_key(heading)} = "{value}" }}'
        return f"--where {_argument(heading, value)}"


def _is_heading(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _toml_key(heading: str) -> str:
    if heading.isascii() and heading.isidentifier():
        return heading
    return f'"{heading}"'


def _argument(name: str, value: str) -> str:
    """Return name=value, in quotes if a shell could need them."""
    is_plain = (name + value).replace("_", "").replace(".", "").isalnum()
    if is_plain:
        return f"{name}={value}"
    return f'"{name}={value}"'


def _values_to_keep(heading: str, given: object) -> list[str]:
    if isinstance(given, Iterable) and not isinstance(given, str | Mapping):
        values = list(given)
    else:
        values = [given]
    if not values or any(isinstance(value, Mapping | list | np.ndarray) for value in values):
        raise InputError(
            f"where needs a value for {heading}, or a list of them. Put a heading that has dots in "
            "quotes."
        )
    return [str(value).strip() for value in values]
