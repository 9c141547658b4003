"""Notes on variation and catastrophes that have no effect, or only half of one."""

from collections.abc import Iterator
from itertools import product

from ipmref.notes.felt import felt_where
from ipmref.resolved import Cell, Epoch, Resolved, selects
from ipmref.scenario.controls import Timed
from ipmref.scenario.environment import Catastrophe, Effect, Vary
from ipmref.scenario.faults import Fault, Key
from ipmref.scenario.groups import MOTHERS
from ipmref.scenario.tables import CONTROLS, season_names


def idle_weather(resolved: Resolved) -> Iterator[Fault]:
    tables = resolved.tables
    environment = tables.environment
    if not environment.sources:
        return
    acting, at_limit = _acting_columns(resolved)
    first_columns = environment.first_columns(len(tables.nodes))
    for position, vary in enumerate(environment.vary):
        key = ("environment", "vary", position)
        columns = range(first_columns[position], first_columns[position + 1])
        if not _can_be_felt(resolved, vary):
            yield Fault(key, f"has no effect: {vary.key} is not used where it applies.")
        elif acting.isdisjoint(columns):
            yield Fault(key, "has no effect: its number is 0 or absent wherever it applies.")
        elif not at_limit.isdisjoint(columns):
            yield Fault(
                key,
                "varies a number that is at or past an end of its usual range. It is held from going "
                "further, which moves its mean. Give one inside the range, or vary a curve's scale.",
            )
    for position, catastrophe in enumerate(environment.catastrophe):
        key = ("environment", "catastrophe", position)
        yield from _idle_catastrophe(resolved.written, key, catastrophe)


def _acting_columns(resolved: Resolved) -> tuple[set[int], set[int]]:
    """Return the columns of a year's draws that can move some number, and those that can only one way.

    No factor can move a 0.
    """
    acting = set()
    at_limit = set()

    def watch(value: float, effect: Effect) -> float:
        if value or effect.kind == "add":
            acting.add(effect.column)
        is_at_low_end = effect.kind == "add" and value == effect.low
        if value >= effect.high or value < min(effect.low, 0) or is_at_low_end:
            at_limit.add(effect.column)
        return value

    for epoch in resolved.epochs:
        _read_every_number(epoch.under(watch))
    return acting, at_limit


def _read_every_number(epoch: Epoch) -> None:
    seasons = season_names(epoch.tables)
    for cell in product(epoch.tables.nodes, epoch.groups, seasons):
        epoch.life(*cell)
        epoch.moves(*cell)  # with their barriers
        epoch.settlings(cell[0], cell[2])
        for table in CONTROLS:
            if table not in ("move", "barrier", "release", "settle"):
                epoch.selected(table, Timed, Cell(*cell))
    for season in seasons:
        epoch.releases(season)


def _can_be_felt(resolved: Resolved, vary: Vary) -> bool:
    table, name, *_ = resolved.written.full_key(vary.key)
    if table == "parameters":
        return any(name in epoch.reads.names_after_start for epoch in resolved.epochs)
    if table != "life":
        return True
    return any(felt_where(resolved, str(name), vary))


def _idle_catastrophe(written: Epoch, key: Key, catastrophe: Catastrophe) -> Iterator[Fault]:
    processes: set[str] = set()
    for season in written.tables.season:
        if selects(catastrophe.season, season.name):
            processes.update(season.processes)
    strikes_mothers = any(selects(catastrophe.group, group) for group in MOTHERS)
    can_act = {
        "survival": "survive" in processes,
        "recruitment": "spawn" in processes and strikes_mothers,
        "capacity": any(life.capacity != "none" for life in written.lives()),
    }
    factors = [name for name in can_act if getattr(catastrophe, name) < 1]
    if not factors:
        yield Fault(key, "has no effect. Give survival, recruitment or capacity below 1.")
    for name in factors:
        if not can_act[name]:
            yield Fault((*key, name), "has no effect: its seasons and groups have no such process.")
