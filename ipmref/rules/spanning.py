"""The rules that span a scenario's tables.

They also run on what could be salvaged from a scenario with faults of its own, so that all
faults come at once. Reaching for a key that could not be read then raises AttributeError, and
`with if_readable` skips just the check that needed it.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from itertools import product

from pydantic import ValidationError

from ipmref.resolved import Cell, Epoch, overridden, patchable, resolve
from ipmref.resolved.needs import missing_rates
from ipmref.rules.formulas import name_faults
from ipmref.rules.routes import route_sums, settling_sums
from ipmref.rules.shared import missing_rate
from ipmref.rules.values import value_faults
from ipmref.scenario.base import Part, Patch, suggest
from ipmref.scenario.controls import Move, Settling, Span, Stocking, Timed
from ipmref.scenario.faults import Fault, Key, schema_faults
from ipmref.scenario.forms import Series
from ipmref.scenario.groups import GROUPS, Group
from ipmref.scenario.tables import (
    CONTROLS,
    FORMAT,
    NODE_LEVEL,
    Life,
    Override,
    Tables,
    season_names,
)

Guard = AbstractContextManager[None]

_LISTS = ("override", "initial", *CONTROLS, "mates", "change")
_NEED_A_SEASON = set(CONTROLS) - {
    "barrier",
    "mortality",
    "settle",
}  # Those act only through others.


def spanning_faults(tables: Tables, *, salvaged: bool) -> Iterator[Fault]:
    """Yield a fault for each rule that is broken."""
    if_readable: Guard = nullcontext()
    if salvaged:
        if_readable = suppress(AttributeError)
    written = resolve(tables).written
    for rule in (
        _format(tables),
        _series(tables),
        _unique_names(tables),
        _patches(written, if_readable),
        _needs(written, if_readable),
        route_sums(tables),
        settling_sums(tables),
        name_faults(tables),
    ):
        with if_readable:
            yield from rule
    start = 0 if salvaged else tables.calendar_start  # What is salvaged has its years as written.
    for key, entry in _entries(tables):
        for rule in _rules_of_entry(tables, key, entry, start):
            with if_readable:
                yield from rule


# The scenario as a whole


def _format(tables: Tables) -> Iterator[Fault]:
    if tables.format != FORMAT:
        yield Fault(
            ("format",),
            f"is {tables.format}, and this version reads format {FORMAT}. "
            "Upgrade ibmcarp if a later one wrote the scenario.",
        )


def _series(tables: Tables) -> Iterator[Fault]:
    series = tables.environment.recruitment
    years = tables.years
    if isinstance(series, Series) and len(series.values) < years:
        start = tables.calendar_start
        yield Fault(
            ("environment", "recruitment"),
            f"has {len(series.values)} values. Give one for each of the years {start} to "
            f"{start + years - 1}.",
        )


def _unique_names(tables: Tables) -> Iterator[Fault]:
    names_in = {
        "nodes": tables.nodes,
        "season": season_names(tables),
        "distance": [distances.name for distances in tables.distance],
    }
    for table, names in names_in.items():
        for name, times in Counter(names).items():
            if times > 1:
                yield Fault((table,), f'has "{name}" {times} times. Give each its own name.')


# Partial tables in overrides


def _patches(written: Epoch, if_readable: Guard) -> Iterator[Fault]:
    """Check each partial table against every value that it lands on."""
    tables = written.tables
    groups = GROUPS
    with if_readable:
        groups = _groups_in_use(written)
    cells = product(tables.nodes, groups, season_names(tables))
    chains = dict.fromkeys(written.overrides(*cell) for cell in cells)
    for chain, name in product(chains, Life.model_fields):
        with if_readable:
            yield from _patch_chain(tables, chain, name)


def _groups_in_use(written: Epoch) -> tuple[Group, ...]:
    """Return the groups that can occur, or that an override names."""
    named: set[Group] = set()
    for override in written.tables.override:
        named.update(override.group or ())
    return tuple(group for group in GROUPS if group in named or group in written.own_groups)


def _patch_chain(tables: Tables, chain: tuple[int, ...], name: str) -> Iterator[Fault]:
    """Follow one key of [life] through the overrides at these positions."""
    life = tables.life
    for position in chain:
        override = tables.override[position]
        key = ("override", position, name)
        is_patch = isinstance(getattr(override, name), Patch)
        if is_patch and not isinstance(patchable(life, override, name), Part):
            yield Fault(key, "has no form, and no earlier table to change. Give it a form.")
            return
        try:
            life = overridden(life, override, name)
        except ValidationError as failure:
            yield from schema_faults(failure, key)
            return
        if is_patch:
            yield from value_faults(tables, key, getattr(life, name))


# The rates that processes need


def _needs(written: Epoch, if_readable: Guard) -> Iterator[Fault]:
    """Check that each process has its rates for all the fish that it can meet."""
    tables = written.tables
    for node, group, season in product(tables.nodes, written.own_groups, tables.season):
        with if_readable:
            cell = Cell(node, group, season.name)
            for name, needed_by in missing_rates(written, cell, season.processes):
                yield missing_rate(name, needed_by)


# Single entries


def _entries(tables: Tables) -> Iterator[tuple[Key, Part]]:
    """Yield [life], and each entry of the lists, where they could be read."""
    readable = vars(tables)
    if "life" in readable:
        yield ("life",), tables.life
    for table in _LISTS:
        for position, entry in enumerate(readable.get(table, ())):
            yield (table, position), entry


def _rules_of_entry(tables: Tables, key: Key, entry: Part, start: int) -> list[Iterator[Fault]]:
    rules = [value_faults(tables, (*key, name), value) for name, value in vars(entry).items()]
    if isinstance(entry, Stocking):
        rules.append(_chosen_node(tables, key, entry))
    if isinstance(entry, Timed) and key[0] in _NEED_A_SEASON:
        rules.append(_chosen_season(tables, key, entry))
    if isinstance(entry, Span):
        rules.append(_years_in_order(key, entry, start))
    if isinstance(entry, Move | Settling):
        rules.append(_leads_elsewhere(key, entry))
    if isinstance(entry, Override):
        rules.append(_node_level_keys(key, entry))
    return rules


def _chosen_node(tables: Tables, key: Key, stocking: Stocking) -> Iterator[Fault]:
    if stocking.node is None and len(tables.nodes) > 1:
        yield Fault((*key, "node"), f"is needed with several nodes. {suggest('', tables.nodes)}")


def _chosen_season(tables: Tables, key: Key, entry: Timed) -> Iterator[Fault]:
    seasons = season_names(tables)
    if entry.season is None and len(seasons) > 1:
        yield Fault((*key, "season"), f"is needed with several seasons. {suggest('', seasons)}")


def _years_in_order(key: Key, entry: Span, start: int) -> Iterator[Fault]:
    if entry.last_year is not None and entry.last_year < entry.first_year:
        yield Fault(
            (*key, "last_year"),
            f"is {entry.last_year + start}, before first_year. Give {entry.first_year + start} or more.",
        )


def _leads_elsewhere(key: Key, move: Move | Settling) -> Iterator[Fault]:
    if move.origin == move.to:
        yield Fault(key, "leads from a node to itself. Remove it: fish that take no route stay.")


def _node_level_keys(key: Key, override: Override) -> Iterator[Fault]:
    if not override.group:
        return
    readable = vars(override)
    for name in NODE_LEVEL:
        if readable.get(name) is not None:
            problem = "belongs to a whole node. Move it to an override without `group`."
            yield Fault((*key, name), problem)
