"""Notes on variation and catastrophes that have no effect, or not the one that they seem to have."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.special import ndtri

from ipmref.notes.felt import felt_where
from ipmref.resolved import Cell, Epoch, Resolved, selects
from ipmref.scenario.controls import Timed
from ipmref.scenario.environment import Catastrophe, Effect, Vary
from ipmref.scenario.faults import Fault, Key
from ipmref.scenario.groups import MOTHERS
from ipmref.scenario.sequences import of_each
from ipmref.scenario.tables import CONTROLS, season_names

_MOST_SHIFT = 0.01  # of a mean, as a share of it, that gets no note
_SHOCKS = ndtri(np.linspace(0.0005, 0.9995, 1000))[:, None]  # equally likely, and standard normal


def idle_weather(resolved: Resolved) -> Iterator[Fault]:
    tables = resolved.tables
    environment = tables.environment
    if not environment.sources:
        return
    varied = _varied_numbers(resolved)
    first_columns = environment.first_columns(len(tables.nodes))
    for position, vary in enumerate(environment.vary):
        key = ("environment", "vary", position)
        columns = range(first_columns[position], first_columns[position + 1])
        numbers = [(value, effect) for value, effect in varied if effect.column in columns]
        if not _can_be_felt(resolved, vary):
            yield Fault(key, f"has no effect: {vary.key} is not used where it applies.")
        elif not any(value or effect.kind == "add" for value, effect in numbers):
            yield Fault(key, "has no effect: its number is 0 or absent wherever it applies.")
        elif problem := _held_in_words(numbers):
            yield Fault(key, problem)
    for position, catastrophe in enumerate(environment.catastrophe):
        key = ("environment", "catastrophe", position)
        yield from _idle_catastrophe(resolved.written, key, catastrophe)


def _varied_numbers(resolved: Resolved) -> list[tuple[float, Effect]]:
    """Return each number that a year's draws can reach, with their effect on it."""
    found: dict[tuple[float, Effect], None] = {}  # each once, in order

    def watch(value: float, effect: Effect) -> float:
        found[value, effect] = None
        return value

    for epoch in resolved.epochs:
        _read_every_number(epoch.under(watch))
    return list(found)


def _held_in_words(numbers: list[tuple[float, Effect]]) -> str | None:
    """Say so if holding a varied number within its range changes what the scenario seems to say."""
    for value, effect in numbers:
        shift = _shift_of_mean(value, effect)
        if abs(shift) > _MOST_SHIFT * abs(value):
            return (
                "varies a number that is held from going further than the end of its range. That "
                f"moves its mean from {value:g} to {value + shift:.3g}. If that is not meant, give "
                "it less spread, or a value further from the end."
            )
        is_at_low_end = effect.kind == "add" and value == effect.low
        if value >= effect.high or value < min(effect.low, 0) or is_at_low_end:
            return (
                "varies a number that is at or past an end of its usual range. It is held from going "
                "further, which moves its mean. Give one inside the range."
            )
    return None


def _shift_of_mean(value: float, effect: Effect) -> float:
    """Return the mean of the number as it is held, less its mean if it were free."""
    held = effect._replace(column=0)
    free = held._replace(low=-math.inf, high=math.inf)
    return float(np.mean(of_each(held.on(value, _SHOCKS)) - of_each(free.on(value, _SHOCKS))))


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
