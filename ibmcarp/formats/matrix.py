"""Square tables with a node at the head of each column."""

from collections.abc import Sequence

import numpy as np

from ibmcarp.formats.cells import is_missing
from ibmcarp.formats.matching import Matcher
from ibmcarp.formats.table import Table
from ipmref.scenario import Array, suggest


def read_matrix(table: Table, nodes: Sequence[str], most: float = np.inf) -> Array:
    """Return [from, to] in the order of `nodes`: rows lead to columns. The diagonal can be empty."""
    index = {node: position for position, node in enumerate(nodes)}
    # R writes "Pool 1" as "Pool.1", and "1" as "X1".
    match = Matcher(
        {f"X{n}": i for n, i in index.items()}
        | {n.replace(" ", "."): i for n, i in index.items()}
        | index
    )
    labelled = len(table.headings) > len(nodes) or match(table.headings[0]) is None
    columns = range(int(labelled), len(table.headings))
    targets = [match(table.headings[column]) for column in columns]
    for column, target in zip(columns, targets, strict=True):
        if target is None:
            table.fail(
                None, column, f"the heading is not a node. {suggest(table.headings[column], nodes)}"
            )
    origins = table.names(0, match.values) if labelled else targets
    if not len(table) == len(set(origins)) == len(set(targets)) == len(targets) == len(nodes):
        table.fail(
            None, None, f"a matrix needs one row and one column for each of the {len(nodes)} nodes"
        )
    matrix = np.zeros((len(nodes), len(nodes)))
    for column, target in zip(columns, targets, strict=True):
        for row, cell in enumerate(table.text(column)):
            if origins[row] != target or not (is_missing(cell) or cell == "-"):
                infinite = most == np.inf and cell.casefold() in ("inf", "infinity")
                value = matrix[origins[row], target] = (
                    np.inf if infinite else table.number(cell, row, column)
                )
                if not 0 <= value <= most:
                    table.fail(row, column, f"{cell} is out of range. Give from 0 to {most:g}")
    return matrix
