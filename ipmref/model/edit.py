"""Changing a scenario's values by key, such as life.survival.max or release[0].count."""

import re
from collections.abc import Mapping
from typing import Any

from ipmref.model.base import plain
from ipmref.model.faults import Fault, Key, ScenarioError, key_text


def parse_key(text: str) -> Key:
    """Split a key into its parts. Positions count from 0, as [0] or .0"""
    parts = re.sub(r"\[(\d+)\]", r".\1", text.strip()).split(".")
    return tuple(int(part) if re.fullmatch("[0-9]{1,9}", part) else part for part in parts)


def change(raw: dict[str, Any], changes: Mapping[str, Any]) -> list[Key]:
    """Apply changes to a scenario's plain tables, in place, and return the keys changed."""
    changed, faults = [], []
    for text, value in changes.items():
        try:
            changed.append(_put(raw, parse_key(text), plain(value), ()))
        except LookupError as problem:
            faults.append(Fault(parse_key(text), f"cannot be set: {problem}"))
    if faults:
        raise ScenarioError(faults)
    return changed


def _put(within: Any, key: Key, value: Any, path: Key) -> Key:
    step, here = key[0], key_text(path)
    if isinstance(within, list):
        if isinstance(step, str) and len(within) == 1:
            return _put(within, (0, *key), value, path)
        if isinstance(step, str) or step >= len(within):
            choice = f"Choose from {here}[0] to {here}[{len(within) - 1}]." if within else ""
            raise LookupError(f"{here} has {len(within)} entries. {choice}".strip())
    elif not isinstance(within, dict):
        raise LookupError(f"{here} is a single value. Set {here} as a whole.")
    elif isinstance(step, int):
        raise LookupError(f"{here or 'the scenario'} has no entry {step}. Set the whole list.")
    elif len(key) > 1:
        within.setdefault(step, {})
    if len(key) > 1:
        return _put(within[step], key[1:], value, (*path, step))
    if value is not None:
        within[step] = value
    elif isinstance(within, list) or step in within:
        within.pop(step)  # type: ignore[arg-type]
    else:
        raise LookupError("there is no such key to remove. Check its spelling.")
    return (*path, step)
