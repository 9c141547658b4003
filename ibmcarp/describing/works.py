"""The years and nodes in which each entry of a table can act, after any [[change]]."""

from collections import defaultdict
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipmref import Model
from ipmref.resolved import TABLES_WITH_STRENGTH, resolve, years_with_strength
from ipmref.scenario import (
    Timed,
)

Years = NDArray[np.bool_]  # whether something holds in each year of the run

_ANY_YEARS = {"first_year": 0, "last_year": None}


class Work(NamedTuple):
    """An entry as it is in some years, and the nodes in which it can then act."""

    entry: Any
    years: Years
    nodes: tuple[str, ...]


@lru_cache(maxsize=64)
def works_of(scenario: Model, table: str) -> list[Work]:
    """An entry that a [[change]] alters gives one for each form that it takes."""
    resolved = resolve(scenario)
    by_node: dict[int, dict[str, Years]] = defaultdict(dict)
    for (of_table, position, node), years in years_with_strength(resolved).items():
        if of_table == table:
            by_node[position][node] = years

    in_force: dict[tuple[int, Timed], Years] = {}
    for span, epoch in zip(resolved.spans, resolved.acting_epochs, strict=True):
        for position, entry in epoch.entries(table):
            stop = span.stop
            if entry.last_year is not None:
                stop = min(stop, entry.last_year + 1)
            form = (position, entry.model_copy(update=_ANY_YEARS))
            years = in_force.setdefault(form, np.zeros(scenario.years, np.bool_))
            years[max(span.first, entry.first_year) : stop] = True

    works = []
    for (position, entry), years in sorted(in_force.items(), key=lambda item: item[0][0]):
        acting = dict.fromkeys(vars(entry).get("node") or scenario.nodes, years)
        if table in TABLES_WITH_STRENGTH:
            acting = {node: years & own for node, own in by_node[position].items()}
        # Nodes can differ in their years, through a parameter of a formula.
        alike = defaultdict(list)
        for node, own in acting.items():
            if own.any():
                alike[own.tobytes()].append(node)
        works += [Work(entry, acting[nodes[0]], tuple(nodes)) for nodes in alike.values()]
    return works
