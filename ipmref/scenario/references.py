"""Keys that name an entry by its position must follow it when its list grows or shrinks."""

from collections.abc import Iterator, Sequence

from ipmref.scenario.base import RawTable
from ipmref.scenario.edit import parse_key, value_at
from ipmref.scenario.faults import Fault, Key, ScenarioError, key_text

_LISTS_WITH_KEYS: tuple[Key, ...] = (("change",), ("environment", "vary"))
_CORRELATIONS = ("environment", "correlation")


def entries_with_keys(raw: RawTable) -> Iterator[tuple[Key, RawTable]]:
    """Yield each change and varying number with its place, and pass over faulty ones."""
    for list_key in _LISTS_WITH_KEYS:
        for place, entry in entries_in(raw, list_key):
            if isinstance(entry.get("key"), str):
                yield place, entry


def repoint(place: Key, entry: RawTable, key: str) -> None:
    """A varying number keeps its old key as its name, by which its weather and correlations go."""
    if key == entry["key"]:
        return
    if place[0] == "environment" and not entry.get("name"):
        entry["name"] = entry["key"]
    entry["key"] = key


def after_removals(key: Key, removed: Sequence[Key]) -> Key | None:
    """Return a key's positions once some entries are gone, or None if its own entry is."""
    steps = list(key)
    for *list_key, gone in removed:
        depth = len(list_key)
        if list(key[:depth]) != list_key or len(key) == depth:
            continue
        position = key[depth]
        if not (isinstance(gone, int) and isinstance(position, int)):
            continue
        if gone == position:
            return None
        if gone < position:
            steps[depth] = int(steps[depth]) - 1
    return tuple(steps)


def follow_removals(raw: RawTable, changed: Sequence[Key], removed: Sequence[Key]) -> None:
    """Renumber, in place, the keys that were not themselves among the changes."""
    if not removed:
        return
    just_set = [after_removals(key, removed) for key in changed]
    faults = []

    def followed(place: Key, text: str, within: Key = ()) -> str:
        if any(key and place[: len(key)] == key for key in just_set):
            return text
        before = (*within, *parse_key(text))
        now = after_removals(before, removed)
        if now is None:
            problem = (
                f"names {text}, whose entry has been removed. Remove {key_text(place[:-1])} too."
            )
            faults.append(Fault(place, problem))
        if now is None or now == before:
            return text
        return key_text(now[len(within) :])

    for place, entry in entries_with_keys(raw):
        repoint(place, entry, followed((*place, "key"), entry["key"]))
    for place, entry in entries_in(raw, _CORRELATIONS):
        # A catastrophe with no name goes by its position.
        if isinstance(entry.get("between"), list):
            for side, name in enumerate(entry["between"]):
                if isinstance(name, str):
                    entry["between"][side] = followed((*place, "between"), name, ("environment",))
    if faults:
        raise ScenarioError(faults)


def entries_in(raw: RawTable, list_key: Key) -> Iterator[tuple[Key, RawTable]]:
    """Yield a list's tables with their places, and pass over whatever else was written."""
    entries = value_at(raw, key_text(list_key))
    if not isinstance(entries, list):
        return
    for position, entry in enumerate(entries):
        if isinstance(entry, dict):
            yield (*list_key, position), entry
