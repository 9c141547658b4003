"""The program's routes and harvests, as a scenario's."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from ibmcarp.formats.cells import is_missing
from ibmcarp.formats.headings import folded
from ibmcarp.formats.table import Table

Entry = dict[str, Any]
Warn = Callable[[Table, int | None, str | None, str], None]


def _listed(cell: str) -> list[str]:
    return [] if is_missing(cell.strip()) else cell.split(";")


def routes(
    table: Table, rows: list[int], periods: dict[str, str], warn: Warn, *, as_published: bool
) -> list[Entry]:
    """A route is a name in one node's pathsOut and another's pathsIn. The program matches it exactly."""
    nodes = table.text("node")
    leaving = table.untrimmed("pathsOut")
    entering = table.untrimmed("pathsIn")
    ends = defaultdict(list)
    for row in rows:
        for name in _listed(entering[row]):
            ends[folded(name)].append((row, name))
    moves = []
    used = set()
    for row in rows:
        names = _listed(leaving[row])
        chances = [
            table.number(p.strip(), row, "pathsOutProb")
            for p in _listed(table.text("pathsOutProb")[row])
        ]
        if len(names) != len(chances) or len(set(map(folded, names))) < len(names):
            table.fail(
                row,
                "pathsOutProb",
                f"{len(chances)} probabilities do not pair with the paths. Give each path once, with its own",
            )
        if sum(chances) > 1 + 1e-12 or min(chances, default=0) < 0:
            table.fail(
                row, "pathsOutProb", "the probabilities must be 0 or more, and sum to 1 or less"
            )
        if periods and abs(sum(chances) - 1) > 1e-9:
            warn(
                table,
                row,
                "pathsOutProb",
                "these do not sum to 1. The program loses the rest; here they stay.",
            )
        for name, chance in zip(names, chances, strict=True):
            used.add(folded(name))
            if not ends[folded(name)]:
                warn(
                    table,
                    row,
                    "pathsOut",
                    f'"{name.strip()}" is in no node\'s pathsIn, so no fish take it.',
                )
            for end, end_name in ends[folded(name)]:
                if name != end_name:
                    did = "It is left out here too." if as_published else "It is kept here."
                    warn(
                        table,
                        row,
                        "pathsOut",
                        f'"{name}" is "{end_name}" in the pathsIn of {nodes[end]}. '
                        f"For the stray blank or letter, the program drops the route. {did}",
                    )
                if end != row and (name == end_name or not as_published):
                    season = {"season": periods[nodes[end]]} if periods else {}
                    moves.append(
                        {"from": nodes[row], "to": nodes[end], "probability": chance} | season
                    )
            if len(ends[folded(name)]) > 1:
                warn(
                    table,
                    row,
                    "pathsOut",
                    f'"{name.strip()}" enters several nodes. Each gets its probability.',
                )
    for key, places in ends.items():
        for row, name in places if key not in used else ():
            warn(
                table,
                row,
                "pathsIn",
                f'"{name.strip()}" is in no node\'s pathsOut, so no fish take it.',
            )
    return moves


def harvests(table: Table, nodes: list[str], periods: dict[str, str], warn: Warn) -> list[Entry]:
    """The program harvests from its start year up to, but not in, its end year."""
    named = table.names("node", nodes)
    entries = []
    for row, node in enumerate(named):
        if named.index(node) < row:
            table.fail(
                row, "node", f"{node} has a second row, which the program cannot use. Keep one"
            )
        rate, years = _logistic(table, row) if table.has("startYear") else _level(table, row)
        entry: Entry = {"node": node, "rate": rate} | ({"season": periods[node]} if periods else {})
        if years and years[1] <= years[0]:
            warn(table, row, None, "the harvest ends before it starts, so there is none.")
        elif rate:
            entries.append(
                entry | ({"first_year": years[0], "last_year": years[1] - 1} if years else {})
            )
    for node in (node for node in nodes if node not in named):
        warn(
            table,
            None,
            "node",
            f"{node} has no row, which stops the program. It has no harvest here.",
        )
    return entries


def _logistic(table: Table, row: int) -> tuple[Any, list[int]]:
    low, high = (float(table.numbers(column, 0, 1)[row]) for column in ("minHar", "maxHar"))
    shape = {
        "midpoint": float(table.numbers("alphaHar", 1e-6)[row]),
        "slope": float(table.numbers("betaHar")[row]),
    }
    rate = low if low == high else {"form": "logistic", "min": low, "max": high} | shape
    return rate, [int(table.wholes(column)[row]) for column in ("startYear", "endYear")]


def _level(table: Table, row: int) -> tuple[Any, list[int]]:
    rate, *years = (
        table.number(part.strip(), row, "harvest") for part in table.text("harvest")[row].split(";")
    )
    if (
        not 0 <= rate <= 1
        or len(years) not in (0, 2)
        or any(year < 0 or year % 1 for year in years)
    ):
        table.fail(
            row, "harvest", "give a share from 0 to 1, alone or as share;start year;end year"
        )
    return rate, [int(year) for year in years]
