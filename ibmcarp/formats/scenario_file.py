"""Reading a scenario from TOML, with each fault put to its line."""

import os
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ibmcarp import scenarios
from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError
from ibmcarp.formats.linked import LinkedTables
from ibmcarp.formats.opener import BACKSLASHES, Entry
from ibmcarp.formats.text import read_text
from ibmcarp.options import user_path
from ibmcarp.scenario import Scenario
from ipmref import ScenarioError
from ipmref.scenario import (
    DEEPEST,
    Fault,
    Key,
    LoadedFrom,
    Past,
    change,
    edits_of,
    flattenings,
    follow_removals,
    key_text,
    partial_change_notes,
    pin,
    plain,
    removed_by,
    suggest,
    too_deep,
)

_BACKSLASH_IN_QUOTES = re.compile(r'(^|[=\[,]\s*)"[^"\\]*\\[^\\"]')
_ESCAPE = "In double quotes, a backslash starts a code."
_MOST_BYTES = 64 << 20
_MOST_SHOWN = 200  # characters of a faulty line
_WORD = r"""[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+"""
_DOTTED = re.compile(rf"^[ \t\[]*+(?:{_WORD}\.){{{DEEPEST}}}", re.MULTILINE)
_TOO_DEEP = "nests its keys or brackets too deeply to be a scenario. Check its dots and brackets"
_HEADER = re.compile(r"\s*(?P<brackets>\[\[?)\s*(?P<key>[\w.-]+)\s*\]")
_ASSIGNMENT = re.compile(r"\s*(?P<key>[\w.-]+)\s*=")
_BARE_DECIMAL = re.compile(r"[-+]?(\d+\.|\.\d+)")  # such as 5. or .5, which TOML refuses


class _PlacedFault(NamedTuple):
    line: int  # 0 for a fault that has no line
    fault: Fault


@typed
def load(source: str | os.PathLike[str], *, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario from a TOML file, or a bundled one by its name.

    `changes` are as for `Scenario.with_values`, and are made before the scenario is validated. The
    tables that the file names are read into the scenario, from paths relative to the file.
    """
    path = _find(source)
    text = read_text(path, most_bytes=_MOST_BYTES)
    raw = _parse(text, source)
    raw.setdefault("name", path.stem)
    changes = changes or {}
    changed: list[Key] = []
    try:
        notes = flattenings(raw, changes) + partial_change_notes(raw, changes, {})
        edits = edits_of(raw, changes)
        changed = change(raw, changes)
        scenario = _with_its_tables(raw, path.parent, notes, changed, removed_by(changes))
    except ScenarioError as error:
        lines = _lines_of_keys(text)
        placed = [_placed(fault, lines, changed) for fault in error.faults]
        placed.sort(key=lambda each: each.line)
        raise ScenarioError([each.fault for each in placed], os.fspath(source)) from None
    copied = {key: plain(value) for key, value in changes.items()}
    scenario._past = replace(scenario._past, edits=edits, source=LoadedFrom(path, copied))
    return scenario


def with_changes_and_tables(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """As `with_values`, where the changes can name tables. Their paths are from the working folder."""
    raw = scenario.to_dict()
    notes = flattenings(raw, changes) + partial_change_notes(raw, changes, scenario._past.pieces)
    changed = change(raw, changes)
    return _with_its_tables(raw, Path(), notes, changed, removed_by(changes))


def _with_its_tables(
    raw: Entry, folder: Path, notes: list[Fault], changed: list[Key], removed: list[Key]
) -> Scenario:
    """Read the tables that a scenario names, validate it, and record how it came about."""
    follow_removals(raw, changed, removed)
    linked = LinkedTables(folder, raw)
    faults = linked.resolve()
    pinned = pin(raw, changed, removed)
    faults += linked.renumber_draws()
    cautions = [f"{key_text(note.key)} {note.problem}" for note in linked.renumber_keys()]
    try:
        scenario = Scenario(**raw)
    except ScenarioError as error:
        raise ScenarioError(faults + linked.traced(error.faults)) from None
    if faults:
        raise ScenarioError(faults)

    accounts = []
    for reading in linked.readings:
        accounts.append(reading.account)
        cautions += reading.cautions
    scenario._past = Past(
        notes=tuple(notes),
        pinned=tuple(pinned),
        pieces=linked.pieces,
        readings=tuple(dict.fromkeys(accounts)),
        notes_on_tables=tuple(dict.fromkeys(cautions)),
    )
    return scenario


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is TOML, or else text that needs no quotes."""
    key, equals, text = setting.partition("=")
    key = key.strip()
    text = text.strip()
    if not (key and equals and text):
        raise InputError(f"--set {setting}: write KEY=VALUE, such as life.egg_survival=1e-3.")
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        if _BACKSLASH_IN_QUOTES.search(text):
            raise InputError(f"--set {setting}: {_ESCAPE} {BACKSLASHES}") from None
        if text[0] in "[{\"'":
            raise InputError(
                f"--set {setting}: the value is not valid TOML. Check its brackets and quotes."
            ) from None
        if _BARE_DECIMAL.fullmatch(text):
            return key, float(text)
        return key, text
    return key, value


def _find(source: str | os.PathLike[str]) -> Path:
    path = user_path(source)
    bundled = scenarios.bundled()
    if os.path.isfile(path):  # noqa: PTH113 - Unlike Path.is_file, it never raises.
        return path
    if os.fspath(source) in bundled:
        return bundled[os.fspath(source)]
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"{source} is a folder. Give a scenario file or a bundled name.")
    nearby = [str(path.with_name(file.name)) for file in path.parent.glob("*.toml*")]
    advice = suggest(source, [*bundled, *nearby])
    raise InputError(f"{source} is neither a file nor a bundled scenario. {advice}")


