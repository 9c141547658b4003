"""Variants that name files: a table in place of a key's value, or a whole scenario."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ibmcarp import scenarios
from ibmcarp.errors import InputError
from ibmcarp.formats.opener import Entry
from ibmcarp.formats.scenario_file import load, with_changes_and_tables
from ibmcarp.scenario import Scenario

SCENARIO = "scenario"  # the key whose value is another scenario file
_NAMES_A_TABLE = ("file", "by_year")


def names_files(change: object) -> bool:
    if isinstance(change, list):
        return any(map(names_files, change))
    if not isinstance(change, Mapping):
        return False
    is_link = any(isinstance(change.get(key), str) for key in (SCENARIO, *_NAMES_A_TABLE))
    return is_link or any(map(names_files, change.values()))


def from_folder(change: Any, folder: Path) -> Any:
    """Return a change whose files are named from the working folder, and no longer from `folder`."""
    if isinstance(change, list):
        return [from_folder(item, folder) for item in change]
    if not isinstance(change, Mapping):
        return change
    moved = {}
    for key, value in change.items():
        moved[key] = from_folder(value, folder)
        if key in (SCENARIO, *_NAMES_A_TABLE) and isinstance(value, str):
            path = folder / value.replace("\\", "/")
            is_bundled = key == SCENARIO and value in scenarios.bundled()
            if not is_bundled or os.path.isfile(path):  # noqa: PTH113 - It never raises.
                moved[key] = path.as_posix()
    return moved


def swapped(base: Scenario, change: Mapping[str, object]) -> Scenario:
    """Return the variant. Its other keys are set in the scenario that it names, if it names one."""
    others = {key: value for key, value in change.items() if key != SCENARIO}
    if SCENARIO in change:
        source = change[SCENARIO]
        if not isinstance(source, str):
            raise InputError("scenario must be the name of a file, or of a bundled scenario.")
        base = load(source)
    if names_files(others):
        return with_changes_and_tables(base, others)
    return base.with_values(others)


def differences(base: Scenario, variant: Scenario) -> Entry:
    """Return the variant's own tables, which is all that a result must keep to make it again."""
    before = base.to_dict()
    after = variant.to_dict()
    return {key: after.get(key) for key in before | after if before.get(key) != after.get(key)}


def restored(base: Scenario, own_tables: Entry) -> Scenario:
    """Undo `differences`."""
    return Scenario(**(base.to_dict() | own_tables))
