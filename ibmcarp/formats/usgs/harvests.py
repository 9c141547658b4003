"""The program's harvest table, in either of its layouts, as a scenario's harvests."""

from typing import NamedTuple

from ibmcarp.formats.opener import Entry
from ibmcarp.formats.table import Table
from ibmcarp.formats.usgs.findings import Findings

_LEAST_MIDPOINT = 1e-6  # cm


class _Years(NamedTuple):
    """The program harvests from its start year up to, but not in, its end year."""

    start: int
    end: int


class _Harvest(NamedTuple):
    rate: float | Entry  # one share for every length, or a curve
    years: _Years | None  # None for every year


def harvests(
    table: Table, nodes: list[str], season_of_node: dict[str, str], findings: Findings
) -> list[Entry]:
    harvested_nodes = table.names("node", nodes)
    entries = []
    for row, node in enumerate(harvested_nodes):
        if harvested_nodes.index(node) < row:
            problem = f"{node} has a second row, which the program cannot use. Keep one"
            table.fail(row, "node", problem)
        if table.has("startYear"):
            rate, years = _by_length(table, row)
        else:
            rate, years = _in_one_cell(table, row)
        if years is not None and years.end <= years.start:
            findings.add(table, row, None, "the harvest ends before it starts, so there is none.")
            continue
        if rate == 0:
            continue

        entry: Entry = {"node": node, "rate": rate}
        if season_of_node:
            entry["season"] = season_of_node[node]
        if years is not None:
            entry["first_year"] = years.start
            entry["last_year"] = years.end - 1
        entries.append(entry)

    for node in nodes:
        if node not in harvested_nodes:
            problem = f"{node} has no row, which stops the program. It has no harvest here."
            findings.add(table, None, "node", problem)
    return entries


def _by_length(table: Table, row: int) -> _Harvest:
    """Read a row that has a column for each parameter of a logistic curve, and for each year."""
    low = float(table.numbers("minHar", 0, 1)[row])
    high = float(table.numbers("maxHar", 0, 1)[row])
    midpoint = float(table.numbers("alphaHar", _LEAST_MIDPOINT)[row])
    slope = float(table.numbers("betaHar")[row])
    start = int(table.wholes("startYear")[row])
    end = int(table.wholes("endYear")[row])
    if low == high:
        return _Harvest(low, _Years(start, end))
    curve = {"form": "logistic", "min": low, "max": high, "midpoint": midpoint, "slope": slope}
    return _Harvest(curve, _Years(start, end))


def _in_one_cell(table: Table, row: int) -> _Harvest:
    """Read a row whose column `harvest` has a share, and perhaps its start and end years."""
    parts = table.text("harvest")[row].split(";")
    rate, *years = [table.number(part.strip(), row, "harvest") for part in parts]
    are_years = all(year >= 0 and year % 1 == 0 for year in years)
    if not (0 <= rate <= 1 and len(years) in (0, 2) and are_years):
        fix = "give a share from 0 to 1, alone or as share;start year;end year"
        table.fail(row, "harvest", fix)
    if not years:
        return _Harvest(rate, None)
    start, end = years
    return _Harvest(rate, _Years(int(start), int(end)))
