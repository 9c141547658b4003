"""The formulas that a cell's fish meet in a season, with the step at which each must be valid.

Some conditions span several formulas, such as that shares sum to 1. Each is a formula here too.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, product
from typing import Literal, NamedTuple

from ipmref.resolved.binding import informed
from ipmref.resolved.cells import Cell, Rates, selects
from ipmref.resolved.epoch import Epoch
from ipmref.resolved.names import formulas_in
from ipmref.scenario import limits
from ipmref.scenario.controls import Span, Timed
from ipmref.scenario.curves import Bound, Curve, tree_of
from ipmref.scenario.distances import STATUSES
from ipmref.scenario.faults import Key, key_text
from ipmref.scenario.groups import MOTHERS, SIRES
from ipmref.scenario.laws import Law
from ipmref.scenario.limits import Demand, Limits
from ipmref.scenario.tables import Season
from ipmref.scenario.trees import Tree, operation

Step = Literal["move", "stock", "grow", "harvest", "release", "capture", "birthday"]
_ALWAYS = Span()


class Met(NamedTuple):
    step: Step  # "stock" is from taking stock to spawning, which all read the same fish
    formula: Bound
    years: Span = _ALWAYS


def formulas_met(epoch: Epoch, cell: Cell, season: Season) -> Iterator[Met]:
    life = epoch.life(*cell)
    sums = list(epoch.sums(cell).values())
    if epoch.reads.totals_for_moves:
        yield from _each("move", sums)
    yield from _each("move", route_totals(epoch, cell))
    for route in epoch.moves(*cell):
        yield from _of_entries("move", [route.move, *route.barriers])
    for entry in epoch.dispersals(*cell):
        yield from _of_entries("move", [entry, *epoch.barriers(*cell)])
    if homings := epoch.homings(*cell):  # There can be one for every home.
        for homing in homings:
            curves = (homing.when, homing.probability, homing.stray)
            yield from (Met("move", curve, homing) for curve in curves if isinstance(curve, Bound))
        yield from _of_entries("move", epoch.barriers(*cell))

    yield from _each("stock", sums)
    if "survive" in season.processes:
        yield from _each("stock", [life.survival])
        yield from _of_entries("stock", epoch.mortalities(*cell))
    if "spawn" in season.processes:
        yield from _of_spawning(epoch, cell, life)
    if "grow" in season.processes:
        yield from _of_law("grow", epoch, cell.node, life.growth)
    yield from _of_entries("harvest", epoch.harvests(*cell))
    for harvest in epoch.harvests(*cell):
        if harvest.quota and harvest.quota.biomass is not None:
            yield from _each("harvest", [life.weight], harvest)
    yield from _of_entries("capture", epoch.captures(*cell))
    yield from _of_entries("capture", epoch.surveys(*cell))
    if season.name == epoch.tables.season[-1].name:
        yield from _each("birthday", [life.maturation, life.weight])


def _of_spawning(epoch: Epoch, cell: Cell, life: Rates) -> Iterator[Met]:
    rates: list[object] = [life.weight]
    if cell.group in SIRES or life.hermaphrodite:
        rates += [life.mating_weight, life.after_spawning]
    if cell.group in MOTHERS:
        rates += [life.spawning, life.eggs, life.egg_survival, life.after_spawning]
    yield from _each("stock", rates)
    if cell.group not in MOTHERS:
        return
    settlings = epoch.settlings(cell.node, cell.season)
    yield from _of_entries("stock", settlings)
    yield from _each("stock", [settling_total(epoch, cell.node, cell.season)])
    homes = [(cell.node, _ALWAYS), *((entry.to, entry) for entry in settlings)]
    for node, years in homes:
        law = epoch.node_life(node, cell.season).recruit_length
        yield from _of_law("stock", epoch, node, law, years)


def formulas_of_releases(epoch: Epoch, season: str) -> Iterator[tuple[str, Met]]:
    """Yield each with its node. They must be valid whether or not any fish is there."""
    for release in epoch.releases(season):
        node = epoch.tables.nodes[epoch.node_of(release)]
        for met in _each("release", [release.when, release.count], release):
            yield node, met
        for met in _of_law("release", epoch, node, release.length, release):
            yield node, met


def cells_and_seasons(epoch: Epoch) -> Iterator[tuple[Cell, int]]:
    tables = epoch.tables
    for node, group, season in product(tables.nodes, epoch.own_groups, range(len(tables.season))):
        yield Cell(node, group, tables.season[season].name), season


def all_met(epoch: Epoch) -> Iterator[Bound]:
    tables = epoch.tables
    for cell, season in cells_and_seasons(epoch):
        for met in formulas_met(epoch, cell, tables.season[season]):
            yield met.formula
    for season_entry in tables.season:
        for _, met in formulas_of_releases(epoch, season_entry.name):
            yield met.formula
        for release in epoch.releases(season_entry.name):
            if isinstance(release.maturation, Bound):
                yield release.maturation
    for stocking in epoch.initial():
        if isinstance(stocking.maturation, Bound):
            yield stocking.maturation
        if isinstance(stocking.count, Bound) and stocking.count.demand:
            yield informed(stocking.count, {"year": 0.0})
        if isinstance(stocking.length, Law):
            conditions = law_conditions(epoch, tables.nodes[0], stocking.length)
            for _, formula in formulas_in((stocking.length, *conditions)):
                assert isinstance(formula, Bound)
                yield informed(formula, {"year": 0.0})
    if tables.genetics:
        for position, selection in enumerate(tables.genetics.selection):
            for cell, _ in cells_and_seasons(epoch):
                in_cell = epoch.in_cell(selection, ("genetics", "selection", position), cell)
                yield from (one for _, one in formulas_in(in_cell) if isinstance(one, Bound))


def _each(step: Step, values: Iterable[object], years: Span = _ALWAYS) -> Iterator[Met]:
    for value in values:
        for _, formula in formulas_in(value):
            assert isinstance(formula, Bound)
            if formula.demand:  # A count at random is a formula even if a number was written.
                yield Met(step, formula, years)


def _of_entries(step: Step, entries: Iterable[Span]) -> Iterator[Met]:
    for entry in entries:
        yield from _each(step, [entry], entry)


def _of_law(
    step: Step, epoch: Epoch, node: str, law: object, years: Span = _ALWAYS
) -> Iterator[Met]:
    if isinstance(law, Law):
        yield from _each(step, [law, *law_conditions(epoch, node, law)], years)


# Conditions


def law_conditions(epoch: Epoch, node: str, law: Law) -> list[Bound]:
    """A mixture's shares sum to 1, and each law's max is above its min."""
    conditions = []
    shares = [share for share, _ in law.parts]
    if key := _first_key(shares):
        total = _sum([tree_of(share) for share in shares])
        conditions.append(_condition(total, key[:-1], "summed", limits.WHOLE))
    for _, part in law.parts:
        if part.min is not None and part.max is not None:
            room = operation("subtract", tree_of(part.max), tree_of(part.min))
            if key := _first_key([part.min, part.max]):
                conditions.append(_condition(room, key[:-1], "as max - min", limits.ROOM))
    return [epoch.knowing(condition, node) for condition in conditions]


def route_totals(epoch: Epoch, cell: Cell) -> list[Bound]:
    """Return the summed chances of the routes out of a cell that have a formula in them.

    There is one sum for each set of routes that are open to the fish of some status.
    """
    moves = [(route.move, route.move.probability) for route in epoch.moves(*cell)]
    dispersals = epoch.dispersals(*cell)
    totals = {}
    for status in STATUSES:
        are_open = tuple(selects(entry.status, status) for entry in dispersals)
        if are_open not in totals:
            chances = [(entry, entry.probability) for entry in compress(dispersals, are_open)]
            totals[are_open] = _total_out_of(epoch, cell.node, [*moves, *chances], "routes")
    return [total for total in totals.values() if total]


def settling_total(epoch: Epoch, node: str, season: str) -> Bound | None:
    shares = [(entry, entry.share) for entry in epoch.settlings(node, season)]
    return _total_out_of(epoch, node, shares, "shares")


def _total_out_of(
    epoch: Epoch, node: str, chances: Sequence[tuple[Timed, Curve]], kind: str
) -> Bound | None:
    key = _first_key([chance for _, chance in chances])
    if len(chances) < 2 or not key:
        return None
    total = _sum([_within_years(tree_of(chance), years) for years, chance in chances])
    how = f'summed with the other {kind} out of "{node}"'
    return epoch.knowing(_condition(total, key, how, limits.PART), node)


def _within_years(tree: Tree, years: Timed) -> Tree:
    if years.when:
        tree = operation("ifelse", years.when.tree, tree, 0.0)
    if years.first_year > 0:
        tree = operation("ifelse", operation("less", "year", float(years.first_year)), 0.0, tree)
    if years.last_year is not None:
        tree = operation("ifelse", operation("greater", "year", float(years.last_year)), 0.0, tree)
    return tree


def _first_key(curves: Iterable[Curve]) -> Key:
    """Return the key of the first that is a formula, or an empty one."""
    for curve in curves:
        if isinstance(curve, Bound) and curve.demand:
            return curve.demand.key
    return ()


def _sum(trees: Sequence[Tree]) -> Tree:
    """Halving keeps the tree shallow."""
    if len(trees) == 1:
        return trees[0]
    half = len(trees) // 2
    return operation("add", _sum(trees[:half]), _sum(trees[half:]))


def _condition(tree: Tree, key: Key, how: str, within: Limits) -> Bound:
    return Bound.of(tree, Demand(key, f"{key_text(key)}, {how},", within))
