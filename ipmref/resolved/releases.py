"""The years in which a release can add fish. A count that is a formula can be 0 in many of its own."""

import math
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ipmref.resolved.cells import Cell, selects
from ipmref.resolved.epoch import Epoch
from ipmref.resolved.whole import Resolved
from ipmref.scenario.arithmetic import Values, value_of
from ipmref.scenario.curves import Formula
from ipmref.scenario.tables import season_names
from ipmref.scenario.trees import Operation, Tree, names_in

Years = NDArray[np.int64]


def years_with_releases(resolved: Resolved) -> list[int]:
    """Return the years in which some release adds fish, in some weather and at some totals."""
    found: list[int] = []
    for (first, stop), epoch in zip(resolved.spans, resolved.epochs, strict=True):
        years = np.arange(first, stop)
        in_any_weather = epoch.under(lambda value, effect: math.nan)
        adds = np.zeros(len(years), np.bool_)
        for position, release in enumerate(epoch.tables.release):
            if resolved.adds_fish(release):
                adds |= can_add_fish(in_any_weather, position, years)
        found += years[adds].tolist()
    return found


def can_add_fish(epoch: Epoch, position: int, years: Years) -> NDArray[np.bool_]:
    """Say in which of these years a release acts, and is not a formula that must be 0."""
    tables = epoch.tables
    release = tables.release[position]
    acts = years >= release.first_year
    if release.last_year is not None:
        acts &= years <= release.last_year
    if not isinstance(release.count, Formula):
        return acts

    adds = np.zeros(len(years), np.bool_)
    seasons = [name for name in season_names(tables) if selects(release.season, name)]
    for node, season in product(release.node or tables.nodes[:1], seasons):
        count = epoch.in_cell(
            release, ("release", position), Cell(node, release.group, season)
        ).count
        assert isinstance(count, Formula)
        unknown = dict.fromkeys(names_in(count.tree), math.nan)
        adds |= ~_is_zero(count.tree, {**unknown, "year": years})
    return acts & adds


def _is_zero(tree: Tree, values: Values) -> NDArray[np.bool_]:
    """What is not known is NaN, and 0 times that is still 0."""
    if isinstance(tree, Operation) and tree.name == "multiply":
        left, right = tree.arguments
        return _is_zero(left, values) | _is_zero(right, values)
    if isinstance(tree, Operation) and tree.name == "divide":
        return _is_zero(tree.arguments[0], values)
    return np.asarray(value_of(tree, values) == 0)
