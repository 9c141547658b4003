"""What is common to the tables in which each row becomes an entry of the scenario."""

from collections.abc import Sequence
from typing import TypeGuard

from ibmcarp.errors import InputError
from ibmcarp.formats.opener import Entry, Opener
from ibmcarp.formats.table import Table
from ipmref.scenario import GROUPS

_MOST_ENTRIES = 200_000


def selections_of_rows(opener: Opener, table: Table, entry: Entry, *keys: str) -> list[Entry]:
    """Return where and when each row applies: its values of those `keys` that have columns."""
    known: dict[str, Sequence[str]] = {
        "node": opener.nodes,
        "season": opener.seasons,
        "group": GROUPS,
    }
    selections: list[Entry] = [{} for _ in range(len(table))]
    for key in keys:
        if not table.has(key):
            continue
        if key in entry:
            table.fail(None, key, f"{key} is given twice, here and in the scenario. Keep one")
        values: Sequence[str | int]
        if key in known:
            values = table.names(key, known[key])
        else:
            values = table.wholes(key).tolist()
        for selection, value in zip(selections, values, strict=True):
            selection[key] = value
    return selections


def refuse_keys(entry: Entry, keys: Sequence[str], reason: str) -> None:
    """Refuse an entry that has any of the keys that its table gives."""
    for key in keys:
        if key in entry:
            raise InputError(f"{reason}. Leave out {key}.")


def is_scale_alone(curve: object) -> TypeGuard[Entry]:
    """Say whether an entry gives just a factor on the numbers of its table."""
    return isinstance(curve, dict) and set(curve) == {"scale"}


def scaled_constant(scale: Entry, value: float) -> Entry:
    """Return the curve that is one number of a table, times the factor that the entry gave."""
    return scale | {"form": "constant", "value": value}


def require_within_limit(table: Table, entries: list[Entry]) -> None:
    if len(entries) > _MOST_ENTRIES:
        problem = f"it makes {len(entries):,} entries, over the limit of {_MOST_ENTRIES:,}"
        table.fail(None, None, f"{problem}. Give fewer")
