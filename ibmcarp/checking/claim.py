"""Reading the counts that another program computed, and the digits that they are given to."""

import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ibmcarp.checking.classes import Classes, is_by_length, read_classes
from ibmcarp.checking.gaps import judged_size
from ibmcarp.checking.statistics import Mask
from ibmcarp.checking.study import Study
from ibmcarp.errors import InputError
from ibmcarp.formats.choices import Choices
from ibmcarp.formats.digits import rounding_errors
from ibmcarp.formats.reading import Reading
from ibmcarp.formats.table import Table, read_table
from ibmcarp.formats.usgs.tables import read_output
from ibmcarp.scenario import Scenario
from ipmref import Model
from ipmref.internal import System, censuses, processes
from ipmref.resolved import resolve
from ipmref.scenario import GROUPS, Array

# Axes of [..., census, node, group].
NODE_AXIS = -2
GROUP_AXIS = -1

_MOST_COUNTS = 50_000_000
_CANNOT_OCCUR = -1  # the index of a group that the scenario does not have


class Claim(NamedTuple):
    """Another program's counts, as [census, node, group]: NaN where it gave none.

    An axis that it summed over has one place. If it counted by length, the last axis has each
    group's classes in turn.
    """

    name: str
    reading: Reading
    counts: Array
    rounding: Array  # the most by which each can have been rounded
    summed: tuple[int, ...]  # the axes that it summed over: NODE_AXIS, GROUP_AXIS, both or neither
    groups: tuple[str, ...] = ()  # the scenario's, unless it summed over them
    moved: Array | None = None  # [census, group, from, to], if it counted after the year's moves
    classes: Classes | None = None

    @property
    def given(self) -> Mask:
        return ~np.isnan(self.counts)

    def like_theirs(self, values: Array | Mask) -> Array:
        """Count values[..., census, node, group] as the other program did, if not by length."""
        if self.moved is not None:
            reached = values.shape[-3]
            # c is the census, g the group, and f and t the nodes from and to.
            values = np.einsum("...cfg,cgft->...ctg", values, self.moved[:reached])
        return values.sum(axis=self.summed, keepdims=True)

    def projected(self, system: System, draws: Array, *, females_alone: bool = False) -> Array:
        """Project draws[year, column], and count as the other program did, if not by length."""
        populations = self._populations(system, draws, females_alone)
        counts = np.array([fish.sum(axis=(2, 3)) for fish in populations])
        if self.moved is None:
            return self.like_theirs(counts)
        return self._replace(moved=_moves(system.model, len(draws))).like_theirs(counts)

    def by_length(
        self, system: System, draws: Array, ways: Sequence[Array], *, females_alone: bool = False
    ) -> Array:
        """Return the same by length, as [way, census, node, place]. A way is shares[point, class]."""
        shares = np.tile(ways, (1, system.grid.stages, 1))[:, None]
        axes = tuple(axis - 1 for axis in self.summed)
        by_census = []
        for fish in self._populations(system, draws, females_alone):
            by_class = (fish[:, :, 0] @ shares).sum(axis=axes, keepdims=True)
            by_census.append(by_class.reshape(*by_class.shape[:2], -1))
        return np.stack(by_census, axis=1)

    def _populations(self, system: System, draws: Array, females_alone: bool) -> Iterator[Array]:
        """A slip can leave an IPM without one of the scenario's groups. That group is then empty."""
        groups = self.groups or system.groups
        counted = ["female"] if females_alone else groups
        populations = censuses(system, draws[None])
        if groups == system.groups and not females_alone:
            yield from populations
            return
        for fish in populations:
            by_group = np.zeros((len(fish), len(groups), *fish.shape[2:]))
            for g, group in enumerate(system.groups):
                if group in counted:
                    by_group[:, groups.index(group)] = fish[:, g]
            yield by_group

    def judged_size(self, counts: Array) -> Array:
        """Return what an error in each count is taken as a share of.

        A class of length counts as no smaller than the mean class of its node and group, or than all
        the fish from it to either end if they are fewer. So many recruits do not hide a few adults.
        """
        if self.classes is None:
            return judged_size(counts)
        by_class = counts.reshape(*counts.shape[:2], -1, len(self.classes.low))
        below = by_class.cumsum(axis=-1)
        above = by_class[..., ::-1].cumsum(axis=-1)[..., ::-1]
        to_an_end = np.minimum(below, above).reshape(counts.shape)
        return judged_size(np.maximum(counts, np.minimum(self.mean_class(counts), to_an_end)))

    def mean_class(self, counts: Array) -> Array:
        """Return the mean count of each class's node and group."""
        assert self.classes is not None
        classes = len(self.classes.low)
        by_class = counts.reshape(*counts.shape[:2], -1, classes)
        return by_class.mean(axis=-1).repeat(classes, axis=-1)

    def who(self, study: Study, node: int, place: int) -> str:
        """Return the fish of a count in words, given its last two indices."""
        group = place
        lengths = ""
        if self.classes is not None:
            group, size = divmod(place, len(self.classes.low))
            lengths = f" of {self.classes.words(size)} {study.scenario.length.unit}"
        who = "all groups" if GROUP_AXIS in self.summed else study.groups[group]
        where = "all nodes" if NODE_AXIS in self.summed else f'node "{study.scenario.nodes[node]}"'
        return f"{who}{lengths} in {where}"


