"""A value that is set is no longer drawn. Otherwise each replicate's draw would overwrite it."""

from collections.abc import Sequence

import numpy as np

from ipmref.scenario.base import Raw, RawTable
from ipmref.scenario.edit import parse_key, value_at
from ipmref.scenario.faults import Fault, Key, ScenarioError, key_text
from ipmref.scenario.parameters import undotted
from ipmref.scenario.references import after_removals

_SOURCES_OF_DRAWS = (("distribution",), ("file",), ("sheet",))
_NOTABLE_CORRELATION = 0.3
_STANDARD_ERRORS = 3  # A correlation within so many of 0 may be chance.


def pin(raw: RawTable, changed: Sequence[Key], removed: Sequence[Key] = ()) -> list[str]:
    """Take the keys that were changed out of [[uncertain]], in place, and return a note on each.

    Keys that follow a `removed` entry of a list are given their new positions.
    """
    entries = raw.get("uncertain")
    if not isinstance(entries, list):
        return []

    notes = []
    kept = []
    for position, entry in enumerate(entries):
        if _is_named_afresh(position, changed, removed):
            kept.append(entry)
            continue
        names = {}
        pinned = [
            text for text in drawn_keys(entry) if _is_set(raw, parse_key(text), changed, removed)
        ]
        for text in drawn_keys(entry):
            if text not in pinned:
                names[text] = _within_its_scale(raw, _renumbered(text, removed), changed)
        for text in pinned:
            note = f"{text} is set or replaced, and so is no longer drawn."
            if text.endswith(".scale") and value_at(raw, text) is None:
                note += " Its curve was replaced, so it is now 1."
            notes.append(note + _on_correlation(entry, text, list(names)))
        if names or not drawn_keys(entry):  # A faulty entry is left to be reported.
            kept.append(renamed(entry, names))
    raw["uncertain"] = kept
    return notes


def _is_named_afresh(position: int, changed: Sequence[Key], removed: Sequence[Key]) -> bool:
    """Say whether the changes themselves say what an entry of [[uncertain]] draws."""
    for key in changed:
        now = after_removals(key, removed) or ()
        is_of_entry = now[:2] == ("uncertain", position) and now[2:3] not in _SOURCES_OF_DRAWS
        if is_of_entry or now == ("uncertain",):
            return True
    return False


def _within_its_scale(raw: RawTable, text: str, changed: Sequence[Key]) -> str:
    """A plain number that has just been given a scale is now its curve's value."""
    curve = value_at(raw, text)
    has_new_scale = any(key[-1] == "scale" for key in changed)
    if has_new_scale and isinstance(curve, dict) and curve.get("form") == "constant":
        return f"{text}.value"
    return text


def _on_correlation(entry: Raw, pinned: str, others: list[str]) -> str:
    """Return a warning if a key that is still drawn went closely with the one that is set."""
    try:
        columns = undotted(entry["values"])
        draws = np.array([columns[key] for key in (pinned, *others)], np.float64)
    except (LookupError, TypeError, ValueError):  # It is a law, or has a fault.
        return ""
    if not others or draws.ndim != 2 or draws.shape[1] < 3:
        return ""
    with np.errstate(all="ignore"):
        correlations = np.nan_to_num(np.atleast_2d(np.corrcoef(draws))[0, 1:])
    closest = int(np.abs(correlations).argmax())
    by_chance = min(_STANDARD_ERRORS / np.sqrt(draws.shape[1]), 0.9)
    if abs(correlations[closest]) < max(_NOTABLE_CORRELATION, by_chance):
        return ""
    return (
        f" It had a correlation of {correlations[closest]:.2f} with {others[closest]}, which keeps its "
        "whole spread, so the answer and its doubt can change though the value is the same. To keep "
        "the joint draws, change a scale or a multiplier instead."
    )


def drawn_keys(entry: Raw) -> list[str]:
    """Return the keys of an entry that has not been validated."""
    if not isinstance(entry, dict):
        return []
    if isinstance(entry.get("values"), dict):
        return list(undotted(entry["values"]))
    if isinstance(entry.get("key"), str):
        return [entry["key"]]
    return []


def renamed(entry: Raw, names: dict[str, str]) -> Raw:
    """Return an entry with just the keys that are given new names."""
    if not names:
        return entry
    if isinstance(entry.get("values"), dict):
        columns = undotted(entry["values"])
        return entry | {"values": {new: columns[old] for old, new in names.items()}}
    return entry | {"key": names[entry["key"]]}


def _is_set(raw: RawTable, drawn: Key, changed: Sequence[Key], removed: Sequence[Key]) -> bool:
    table, *rest = drawn
    entries = raw.get(str(table))
    places = [drawn]
    if isinstance(entries, list) and rest and isinstance(rest[0], str):  # It means every entry.
        gone = {key[1] for key in removed if len(key) == 2 and key[0] == table}
        left = [position for position in range(len(entries) + len(gone)) if position not in gone]
        places = [(table, position, *rest) for position in left or [0]]

    are_set = [any(place[: len(key)] == key for key in changed) for place in places]
    overwritten = set(places).intersection(changed)
    if overwritten and not all(are_set):
        problem = f"is drawn with the others, as {key_text(drawn)}. Set them all, or draw each."
        raise ScenarioError([Fault(min(overwritten), problem)])
    return all(are_set)


def _renumbered(text: str, removed: Sequence[Key]) -> str:
    before = parse_key(text)
    now = after_removals(before, removed)
    if now is None or now == before:
        return text
    return key_text(now)
