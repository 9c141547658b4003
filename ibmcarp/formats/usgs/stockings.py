"""The initial fish and the releases of the program's groups, as a scenario's."""

import re
from typing import NamedTuple

from ibmcarp.formats.cells import is_missing
from ibmcarp.formats.opener import Entry
from ibmcarp.formats.table import Table
from ibmcarp.formats.usgs.groups import Groups


class _Schedule(NamedTuple):
    """A cell of the column `stocking`."""

    fish_a_year: int
    first_year: int
    end_year: int  # the first without a release


def initial(groups: Groups) -> list[Entry]:
    counts = groups.table.wholes("popSize0").tolist()
    entries = []
    for row in groups.rows:
        if counts[row] > 0:
            median = groups.value(row, "initMean")
            sdlog = groups.value(row, "initS")
            entries.append(_stocking(groups, row, counts[row], median, sdlog))
    return entries


def releases(groups: Groups, season_of_node: dict[str, str]) -> list[Entry]:
    table = groups.table
    if not table.has("stocking"):
        return []
    cells = table.text("stocking")
    entries = []
    for row in groups.rows:
        if is_missing(cells[row]):
            continue
        schedule = _schedule(table, row, cells[row])
        problem = "the program's last version ignores this cell in favour of fixed values"
        if groups.as_published:
            fix = "Leave out --as-published"
            table.fail(row, "stocking", f"{problem}, so it cannot be built as published. {fix}")
        groups.warn(row, "stocking", f"{problem}. The cell is used here.")

        median = groups.sparse_value(row, "muS")
        sdlog = groups.sdlog(row, "sigmaS")
        entry = _stocking(groups, row, schedule.fish_a_year, median, sdlog)
        entry["first_year"] = schedule.first_year
        entry["last_year"] = schedule.end_year - 1
        if season_of_node:
            entry["season"] = season_of_node[groups.nodes[row]]
        entries.append(entry)
    return entries


def _schedule(table: Table, row: int, cell: str) -> _Schedule:
    parts = re.split(r"\s*[,;]\s*", cell)
    if len(parts) == 3 and all(re.fullmatch("[0-9]{1,15}", part) for part in parts):
        schedule = _Schedule._make(int(part) for part in parts)
        if schedule.first_year < schedule.end_year:
            return schedule
    table.fail(row, "stocking", 'give None, or "number, first year, end year"')


def _stocking(groups: Groups, row: int, count: int, median: float, sdlog: float) -> Entry:
    return {
        "node": groups.nodes[row],
        "group": groups.kinds[row],
        "count": count,
        "length": {"form": "lognormal", "median": median, "sdlog": sdlog},
    }
