"""Reading the counts that another program computed, and the digits that they are given to."""

import os
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibmcarp.errors import InputError
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.digits import rounding_errors
from ibmcarp.formats.reading import Reading
from ibmcarp.formats.table import read_table
from ibmcarp.formats.usgs.tables import read_output
from ibmcarp.scenario import Scenario
from ipmref.internal import rates
from ipmref.resolved import resolve
from ipmref.scenario import GROUPS, Array


class Claim(NamedTuple):
    """Another program's counts, as [census, node, group]: NaN where it gave none.

    An axis that it summed over has one place.
    """

    name: str
    reading: Reading
    counts: Array
    rounding: Array  # the most by which each can have been rounded
    summed: tuple[int, ...]  # those axes, counted from the end
    moved: Array | None = None  # [census, group, from, to], if it counted after the year's moves

    def like_theirs(self, values: NDArray[Any]) -> Array:
        """Count values[..., census, node, group] as the other program did."""
        if self.moved is not None:
            values = np.einsum("...cfg,cgft->...ctg", values, self.moved[: values.shape[-3]])
        return values.sum(axis=self.summed, keepdims=True)


def read_claim(
    source: str | os.PathLike[str], scenario: Scenario, choices: Choices | None = None
) -> Claim:
    choices = choices or Choices()
    try:
        table = read_table(source, "year", "count", choices=choices, measured=["year", "count"])
    except InputError:
        if choices.columns or choices.where or (output := read_output(source, scenario)) is None:
            raise
        by_node, reading = output
        counts, rounding = by_node[..., None]
        return Claim(Path(source).name, reading, counts, rounding, (-1,), _moves(scenario))
    years = table.wholes("year")
    counts = table.numbers("count", 0)
    if years.max() > scenario.years:
        table.fail(
            int(years.argmax()),
            "year",
            f"{years.max()} is past the scenario's last census, {scenario.years}. The initial "
            "population is year 0: subtract 1 if yours starts at 1",
        )
    occurring = resolve(scenario).groups
    places = [years]
    shape = [scenario.years + 1]
    summed = []
    absent = np.zeros(len(table), np.bool_)
    for axis, column, names in ((-2, "node", scenario.nodes), (-1, "group", occurring)):
        shape.append(len(names) if table.has(column) else 1)
        if not table.has(column):
            places.append(np.zeros_like(years))
            summed.append(axis)
            continue
        known = dict.fromkeys(GROUPS if column == "group" else (), -1)
        places.append(np.array(table.names(column, known | {n: i for i, n in enumerate(names)})))
        absent |= places[-1] < 0
    for row in np.flatnonzero(absent & (counts > 0)):
        table.fail(
            int(row), "group", f"this group cannot occur. The scenario has {', '.join(occurring)}"
        )
    claimed = np.full(shape, np.nan)
    rounding = np.zeros(shape)
    by_row = rounding_errors([table.plain(cell) for cell in table.text("count")])
    for row in np.flatnonzero(~absent):
        place = tuple(axis[row] for axis in places)
        if not np.isnan(claimed[place]):
            table.fail(int(row), None, "repeats an earlier year, node and group. Give each once")
        claimed[place] = counts[row]
        rounding[place] = by_row[row]
    return Claim(table.path.name, table.reading(), claimed, rounding, tuple(summed))


def _moves(scenario: Scenario) -> Array:
    """Return where each group is after each year's moves. After the last census there are none."""
    resolved = resolve(scenario)
    z = np.zeros(1)
    curves = [c for m in scenario.move for c in (m.probability, m.survival)] + [
        b.passage for b in scenario.barrier
    ]
    if (
        len(scenario.season) > 1
        or scenario.disperse
        or scenario.change
        or not all(isinstance(curve, float) for curve in curves)
    ):
        raise InputError(
            "The USGS program's output needs one season, and moves that are the same at every length."
        )
    moved = np.tile(np.eye(len(scenario.nodes)), (scenario.years + 1, len(resolved.groups), 1, 1))
    for year, (g, group), (n, node) in product(
        range(scenario.years), enumerate(resolved.groups), enumerate(scenario.nodes)
    ):
        departing = rates.departures(
            resolved.written.routes(node, group, scenario.season[0].name), year, rates.States(z)
        )
        moved[year, g, n, n] = rates.staying(departing, rates.States(z))[0]
        for route in departing:
            moved[year, g, n, resolved.written.node_index[route.to]] += route.arrives[0]
    return moved
