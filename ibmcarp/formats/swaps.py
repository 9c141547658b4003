"""Variants that name files: a table in place of a key's value or of another table, or a whole scenario."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ibmcarp import scenarios
from ibmcarp.errors import InputError
from ibmcarp.formats.opener import Entry
from ibmcarp.formats.scenario_file import load, with_changes_and_tables
from ibmcarp.scenario import Scenario
from ipmref.scenario import LoadedFrom, parse_key

SCENARIO = "scenario"  # the key whose value is another scenario file
_NAMES_A_TABLE = ("file", "by_year")
_CHOOSES_A_TABLE = (*_NAMES_A_TABLE, "sheet")


def takes_a_name(key: str) -> bool:
    """Say whether a variant's key is for the name of a file or of a sheet."""
    return key == SCENARIO or _chooses_a_table(key)


def _chooses_a_table(key: str) -> bool:
    """Such a key, as release.by_year, is in a scenario's file alone: its table has since been read."""
    table, *rest = parse_key(key)
    return bool(rest) and rest[-1] in _CHOOSES_A_TABLE and "parameters" not in (table, *rest)


def names_files(change: Mapping[str, object]) -> bool:
    return any(takes_a_name(key) or _holds_a_link(value) for key, value in change.items())


def _holds_a_link(value: object) -> bool:
    if isinstance(value, list):
        return any(map(_holds_a_link, value))
    if not isinstance(value, Mapping):
        return False
    is_link = any(_is_names(value.get(key)) for key in _NAMES_A_TABLE)
    return is_link or any(map(_holds_a_link, value.values()))


def _is_names(value: object) -> bool:
    """Draws can be in several files."""
    if isinstance(value, list):
        return all(isinstance(item, str) for item in value)
    return isinstance(value, str)


def from_folder(change: Mapping[str, object], folder: Path) -> Entry:
    """Return a change whose files are named from the working folder, and no longer from `folder`."""
    moved = _with_paths(change, folder)
    name = change.get(SCENARIO)
    if isinstance(name, str):
        path = folder / name.replace("\\", "/")
        if name not in scenarios.bundled() or os.path.isfile(path):  # noqa: PTH113 - It never raises.
            moved[SCENARIO] = path.as_posix()
    return moved


def _with_paths(value: Any, folder: Path, *, is_name: bool = False) -> Any:
    """Return a value with each name of a table's file put under a folder."""
    if isinstance(value, str) and is_name:
        return (folder / value.replace("\\", "/")).as_posix()
    if isinstance(value, list):
        return [_with_paths(item, folder, is_name=is_name) for item in value]
    if not isinstance(value, Mapping):
        return value
    moved = {}
    for key, inner in value.items():
        is_key_of_a_file = _chooses_a_table(key) and not key.endswith("sheet")
        names_a_table = is_key_of_a_file or key in _NAMES_A_TABLE
        moved[key] = _with_paths(inner, folder, is_name=names_a_table)
    return moved


def swapped(base: Scenario, change: Mapping[str, object]) -> Scenario:
    """Return the variant. Its scenario and tables are read first, and its other keys are then set."""
    others = {key: value for key, value in change.items() if not takes_a_name(key)}
    tables = {key: value for key, value in change.items() if _chooses_a_table(key)}
    # The scenario's own paths are from its folder.
    tables = _with_paths(tables, Path.cwd())
    if SCENARIO in change:
        name = change[SCENARIO]
        if not isinstance(name, str):
            raise InputError("scenario must be the name of a file, or of a bundled scenario.")
        base = load(name, changes=tables)
    elif tables:
        source = _source_of(base, next(iter(tables)))
        with_tables = load(source.path, changes={**source.changes, **tables})
        for key in others:
            _require_same_entry(key, base, with_tables)
        base = with_tables

    if names_files(others):
        return with_changes_and_tables(base, others)
    return base.with_values(others)


def _require_same_entry(key: str, base: Scenario, variant: Scenario) -> None:
    """A table with another number of rows moves the entries after it."""
    table, *rest = parse_key(key)
    if not (rest and isinstance(position := rest[0], int)):
        return

    def as_written(scenario: Scenario) -> tuple[int, ...]:
        unexpanded = tuple(range(position + 1))
        return scenario._past.pieces.get(str(table), unexpanded)[position : position + 1]

    if as_written(base) != as_written(variant):
        raise InputError(
            f"{key} would reach another entry, since the table has another number of rows. Write "
            "that entry above the one with the table, or give its value as a parameter."
        )


def _source_of(base: Scenario, key: str) -> LoadedFrom:
    """Return the file that a scenario came from, if to read it again would lose nothing."""
    source = base._past.source
    if source is None:
        raise InputError(
            f"{key} is a key of the scenario's file, and this scenario is not as it was read from "
            "one. Give sweep what load returns, with any changes as load(..., changes=...)."
        )
    if load(source.path, changes=source.changes) != base:
        raise InputError(f"{source.path}, or one of its tables, has changed. Load it again.")
    return source
