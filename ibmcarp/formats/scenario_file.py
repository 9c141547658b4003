"""Reading a scenario from TOML, with each fault put to its line."""

import os
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ibmcarp import scenarios
from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError
from ibmcarp.formats.linked import LinkedTables
from ibmcarp.formats.readers import BACKSLASHES
from ibmcarp.formats.text import read_text
from ibmcarp.scenario import Scenario
from ipmref import ScenarioError
from ipmref.scenario import (
    DEEPEST,
    Fault,
    Key,
    Past,
    change,
    flattenings,
    part_notes,
    suggest,
    too_deep,
)

_BACKSLASH_IN_QUOTES = re.compile(r'(^|[=\[,]\s*)"[^"\\]*\\[^\\"]')
_ESCAPE = "In double quotes, a backslash starts a code."
_MOST_BYTES = 64 << 20
_WORD = r"""[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+"""
_DOTTED = re.compile(rf"^[ \t\[]*+(?:{_WORD}\.){{{DEEPEST}}}", re.MULTILINE)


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
    changed: list[Key] = []
    linked = LinkedTables(path.parent)
    try:
        notes = flattenings(raw, changes or {}) + part_notes(raw, changes or {}, {})
        changed = change(raw, changes or {})
        faults = linked.resolve(raw)
        try:
            scenario = Scenario(**raw)
        except ScenarioError as error:
            raise ScenarioError(faults + linked.traced(error.faults)) from None
        if faults:
            raise ScenarioError(faults)
        scenario._past = Past(
            notes=tuple(notes),
            pieces=linked.pieces,
            readings=tuple(dict.fromkeys(reading.account for reading in linked.readings)),
            notes_on_tables=tuple(
                dict.fromkeys(note for reading in linked.readings for note in reading.cautions)
            ),
        )
        return scenario
    except ScenarioError as error:
        lines = _lines_of_keys(text)
        placed = sorted(
            (_placed(fault, lines, changed) for fault in error.faults), key=lambda p: p[0]
        )
        raise ScenarioError([fault for _, fault in placed], os.fspath(source)) from None


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is TOML, or else text that needs no quotes."""
    key, equals, text = (part.strip() for part in setting.partition("="))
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
        value = float(text) if re.fullmatch(r"[-+]?(\d+\.|\.\d+)", text) else text
    return key, value


def _find(source: str | os.PathLike[str]) -> Path:
    path, bundled = Path(os.path.expanduser(source)), scenarios.bundled()  # noqa: PTH111
    if os.path.isfile(path):  # noqa: PTH113 - Unlike Path.is_file, it never raises.
        return path
    if os.fspath(source) in bundled:
        return bundled[os.fspath(source)]
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"{source} is a folder. Give a scenario file or a bundled name.")
    nearby = [str(path.with_name(file.name)) for file in path.parent.glob("*.toml*")]
    raise InputError(
        f"{source} is neither a file nor a bundled scenario. {suggest(source, [*bundled, *nearby])}"
    )


def _parse(text: str, source: object) -> dict[str, Any]:
    nested = "nests its keys or brackets too deeply to be a scenario. Check its dots and brackets"
    if dotted := _DOTTED.search(text):  # The parser's time grows with the square of the dots.
        line = text.count("\n", 0, dotted.end()) + 1
        raise InputError(f"{source}, line {line}, {nested}.")
    try:
        raw = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{source} {nested}.") from None
    except ValueError as error:
        message = f"{source} is not valid TOML: {error}."
        fix = (
            'Write each key once, text in "straight quotes", numbers like 0.5 or 10000, true and '
            "false in lower case, and each { table } on one line."
        )
        if found := re.search(r"line (\d+)", str(error)):
            shown = text.split("\n")[int(found[1]) - 1][:200]
            message += "\n    " + shown.replace("\xa0", "<NBSP>")
            if _BACKSLASH_IN_QUOTES.search(shown):
                fix = f"{_ESCAPE} {BACKSLASHES}"
        raise InputError(f"{message}\n  {fix}") from None
    if too_deep(raw):
        raise InputError(f"{source} {nested}.")
    return raw


def _lines_of_keys(text: str) -> dict[Key, int]:
    """Return the line of each table and of each key that begins a line."""
    lines: dict[Key, int] = {}
    seen: Counter[str] = Counter()
    table: Key = ()
    for number, line in enumerate(text.split("\n"), start=1):
        if header := re.match(r"\s*(\[\[?)\s*([\w.-]+)\s*\]", line):
            name, *inner = header[2].split(".")
            seen[name] += header[1] == "[["
            table = (name, seen[name] - 1, *inner) if seen[name] else (name, *inner)
            lines.setdefault(table, number)
        elif key := re.match(r"\s*([\w.-]+)\s*=", line):
            lines.setdefault((*table, *key[1].split(".")), number)
    return lines


def _placed(fault: Fault, lines: dict[Key, int], changed: list[Key]) -> tuple[int, Fault]:
    if any(all(a == b for a, b in zip(key, fault.key, strict=False)) for key in changed):
        return 0, fault._replace(place="as set")
    for depth in range(len(fault.key), 0, -1):
        if line := lines.get(fault.key[:depth]):
            return line, fault._replace(place=f"line {line}")
    return 0, fault
