"""Telling the program's tables apart, and reading its output."""

import os
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ibmcarp.errors import InputError
from ibmcarp.formats.digits import rounding_errors
from ibmcarp.formats.reading import Reading
from ibmcarp.formats.table import Table, read_table
from ipmref import Model
from ipmref.scenario import Array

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


def read_inputs(sources: Iterable[str | os.PathLike[str]]) -> Inputs:
    found: dict[str, Table] = {}
    for source in sources:
        marked = read_table(source, "|".join(_MARKS.values()))
        kind = next(kind for kind, mark in _MARKS.items() if marked.has(mark))
        if kind in found:
            raise InputError(f"{found[kind].path} and {source} are both {kind} tables. Give one.")
        found[kind] = marked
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
    nodes = sorted(scenario.nodes, key=len, reverse=True)
    owners = [
        next((n for n in nodes if f"{heading}_".startswith(f"{n}_")), None)
        for heading in table.headings
    ]
    if set(owners) != set(nodes):
        return None
    if len(table) != scenario.years + 1:
        table.fail(
            None,
            None,
            f"it has {len(table)} rows, one for each census. Set years = {len(table) - 1}",
        )
    counts = np.zeros((len(table), len(nodes)))
    rounding = np.zeros_like(counts)
    for column, node in enumerate(owners):
        counts[:, scenario.nodes.index(node)] += table.numbers(column, 0)
        rounding[:, scenario.nodes.index(node)] += rounding_errors(
            [table.plain(cell) for cell in table.text(column)]
        )
    table.ledger.remarks.append(
        "It is the USGS program's output: a row for each census, and columns that are summed by node."
    )
    return np.array([counts, rounding]), table.reading()
