"""Square tables with a node at the head of each column."""

from collections.abc import Sequence

import numpy as np

from ibmcarp.formats.cells import is_missing
from ibmcarp.formats.matching import Matcher
from ibmcarp.formats.table import Table
from ipmref.scenario import Array, suggest


def read_matrix(table: Table, nodes: Sequence[str], most: float = np.inf) -> Array:
    """Return [from, to] in the order of `nodes`: rows lead to columns. The diagonal can be empty."""
    node_of_spelling = _spellings(nodes)
    match = Matcher(node_of_spelling)
    has_row_labels = len(table.headings) > len(nodes) or match(table.headings[0]) is None
    first_column = 1 if has_row_labels else 0
    columns = range(first_column, len(table.headings))

    destinations = []
    for column in columns:
        heading = table.headings[column]
        destination = match(heading)
        if destination is None:
            table.fail(None, column, f"the heading is not a node. {suggest(heading, nodes)}")
        destinations.append(destination)
    origins = destinations
    if has_row_labels:
        origins = table.names(0, node_of_spelling)

    sizes = (len(table), len(set(origins)), len(columns), len(set(destinations)))
    if any(size != len(nodes) for size in sizes):
        problem = f"a matrix needs one row and one column for each of the {len(nodes)} nodes"
        table.fail(None, None, problem)

    matrix = np.zeros((len(nodes), len(nodes)))
    for column, destination in zip(columns, destinations, strict=True):
        for row, cell in enumerate(table.text(column)):
            origin = origins[row]
            if origin == destination and (is_missing(cell) or cell == "-"):
                continue
            matrix[origin, destination] = _value(table, row, column, cell, most)
    return matrix


def _spellings(nodes: Sequence[str]) -> dict[str, int]:
    """Return a node's position for each way to write it. R makes "Pool 1" "Pool.1", and "1" "X1"."""
    positions = {node: position for position, node in enumerate(nodes)}
    spellings = {}
    for node, position in positions.items():
        spellings[f"X{node}"] = position
    for node, position in positions.items():
        spellings[node.replace(" ", ".")] = position
    spellings.update(positions)  # A node's own name comes before another's spelling.
    return spellings


def _value(table: Table, row: int, column: int, cell: str, most: float) -> float:
    if most == np.inf and cell.casefold() in ("inf", "infinity"):
        return np.inf
    value = table.number(cell, row, column)
    if not 0 <= value <= most:
        table.fail(row, column, f"{cell} is out of range. Give from 0 to {most:g}")
    return value
