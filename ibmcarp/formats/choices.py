"""What a user can say about how a table is to be read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ibmcarp.errors import InputError

KEYS = ("sheet", "columns", "where", "strict")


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
        sheet: Any = None,
        columns: Any = None,
        where: Any = None,
        strict: Any = False,
    ) -> "Choices":
        columns = {} if columns is None else columns
        where = {} if where is None else where
        if not (isinstance(columns, Mapping) and all(map(_is_heading, columns.values()))):
            raise InputError('columns must give each role a heading, such as length = "TL".')
        if not isinstance(where, Mapping):
            raise InputError('where must give a column and its value, such as species = "SVCP".')
        if strict not in (True, False, None):
            raise InputError("strict must be true or false.")
        kept = {heading: _values(heading, value) for heading, value in where.items()}
        sheet = str(sheet) if type(sheet) is int else sheet  # such as a year
        return cls(given_in, sheet, dict(columns), kept, bool(strict))

    def how_to_name(self, role: str, heading: str = "HEADING") -> str:
        if self.given_in == "scenario":
            return f'columns = {{ {role} = "{heading}" }}'
        return f"--column {_argument(role, heading)}"

    def how_to_select(self, heading: str, value: str) -> str:
        if self.given_in == "scenario":
            key = heading if heading.isascii() and heading.isidentifier() else f'"{heading}"'
            return f'where = {{ {key} = "{value}" }}'
        return f"--where {_argument(heading, value)}"


def _is_heading(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _argument(name: str, value: str) -> str:
    is_plain = (name + value).replace("_", "").replace(".", "").isalnum()
    return f"{name}={value}" if is_plain else f'"{name}={value}"'


def _values(heading: str, given: Any) -> list[str]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    values = list(given) if is_list else [given]
    if not values or any(isinstance(value, Mapping | list | np.ndarray) for value in values):
        raise InputError(
            f"where needs a value for {heading}, or a list of them. Put a heading that has dots in "
            "quotes."
        )
    return [str(value).strip() for value in values]
