"""Changing a scenario's values by key, such as life.survival.max or release[0].count."""

import re
from collections.abc import Mapping
from typing import Any

from ipmref.errors import WrongType
from ipmref.scenario.base import DEEPEST, plain, too_deep
from ipmref.scenario.curves import CURVE_KEYS
from ipmref.scenario.faults import Fault, Key, ScenarioError, key_text
from ipmref.scenario.rounding import Kind, whole_fish
from ipmref.scenario.tables import Tables

_REMOVED = object()
# The curves that a file can leave out.
_DEFAULT_CURVES = {
    ("life", "after_spawning"): 1,
    ("move", "survival"): 1,
    ("disperse", "survival"): 1,
    ("homing", "stray"): 0,
}


def parse_key(text: str) -> Key:
    """Split a key into its parts. Positions count from 0, as [0] or .0"""
    parts = re.sub(r"\[(\d+)\]", r".\1", text.strip()).split(".")
    return tuple(int(part) if re.fullmatch("[0-9]{1,9}", part) else part for part in parts)


def checked_changes(changes: Any) -> Mapping[str, Any]:
    if not isinstance(changes, Mapping) or not all(isinstance(key, str) for key in changes):
        raise WrongType.of("changes", changes, 'values by key, such as {"years": 20}')
    for text, value in changes.items():
        if len(key := parse_key(text)) > DEEPEST or too_deep([value]):
            raise ScenarioError([Fault(key[:3], "nests too deeply. Check its dots and brackets.")])
    return changes


def change(raw: dict[str, Any], changes: Mapping[str, Any]) -> list[Key]:
    """Apply changes to a scenario's plain tables, in place, and return the keys changed.

    Positions in lists are those from before any entry is removed.
    """
    changed = []
    faults = []
    pairs = (
        pair
        for written, given in checked_changes(changes).items()
        for pair in spelled_out(raw, written, plain(given)).items()
    )
    for text, value in pairs:
        key = parse_key(text)
        field = Tables.model_fields.get(str(key[0]))
        if field and len(key) > 1 and not field.is_required():
            raw.setdefault(str(key[0]), plain(field.default))
        try:
            changed.append(_put(raw, key, value, ()))
        except LookupError as problem:
            faults.append(Fault(key, f"cannot be set: {problem}"))
    if faults:
        raise ScenarioError(faults)
    _sweep(raw)
    return changed


def _put(within: Any, key: Key, value: Any, path: Key) -> Key:
    step = key[0]
    here = key_text(path)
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
    elif key[1:] == ("scale",) and step in (*CURVE_KEYS, "value") and _holds_curves(path):
        curve = within.get(step, _DEFAULT_CURVES.get((str(path[0]), step), {}))
        within[step] = {"form": "constant", "value": curve} if is_number(curve) else curve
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


def _holds_curves(path: Key) -> bool:
    """Say whether a path leads to [life], an override or a control."""
    return path == ("life",) or (len(path) == 2 and isinstance(path[1], int))


def is_number(value: Any) -> bool:
    return type(value) in (int, float)


def located(raw: dict[str, Any], text: str) -> tuple[Key, Any]:
    """Return a key with every position filled in, and its value, or None if it has none."""
    path: list[str | int] = []
    value: Any = raw
    for step in parse_key(text):
        if isinstance(value, list) and isinstance(step, str) and len(value) == 1:
            path.append(0)
            value = value[0]
        path.append(step)
        if isinstance(value, list) and isinstance(step, int) and step < len(value):
            value = value[step]
        else:
            value = value.get(step) if isinstance(value, dict) else None
    return tuple(path), value


def names_a_curve(key: Key) -> bool:
    return key[-1] in CURVE_KEYS and _holds_curves(key[:-1])


def spelled_out(raw: dict[str, Any], text: str, value: Any) -> dict[str, Any]:
    """Return a change with the positions that its key leaves out, where it means several entries.

    A curve's scale is that of every entry. The count of a table of fish is their total.
    """
    table, *rest = parse_key(text)
    entries = raw.get(str(table))
    if not (isinstance(entries, list) and len(entries) > 1 and rest and isinstance(rest[0], str)):
        return {text: value}
    keys = [key_text((table, position, *rest)) for position in range(len(entries))]
    if rest[1:] == ["scale"] and rest[0] in CURVE_KEYS and table != "override":
        return dict.fromkeys(keys, value)
    is_total = is_number(value) and 0 <= value <= 1e15 and value % 1 == 0
    if rest == ["count"] and is_total and is_one_table_of_fish(entries):
        kinds = [
            Kind(str(entry.get("node")), entry["group"], str(entry["age"])) for entry in entries
        ]
        weights = [sum(entry["length"]["counts"]) for entry in entries]
        return dict(zip(keys, whole_fish(kinds, weights, int(value)), strict=True))
    return {text: value}


def is_one_table_of_fish(entries: list[Any]) -> bool:
    """Say whether these are samples that are stocked together, as those read from one file are."""
    try:
        are_samples = all(entry["length"]["counts"] and "age" in entry for entry in entries)
    except (LookupError, TypeError):
        return False
    timings = [
        [entry.get(key) for key in ("first_year", "last_year", "season")] for entry in entries
    ]
    return are_samples and timings.count(timings[0]) == len(entries)
