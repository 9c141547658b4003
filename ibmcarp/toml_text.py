"""Writing scenarios, and parts of them, as TOML that people can read and edit."""

import json
import textwrap
from collections.abc import Mapping
from typing import Any

from ipmref.scenario import Key


def value_text(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {value_text(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(value_text, value))}]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    # JSON's scalars are TOML's too, but for one control character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def comment(text: str) -> list[str]:
    printable = "".join(c if c.isprintable() or c == "\n" else " " for c in text)
    return [
        f"# {line}".rstrip()
        for part in printable.split("\n")
        for line in textwrap.wrap(part, 98) or [""]
    ]


def toml_text(keys: Mapping[str, Any], comments: Mapping[Key, str] | None = None) -> str:
    """Return a scenario's plain keys as a file, with a comment above each key that has one."""

    def remark(*key: str | int) -> list[str]:
        return comment(comments[key]) if comments and key in comments else []

    def pairs(table: Mapping[str, Any], *within: str | int) -> list[str]:
        return [
            line
            for key, value in table.items()
            for line in (*remark(*within, key), f"{key} = {value_text(value)}")
        ]

    tables = {
        k: v
        for k, v in keys.items()
        if isinstance(v, dict) or (isinstance(v, list) and all(isinstance(e, dict) for e in v))
    }
    lines = [*remark(), *pairs({key: value for key, value in keys.items() if key not in tables})]
    for name, table in tables.items():
        if table and isinstance(table, dict):
            lines += ["", *remark(name), f"[{name}]", *pairs(table, name)]
        for position, entry in enumerate(table if isinstance(table, list) else ()):
            lines += ["", *remark(name, position), f"[[{name}]]", *pairs(entry, name, position)]
    return "\n".join(lines).lstrip("\n") + "\n"
