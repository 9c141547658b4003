"""Reading the counts that another program computed, and the digits that they are given to."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibmcarp.checking.statistics import Mask
from ibmcarp.errors import InputError
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.digits import rounding_errors
from ibmcarp.formats.reading import Reading
from ibmcarp.formats.table import Table, read_table
from ibmcarp.formats.usgs.tables import read_output
from ibmcarp.scenario import Scenario
from ipmref.internal import processes
from ipmref.resolved import resolve
from ipmref.scenario import GROUPS, Array

# Axes of [..., census, node, group].
NODE_AXIS = -2
GROUP_AXIS = -1

_CANNOT_OCCUR = -1  # the index of a group that the scenario does not have


class Claim(NamedTuple):
    """Another program's counts, as [census, node, group]: NaN where it gave none.

    An axis that it summed over has one place.
    """

    name: str
    reading: Reading
    counts: Array
    rounding: Array  # the most by which each can have been rounded
    summed: tuple[int, ...]  # the axes that it summed over: NODE_AXIS, GROUP_AXIS, both or neither
    moved: Array | None = None  # [census, group, from, to], if it counted after the year's moves

    @property
    def given(self) -> Mask:
        return ~np.isnan(self.counts)

    def like_theirs(self, values: Array | Mask) -> Array:
        """Count values[..., census, node, group] as the other program did."""
        if self.moved is not None:
            censuses = values.shape[-3]
            # c is the census, g the group, and f and t the nodes from and to.
            values = np.einsum("...cfg,cgft->...ctg", values, self.moved[:censuses])
        return values.sum(axis=self.summed, keepdims=True)


def read_claim(
    source: str | os.PathLike[str], scenario: Scenario, choices: Choices | None = None
) -> Claim:
    """Read a table of year, node, group and count, or else the output of the USGS program."""
    if choices is None:
        choices = Choices()
    try:
        table = read_table(source, "year", "count", choices=choices, measured=["year", "count"])
    except InputError:
        if choices.columns or choices.where:
            raise
        claim = _from_usgs_output(source, scenario)
        if claim is None:
            raise
        return claim
    return _from_table(table, scenario)


def _from_table(table: Table, scenario: Scenario) -> Claim:
    years = table.wholes("year")
    counts = table.numbers("count", 0)
    if years.max() > scenario.years:
        table.fail(
            int(years.argmax()),
            "year",
            f"{years.max()} is past the scenario's last census, {scenario.years}. The initial "
            "population is year 0: subtract 1 if yours starts at 1",
        )

    shape = [scenario.years + 1, 1, 1]
    summed = []
    if table.has("node"):
        nodes = _node_of_each_row(table, scenario)
        shape[NODE_AXIS] = len(scenario.nodes)
    else:
        nodes = np.zeros(len(table), np.int64)
        summed.append(NODE_AXIS)
    if table.has("group"):
        groups = _group_of_each_row(table, scenario, counts)
        shape[GROUP_AXIS] = len(resolve(scenario).groups)
    else:
        groups = np.zeros(len(table), np.int64)
        summed.append(GROUP_AXIS)

    claimed = np.full(shape, np.nan)
    rounding = np.zeros(shape)
    rounding_by_row = rounding_errors([table.plain(cell) for cell in table.text("count")])
    for row in np.flatnonzero(groups != _CANNOT_OCCUR):
        place = (years[row], nodes[row], groups[row])
        if not np.isnan(claimed[place]):
            table.fail(int(row), None, "repeats an earlier year, node and group. Give each once")
        claimed[place] = counts[row]
        rounding[place] = rounding_by_row[row]
    return Claim(table.path.name, table.reading(), claimed, rounding, tuple(summed))


def _node_of_each_row(table: Table, scenario: Scenario) -> NDArray[np.int64]:
    index_of = {node: index for index, node in enumerate(scenario.nodes)}
    return np.array(table.names("node", index_of))


def _group_of_each_row(table: Table, scenario: Scenario, counts: Array) -> NDArray[np.int64]:
    """A group that cannot occur may be listed, if it has no fish."""
    occurring = resolve(scenario).groups
    index_of: dict[str, int] = dict.fromkeys(GROUPS, _CANNOT_OCCUR)
    for index, group in enumerate(occurring):
        index_of[group] = index
    groups = np.array(table.names("group", index_of))
    impossible = (groups == _CANNOT_OCCUR) & (counts > 0)
    if impossible.any():
        problem = f"this group cannot occur. The scenario has {', '.join(occurring)}"
        table.fail(int(impossible.argmax()), "group", problem)
    return groups


def _from_usgs_output(source: str | os.PathLike[str], scenario: Scenario) -> Claim | None:
    """That program's counts are each node's total after the year's moves. None for another file."""
    output = read_output(source, scenario)
    if output is None:
        return None
    by_node, reading = output
    counts, rounding = by_node[..., None]
    name = Path(source).name
    return Claim(name, reading, counts, rounding, summed=(GROUP_AXIS,), moved=_moves(scenario))


def _moves(scenario: Scenario) -> Array:
    """Return where each group is after each year's moves, as shares[census, group, from, to].

    After the last census there are none.
    """
    if not _has_simple_moves(scenario):
        raise InputError(
            "The USGS program's output needs one season, and moves that are the same at every length."
        )
    resolved = resolve(scenario)
    season = scenario.season[0].name
    any_length = np.zeros(1)
    one_fish = processes.States(any_length)
    no_moves = np.eye(len(scenario.nodes))
    moved = np.tile(no_moves, (scenario.years + 1, len(resolved.groups), 1, 1))
    for g, group in enumerate(resolved.groups):
        for origin, node in enumerate(scenario.nodes):
            routes = resolved.written.routes(node, group, season)
            for year in range(scenario.years):
                departing = processes.movement.departures(routes, year, one_fish)
                staying = processes.movement.staying(departing, one_fish)
                moved[year, g, origin, origin] = staying[0]
                for route in departing:
                    destination = resolved.written.node_index[route.to]
                    moved[year, g, origin, destination] += route.arrives[0]
    return moved


def _has_simple_moves(scenario: Scenario) -> bool:
    """Say whether the fish move once a year, by chances that do not depend on their length."""
    if len(scenario.season) > 1 or scenario.disperse or scenario.change:
        return False
    curves = [barrier.passage for barrier in scenario.barrier]
    for move in scenario.move:
        curves.append(move.probability)
        curves.append(move.survival)
    return all(isinstance(curve, float) for curve in curves)
