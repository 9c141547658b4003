"""Writing scenarios, and parts of them, as TOML that people can read and edit."""

import textwrap
from collections.abc import Mapping
from typing import TypeGuard

from ipmref.scenario import Key, name_text, value_text

_COMMENT_WIDTH = 98  # with "# ", a line of 100


def comment(text: str) -> list[str]:
    """Return the lines of a comment. A blank line of the text stays one."""
    lines = []
    for paragraph in text.split("\n"):
        printable = "".join(map(_printable, paragraph))
        wrapped = textwrap.wrap(printable, _COMMENT_WIDTH) or [""]
        lines += [f"# {line}".rstrip() for line in wrapped]
    return lines


def _printable(character: str) -> str:
    return character if character.isprintable() else " "


def toml_text(keys: Mapping[str, object], comments: Mapping[Key, str] | None = None) -> str:
    """Return a scenario's plain keys as a file, with a comment above each key that has one."""
    comments = comments or {}
    # TOML needs the single values before the first heading.
    single_values = {}
    sections = []
    for name, value in keys.items():
        if isinstance(value, dict):
            if value:
                sections += _section(f"[{name}]", value, (name,), comments)
        elif _is_entries(value):
            for position, entry in enumerate(value):
                sections += _section(f"[[{name}]]", entry, (name, position), comments)
        else:
            single_values[name] = value
    lines = [*_comment_on((), comments), *_pairs(single_values, (), comments), *sections]
    return "\n".join(lines).lstrip("\n") + "\n"


def _section(
    heading: str, table: Mapping[str, object], key: Key, comments: Mapping[Key, str]
) -> list[str]:
    """A table's own lists of entries follow it, each under a heading."""
    lists = {}
    if len(key) == 1:
        lists = {name: value for name, value in table.items() if _is_entries(value) and value}
    values = {name: value for name, value in table.items() if name not in lists}
    lines = []
    if values or not lists:
        lines = ["", *_comment_on(key, comments), heading, *_pairs(values, key, comments)]
    for name, entries in lists.items():
        for position, entry in enumerate(entries):
            lines += _section(f"[[{key[0]}.{name}]]", entry, (*key, name, position), comments)
    return lines


def _is_entries(value: object) -> TypeGuard[list[dict[str, object]]]:
    return isinstance(value, list) and all(isinstance(entry, dict) for entry in value)


def _pairs(table: Mapping[str, object], within: Key, comments: Mapping[Key, str]) -> list[str]:
    lines = []
    for name, value in table.items():
        lines += _comment_on((*within, name), comments)
        if isinstance(value, list) and len(value) > 1 and isinstance(value[0], list | dict):
            lines += [f"{name_text(name)} = [", *(f"    {value_text(row)}," for row in value), "]"]
        else:
            lines.append(f"{name_text(name)} = {value_text(value)}")
    return lines


def _comment_on(key: Key, comments: Mapping[Key, str]) -> list[str]:
    if key not in comments:
        return []
    return comment(comments[key])