def read_claim(
    source: str | os.PathLike[str] | pd.DataFrame,
    scenario: Scenario,
    choices: Choices | None = None,
) -> Claim:
    """Read a table of year, node, group and count, or else the output of the USGS program."""
    if choices is None:
        choices = Choices()
    try:
        table = read_table(source, "year", "count", choices=choices, measured=["year", "count"])
    except InputError:
        if choices.columns or choices.where or isinstance(source, pd.DataFrame):
            raise
        claim = _from_usgs_output(source, scenario)
        if claim is None:
            raise
        return claim
    return _from_table(table, scenario)


def _from_table(table: Table, scenario: Scenario) -> Claim:
    start = scenario.calendar_start
    years = table.wholes("year") - start
    counts = table.numbers("count", 0)
    if years.max() > scenario.years:
        table.fail(
            int(years.argmax()),
            "year",
            f"{start + years.max()} is past the scenario's last census, {start + scenario.years}. The "
            f"initial population is year {start}: subtract 1 if yours starts at {start + 1}",
        )
    if years.min() < 0:
        problem = f"{start + years.min()} is before calendar_start. Give years from {start}"
        table.fail(int(years.argmin()), "year", problem)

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

    classes = None
    keys = "year, node and group"
    cells = np.column_stack([years, nodes, groups])[groups != _CANNOT_OCCUR]
    if is_by_length(table, has_repeats=len(np.unique(cells, axis=0)) < len(cells)):
        classes, of_rows = read_classes(table, scenario.length)
        groups = np.where(groups == _CANNOT_OCCUR, groups, groups * len(classes.low) + of_rows)
        shape[GROUP_AXIS] *= len(classes.low)
        keys = "year, node, group and length"
        if math.prod(shape) > _MOST_COUNTS:
            table.fail(None, None, "it has too many classes of length. Give each year the same")

    claimed = np.full(shape, np.nan)
    rounding = np.zeros(shape)
    rounding_by_row = rounding_errors([table.plain(cell) for cell in table.text("count")])
    for row in np.flatnonzero(groups != _CANNOT_OCCUR):
        place = (years[row], nodes[row], groups[row])
        if not np.isnan(claimed[place]):
            table.fail(int(row), None, f"repeats an earlier {keys}. Give each once")
        claimed[place] = counts[row]
        rounding[place] = rounding_by_row[row]
    named = resolve(scenario).groups if table.has("group") else ()
    return Claim(
        table.path.name, table.reading(), claimed, rounding, tuple(summed), named, classes=classes
    )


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
    moved = _moves(scenario, scenario.years)
    return Claim(name, reading, counts, rounding, summed=(GROUP_AXIS,), moved=moved)


def _moves(scenario: Model, last_census: int) -> Array:
    """Return where each group is after each year's moves, as shares[census, group, from, to].

    After the scenario's last census there are none.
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
    moved = np.tile(no_moves, (last_census + 1, len(resolved.groups), 1, 1))
    for g, group in enumerate(resolved.groups):
        for origin, node in enumerate(scenario.nodes):
            routes = resolved.written.routes(node, group, season)
            for year in range(min(last_census + 1, scenario.years)):
                departing = processes.movement.departures(routes, year, one_fish)
                staying = processes.movement.staying(departing, one_fish)
                moved[year, g, origin, origin] = staying[0]
                for route in departing:
                    destination = resolved.written.node_index[route.to]
                    moved[year, g, origin, destination] += route.arrives[0]
    return moved


def _has_simple_moves(scenario: Model) -> bool:
    """Say whether the fish move once a year, by chances that do not depend on their length."""
    if len(scenario.season) > 1 or scenario.disperse or scenario.change:
        return False
    curves = [barrier.passage for barrier in scenario.barrier]
    for move in scenario.move:
        curves.append(move.probability)
        curves.append(move.survival)
    return all(isinstance(curve, float) for curve in curves)
