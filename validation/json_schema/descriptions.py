"""What an editor says of a key: its sentence in descriptions.toml, and then its limits and default."""

import tomllib
from collections.abc import Sequence
from pathlib import Path

from ipmref.scenario import value_text
from validation.json_schema.shapes import Schema, types_of

_FILE = Path(__file__).with_name("descriptions.toml")
SENTENCES: dict[str, dict[str, str]] = tomllib.loads(_FILE.read_text(encoding="utf-8"))

_LIMITS = {
    "minimum": "at least",
    "exclusiveMinimum": "above",
    "maximum": "at most",
    "exclusiveMaximum": "below",
}
_VAST = 1e9  # A limit from here on only keeps formulas finite, and would tell a reader nothing.


def sentence(headings: Sequence[str], key: str) -> str:
    """Return a key's sentence from the first of these headings that has one."""
    for heading in headings:
        if key in SENTENCES.get(heading, {}):
            return SENTENCES[heading][key]
    raise LookupError(f"{headings[0]}.{key} has no description. Add one to {_FILE}.")


def described(text: str, schema: Schema, default: object = None) -> Schema:
    parts = [text]
    if allowed := _words(schema) or _words(schema.get("items", {})):
        parts.append(f"Words: {', '.join(map(value_text, allowed))}.")
    if limits := _limits(schema) or _limits(schema.get("items", {})):
        parts.append(f"Numbers: {limits}.")
    if default is None:
        return {"description": " ".join(parts), **schema}
    parts.append(f"Default: {value_text(default)}.")
    return {"description": " ".join(parts), "default": default, **schema}


def _words(schema: Schema) -> list[str]:
    allowed = schema.get("anyOf", [schema])[0].get("enum", ())
    return [value for value in allowed if isinstance(value, str)]


def _limits(schema: Schema) -> str:
    if "number" not in types_of(schema) or "boolean" in types_of(schema):
        return ""
    parts = []
    if "multipleOf" in schema:
        parts.append("whole")
    for keyword, phrase in _LIMITS.items():
        is_implied = keyword == "exclusiveMinimum" and "minimum" in schema
        if abs(schema.get(keyword, _VAST)) < _VAST and not is_implied:
            parts.append(f"{phrase} {schema[keyword]:g}")
    return ", ".join(parts)
