"""Telling the program's tables apart, and reading its output."""

import os
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ibmcarp.errors import InputError
from ibmcarp.formats.digits import rounding_errors
from ibmcarp.formats.reading import Reading
from ibmcarp.formats.table import Table, read_table
from ipmref import Model
from ipmref.scenario import Array

# The column that marks each kind of table.
_MARKS = {
    "network": "nYears",
    "nodes": "pathsOut",
    "groups": "groupName",
    "harvest": "harvest|startYear",
}


class Inputs(NamedTuple):
    network: Table
    nodes: Table
    groups: Table
    harvest: Table | None = None

    @property
    def tables(self) -> list[Table]:
        return [table for table in self if table is not None]


def read_inputs(sources: Iterable[str | os.PathLike[str]]) -> Inputs:
    found: dict[str, Table] = {}
    for source in sources:
        table = read_table(source, "|".join(_MARKS.values()))
        kind = next(kind for kind, mark in _MARKS.items() if table.has(mark))
        if kind in found:
            raise InputError(f"{found[kind].path} and {source} are both {kind} tables. Give one.")
        found[kind] = table
    for kind in ("network", "nodes", "groups"):
        if kind not in found:
            raise InputError(
                f"The {kind} table is missing. Add the file that has a column {_MARKS[kind]}."
            )
    if len(found["network"]) > 1:
        found["network"].fail(1, None, "there is a second network. Give one")
    return Inputs(**found)


def read_output(source: str | os.PathLike[str], scenario: Model) -> tuple[Array, Reading] | None:
    """Return the program's counts and their rounding, each as [census, node], or None for another file.

    It has a row for each census and a column NODE_GROUP for each group of each node.
    """
    table = read_table(source)
    nodes_of_columns = []
    for heading in table.headings:
        node = _node_of_heading(heading, scenario.nodes)
        if node is None:
            return None
        nodes_of_columns.append(node)
    if set(nodes_of_columns) != set(scenario.nodes):
        return None
    if len(table) != scenario.years + 1:
        problem = f"it has {len(table)} rows, one for each census. Set years = {len(table) - 1}"
        table.fail(None, None, problem)

    counts = np.zeros((len(table), len(scenario.nodes)))
    rounding = np.zeros_like(counts)
    for column, node in enumerate(nodes_of_columns):
        position = scenario.nodes.index(node)
        counts[:, position] += table.numbers(column, 0)
        as_written = [table.plain(cell) for cell in table.text(column)]
        rounding[:, position] += rounding_errors(as_written)
    table.ledger.remarks.append(
        "It is the USGS program's output: a row for each census, and columns that are summed by node."
    )
    return np.array([counts, rounding]), table.reading()


def _node_of_heading(heading: str, nodes: Sequence[str]) -> str | None:
    """Return the node of a heading NODE or NODE_GROUP. If several fit, the longest is meant."""
    fitting = [node for node in nodes if heading == node or heading.startswith(f"{node}_")]
    return max(fitting, key=len, default=None)
