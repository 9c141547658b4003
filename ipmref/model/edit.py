"""Changing a scenario's values by key, such as life.survival.max or release[0].count."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ipmref.model.base import plain
from ipmref.model.faults import Fault, Key, ScenarioError, key_text
from ipmref.model.tables import Tables

_REMOVED = object()


def parse_key(text: str) -> Key:
    """Split a key into its parts. Positions count from 0, as [0] or .0"""
    parts = re.sub(r"\[(\d+)\]", r".\1", text.strip()).split(".")
    return tuple(int(part) if re.fullmatch("[0-9]{1,9}", part) else part for part in parts)


def change(raw: dict[str, Any], changes: Mapping[str, Any]) -> list[Key]:
    """Apply changes to a scenario's plain tables, in place, and return the keys changed.

    Positions in lists are those from before any entry is removed.
    """
    changed, faults = [], []
    for text, value in changes.items():
        key = parse_key(text)
        field = Tables.model_fields.get(str(key[0]))
        if field and len(key) > 1 and not field.is_required():
            raw.setdefault(str(key[0]), plain(field.default))
        try:
            changed.append(_put(raw, key, plain(value), ()))
        except LookupError as problem:
            faults.append(Fault(key, f"cannot be set: {problem}"))
    if faults:
        raise ScenarioError(faults)
    _sweep(raw)
    return changed


def _put(within: Any, key: Key, value: Any, path: Key) -> Key:
    step, here = key[0], key_text(path)
    if isinstance(within, list):
        if isinstance(step, str) and len(within) == 1:
            return _put(within, (0, *key), value, path)
        if not within:
            raise LookupError(f"the scenario has no [[{here}]]. Add one whole: {here}=[{{ ... }}].")
        if isinstance(step, str) or step >= len(within):
            raise LookupError(
                f"{here} has {len(within)} entries. Choose from {here}[0] to {here}[{len(within) - 1}]."
            )
    elif not isinstance(within, dict):
        raise LookupError(f"{here} is a single value. Set {here} as a whole.")
    elif isinstance(step, int):
        raise LookupError(f"{here or 'the scenario'} has no entry {step}. Set the whole list.")
    elif len(key) > 1:
        within.setdefault(step, {})
    elif value is None and step not in within:
        raise LookupError("there is no such key to remove. Check its spelling.")
    if len(key) > 1:
        return _put(within[step], key[1:], value, (*path, step))
    within[step] = _REMOVED if value is None else value
    return (*path, step)


def _sweep(value: Any) -> None:
    if isinstance(value, dict | list):
        for step in list(value) if isinstance(value, dict) else reversed(range(len(value))):
            if value[step] is _REMOVED:
                del value[step]
            else:
                _sweep(value[step])


def number_at(raw: dict[str, Any], text: str) -> float:
    """Return the number at a key, as an int if the key takes only whole numbers."""
    value: Any = raw
    try:
        for step in parse_key(text):
            if isinstance(value, list) and isinstance(step, str):
                (value,) = value
            value = value[step]
    except (LookupError, TypeError, ValueError):
        value = None
    if type(value) not in (int, float):
        problem = "is not a number in the scenario. Name one, such as life.survival.max or release[0].count."
        raise ScenarioError([Fault(parse_key(text), problem)], "The request")
    if (key := parse_key(text))[0] == "change" and key[-1] == "value":
        # It is a number of the kind that it replaces.
        entry = raw["change"][key[1] if len(key) > 2 else 0]
        with suppress(ScenarioError):
            return type(number_at(raw, entry["key"]))(value)
    return value
