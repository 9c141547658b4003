"""The program's routes between nodes, as a scenario's moves.

A route is a path: a name in one node's pathsOut and another's pathsIn. The program matches the two
exactly, so a stray blank or capital loses it the route.
"""

from collections import defaultdict
from typing import NamedTuple

from ibmcarp.formats.cells import is_missing
from ibmcarp.formats.headings import folded
from ibmcarp.formats.opener import Entry
from ibmcarp.formats.table import Table
from ibmcarp.formats.usgs.findings import Findings

# How far rounding can take the sum of a node's probabilities above 1, and to either side of it.
_EXCESS_TOLERANCE = 1e-12
_SUM_TOLERANCE = 1e-9


class _End(NamedTuple):
    """One end of a path."""

    row: int
    node: str
    name: str  # of the path, exactly as that row writes it


def routes(
    table: Table,
    rows: list[int],
    season_of_node: dict[str, str],
    findings: Findings,
    *,
    as_published: bool,
) -> list[Entry]:
    """Return the moves of the node table's `rows`. Fish move in the season of the node they enter."""
    nodes = table.text("node")
    paths_out = table.untrimmed("pathsOut")
    entrances_of_path = _entrances(table, rows)
    moves = []
    paths_taken = set()
    for row in rows:
        names = _listed(paths_out[row])
        chances = _chances(table, row, names)
        if season_of_node and abs(sum(chances) - 1) > _SUM_TOLERANCE:
            difference = "these do not sum to 1. The program loses the rest; here they stay."
            findings.add(table, row, "pathsOutProb", difference)

        for name, chance in zip(names, chances, strict=True):
            paths_taken.add(folded(name))
            start = _End(row, nodes[row], name)
            entrances = entrances_of_path.get(folded(name), [])
            _mind_path(table, start, entrances, findings, as_published=as_published)
            for end in entrances:
                is_dropped = as_published and end.name != start.name
                if is_dropped or end.row == start.row:
                    continue
                move: Entry = {"from": start.node, "to": end.node, "probability": chance}
                if season_of_node:
                    move["season"] = season_of_node[end.node]
                moves.append(move)

    for path, entrances in entrances_of_path.items():
        if path not in paths_taken:
            for end in entrances:
                problem = f'"{end.name.strip()}" is in no node\'s pathsOut, so no fish take it.'
                findings.add(table, end.row, "pathsIn", problem)
    return moves


def _listed(cell: str) -> list[str]:
    if is_missing(cell.strip()):
        return []
    return cell.split(";")


def _entrances(table: Table, rows: list[int]) -> dict[str, list[_End]]:
    """Return where each path enters a node, by its name without regard to case and blanks."""
    nodes = table.text("node")
    paths_in = table.untrimmed("pathsIn")
    entrances = defaultdict(list)
    for row in rows:
        for name in _listed(paths_in[row]):
            entrances[folded(name)].append(_End(row, nodes[row], name))
    return entrances


def _chances(table: Table, row: int, names: list[str]) -> list[float]:
    """Return the probability of each of the paths out of a node."""
    column = "pathsOutProb"
    parts = _listed(table.text(column)[row])
    chances = [table.number(part.strip(), row, column) for part in parts]
    has_repeats = len({folded(name) for name in names}) < len(names)
    if len(names) != len(chances) or has_repeats:
        problem = f"{len(chances)} probabilities do not pair with the paths"
        table.fail(row, column, f"{problem}. Give each path once, with its own")
    if sum(chances) > 1 + _EXCESS_TOLERANCE or min(chances, default=0) < 0:
        table.fail(row, column, "the probabilities must be 0 or more, and sum to 1 or less")
    return chances


def _mind_path(
    table: Table, start: _End, entrances: list[_End], findings: Findings, *, as_published: bool
) -> None:
    """Warn of a path that enters no node or several, or is written differently at its two ends."""
    problems = []
    if not entrances:
        problems.append(f'"{start.name.strip()}" is in no node\'s pathsIn, so no fish take it.')
    outcome = "It is left out here too." if as_published else "It is kept here."
    for end in entrances:
        if end.name != start.name:
            problems.append(
                f'"{start.name}" is "{end.name}" in the pathsIn of {end.node}. '
                f"For the stray blank or letter, the program drops the route. {outcome}"
            )
    if len(entrances) > 1:
        problems.append(f'"{start.name.strip()}" enters several nodes. Each gets its probability.')
    for problem in problems:
        findings.add(table, start.row, "pathsOut", problem)