def _parse(text: str, source: object) -> Entry:
    if dotted := _DOTTED.search(text):  # The parser's time grows with the square of the dots.
        line = text.count("\n", 0, dotted.end()) + 1
        raise InputError(f"{source}, line {line}, {_TOO_DEEP}.")
    try:
        raw = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{source} {_TOO_DEEP}.") from None
    except ValueError as error:
        raise InputError(_syntax_message(text, source, error)) from None
    if too_deep(raw):
        raise InputError(f"{source} {_TOO_DEEP}.")
    return raw


def _syntax_message(text: str, source: object, error: ValueError) -> str:
    """Return the parser's complaint, with the line that it names and a likely fix."""
    message = f"{source} is not valid TOML: {error}."
    fix = (
        'Write each key once, text in "straight quotes", numbers like 0.5 or 10000, true and '
        "false in lower case, and each { table } on one line."
    )
    if found := re.search(r"line (?P<number>\d+)", str(error)):
        line = text.split("\n")[int(found["number"]) - 1]
        shown = line[:_MOST_SHOWN]
        message += "\n    " + shown.replace("\xa0", "<NBSP>")
        if _BACKSLASH_IN_QUOTES.search(shown):
            fix = f"{_ESCAPE} {BACKSLASHES}"
    return f"{message}\n  {fix}"


def _lines_of_keys(text: str) -> dict[Key, int]:
    """Return the line of each table and of each key that begins a line."""
    lines: dict[Key, int] = {}
    entries: Counter[Key] = Counter()  # how many of each [[list]] have begun
    table: Key = ()
    for number, line in enumerate(text.split("\n"), start=1):
        if header := _HEADER.match(line):
            *outer, last = header["key"].split(".")
            table = ()
            for name in outer:
                table = _latest((*table, name), entries)
            if header["brackets"] == "[[":
                entries[*table, last] += 1
            table = _latest((*table, last), entries)
            lines.setdefault(table, number)
        elif assignment := _ASSIGNMENT.match(line):
            key = (*table, *assignment["key"].split("."))
            lines.setdefault(key, number)
    return lines


def _latest(table: Key, entries: Counter[Key]) -> Key:
    """Return the key of a [[list]]'s latest entry, or that of a plain table."""
    if entries[table]:
        return (*table, entries[table] - 1)
    return table


def _placed(fault: Fault, lines: dict[Key, int], changed: list[Key]) -> _PlacedFault:
    """Put a fault to the line of its key, or else of the nearest table that holds its key."""
    if any(_overlap(key, fault.key) for key in changed):
        return _PlacedFault(0, fault._replace(place="as set"))
    for depth in range(len(fault.key), 0, -1):
        if line := lines.get(fault.key[:depth]):
            return _PlacedFault(line, fault._replace(place=f"line {line}"))
    return _PlacedFault(0, fault)


def _overlap(one: Key, other: Key) -> bool:
    """Say whether two keys are the same, or one lies within the other."""
    depth = min(len(one), len(other))
    return one[:depth] == other[:depth]
