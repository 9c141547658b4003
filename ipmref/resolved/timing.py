"""The years in which a release, harvest or barrier can act. A formula can turn it off in some of its own."""

import math
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ipmref.resolved.binding import given_values, of_the_calendar, parameters_in_order
from ipmref.resolved.cells import Cell
from ipmref.resolved.epoch import Epoch
from ipmref.resolved.whole import Resolved
from ipmref.scenario.bounds import bounds_of
from ipmref.scenario.controls import Barrier, Harvest, Mortality, Release, Span
from ipmref.scenario.curves import Curve, Formula, tree_of
from ipmref.scenario.tables import Tables, season_names
from ipmref.scenario.trees import Tree, substituted

YearArray = NDArray[np.int64]

TABLES_WITH_STRENGTH = ("release", "harvest", "mortality", "barrier")


def _strength(entry: Release | Harvest | Barrier | Mortality) -> Curve | int:
    """Return the value that says how much an entry does."""
    if isinstance(entry, Release):
        return entry.count
    if isinstance(entry, Barrier):
        return entry.passage
    if isinstance(entry, Mortality):
        return entry.rate
    if entry.quota:
        return entry.quota.amount
    strength = entry.f if entry.rate is None else entry.rate
    assert strength is not None
    return strength


def years_with_releases(resolved: Resolved) -> list[int]:
    """Return the years in which some release can add fish, in some weather and at some totals.

    A count of 0 is the baseline of a sweep. If there are none, return those that it would have.
    """
    found: list[int] = []
    would_be: list[int] = []
    for years, epoch in _in_any_weather(resolved):
        for position, release in epoch.entries("release"):
            if resolved.adds_fish(release):
                found += years[can_act(epoch, "release", position, years)].tolist()
            acts = _within_own_years(release, years)
            if isinstance(release.count, Formula):
                acts &= _does_something(
                    "release", _zeros_unknown(epoch.tables, release.count), years
                )
            would_be += years[acts].tolist()
    return sorted(set(found or would_be))


def years_of_control(resolved: Resolved, table: str, position: int) -> list[int]:
    """Return the years in which a harvest or a barrier can act. No change may replace its table."""
    found: list[int] = []
    for years, epoch in _in_any_weather(resolved):
        found += years[can_act(epoch, table, position, years)].tolist()
    return found


@lru_cache(maxsize=1)
def years_with_strength(resolved: Resolved) -> dict[tuple[str, int, str], NDArray[np.bool_]]:
    """Say for each year whether an entry can do anything, by its table, position and node.

    Moves are left out, and so is an entry that never can.
    """
    found: dict[tuple[str, int, str], NDArray[np.bool_]] = {}
    for years, epoch in _in_any_weather(resolved):
        for table in TABLES_WITH_STRENGTH:
            for position, entry in epoch.entries(table):
                if _is_nil(entry):
                    continue
                for node, acts in _can_act_by_node(epoch, table, position, years).items():
                    if acts.any():
                        never = np.zeros(resolved.tables.years, np.bool_)
                        by_year = found.setdefault((table, position, node), never)
                        by_year[years] = acts
    return found


def _is_nil(entry: Release | Harvest | Barrier | Mortality) -> bool:
    strength = _strength(entry)
    if isinstance(entry, Barrier):
        return strength == 1
    return strength == 0 or getattr(strength, "scale", 1) == 0


def can_act(epoch: Epoch, table: str, position: int, years: YearArray) -> NDArray[np.bool_]:
    """Say which of these years are an entry's own, and not ones in which its formula must be idle."""
    acts = np.zeros(len(years), np.bool_)
    for in_node in _can_act_by_node(epoch, table, position, years).values():
        acts |= in_node
    return acts


def _can_act_by_node(
    epoch: Epoch, table: str, position: int, years: YearArray
) -> dict[str, NDArray[np.bool_]]:
    tables = epoch.tables
    entry = getattr(tables, table)[position]
    keys = vars(entry)
    nodes = keys.get("node") or tables.nodes
    is_own = _within_own_years(entry, years)
    if not is_own.any():
        return {}
    if not (isinstance(_strength(entry), Formula) or entry.when):
        return dict.fromkeys(nodes, is_own)

    @cache
    def can_act_with(strength: Curve | int, when: Formula | None) -> NDArray[np.bool_]:
        acts = is_own & _can_hold(when, years)
        if isinstance(strength, Formula):
            acts &= _does_something(table, tree_of(strength), years)
        return acts

    by_node = {node: np.zeros(len(years), np.bool_) for node in nodes}
    groups = (entry.group,) if table == "release" else keys.get("group")
    for names in product(nodes, epoch.groups, season_names(tables)):
        cell = Cell(*names)
        if cell.is_among(None, groups, entry.season):
            in_cell = epoch.in_cell(entry, (table, position), cell)
            by_node[cell.node] |= can_act_with(_strength(in_cell), in_cell.when)
    return by_node


def _can_hold(when: Formula | None, years: YearArray) -> NDArray[np.bool_]:
    always = np.ones(len(years), np.bool_)
    if when is None:
        return always
    least, most = bounds_of(when.tree, {"year": years})
    return always & ((least != 0) | (most != 0))


def _does_something(table: str, strength: Tree, years: YearArray) -> NDArray[np.bool_]:
    least, most = bounds_of(strength, {"year": years})
    if table == "barrier":
        return least < 1
    return most > 0


def _within_own_years(entry: Span, years: YearArray) -> NDArray[np.bool_]:
    last_year = math.inf if entry.last_year is None else entry.last_year
    return (years >= entry.first_year) & (years <= last_year)


def _in_any_weather(resolved: Resolved) -> Iterator[tuple[YearArray, Epoch]]:
    """Yield each epoch with its years, and with each number that is drawn or varied as unknown."""
    epochs = resolved.drawing(lambda column, number: math.nan)
    for years, epoch in zip(resolved.spans, epochs, strict=True):
        in_weather = epoch.under(lambda value, effect: math.nan)
        yield np.arange(*years), resolved.during(years, in_weather)


def _zeros_unknown(tables: Tables, formula: Formula) -> Tree:
    """Return a formula without its scale, and with the parameters that are 0 left as names."""
    meanings = of_the_calendar(tables)
    if (table := tables.environment.year_effects) and not table.resample:
        meanings |= given_values(tables, overrides=(), effects=(), weather=None)
    for name in parameters_in_order(tables):
        if tables.parameters[name] != 0:
            meanings[name] = substituted(tree_of(tables.parameters[name]), meanings)
    return substituted(formula.tree, meanings)
