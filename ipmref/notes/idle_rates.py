"""Notes on vital rates that have no effect."""

from collections.abc import Iterator
from itertools import product
from typing import get_args

from ipmref.notes.felt import GROUPS_OF, PROCESS_OF, felt_where
from ipmref.resolved import Rates, Resolved, selects
from ipmref.scenario.faults import Fault, Key
from ipmref.scenario.groups import GROUPS, SIRES
from ipmref.scenario.growth import ByTemperature
from ipmref.scenario.tables import Life, Override, Process, Tables, season_names, stockings_by_key

_DEFAULTS = Life()


def idle_rates(resolved: Resolved) -> Iterator[Fault]:
    tables = resolved.tables
    for position, season in enumerate(tables.season):
        in_order = tuple(process for process in get_args(Process) if process in season.processes)
        if season.processes != in_order:
            problem = "run once each, in the order survive, spawn, grow."
            yield Fault(("season", position, "processes"), problem)
    for position, override in enumerate(tables.override):
        changes_no_key = all(getattr(override, name) is None for name in Life.model_fields)
        if changes_no_key and not override.parameters:
            yield Fault(("override", position), "has no effect: it changes no rate.")
    may_be_barren = any(life.spawning == 0 for life in resolved.written.lives("spawn"))
    for name in PROCESS_OF:
        yield from _idle_key(resolved, name, may_be_barren)


def _idle_key(resolved: Resolved, name: str, may_be_barren: bool) -> Iterator[Fault]:
    """Find where one key is given for seasons or groups that never read it."""
    tables = resolved.tables
    process = PROCESS_OF[name]
    seasons = season_names(tables, process)
    groups = [group for group in resolved.groups if group in GROUPS_OF.get(name, GROUPS)]
    needs_spawners = name in ("eggs", "egg_survival", "brood")
    if not seasons and _is_set(tables.life, name):
        yield Fault(("life", name), f'has no effect: no season has the process "{process}".')
    for position, override in enumerate(tables.override):
        if getattr(override, name) is None:
            continue
        key = ("override", position, name)
        if not any(selects(override.season, season) for season in seasons):
            yield Fault(key, f'has no effect: its seasons lack the process "{process}".')
        elif not any(selects(override.group, group) for group in groups):
            yield Fault(key, "has no effect: it applies to no group that can occur.")
        elif needs_spawners and may_be_barren and _none_spawn(resolved, override):
            yield Fault(key, "has no effect: spawning is 0 wherever it applies.")


def _is_set(life: Life, name: str) -> bool:
    return getattr(life, name) != getattr(_DEFAULTS, name)


def _none_spawn(resolved: Resolved, override: Override) -> bool:
    return all(cell.life.spawning == 0 for cell in felt_where(resolved, "spawning", override))


def idle_names(resolved: Resolved) -> Iterator[Fault]:
    """Find the parameters, totals and year effects that no rate depends on."""
    tables = resolved.tables
    read = frozenset().union(*(epoch.reads.names for epoch in resolved.epochs))
    keys: list[Key] = [("parameters", name) for name in tables.parameters]
    keys += [("totals", name) for name in tables.totals]
    if table := tables.environment.year_effects:
        keys += [("environment", "year_effects", name) for name in table.values]
    for position, override in enumerate(tables.override):
        keys += [("override", position, "parameters", name) for name in override.parameters or ()]
    for key in keys:
        if key[-1] not in read:
            yield Fault(key, "has no effect: no rate's formula depends on it.")
    for name, total in tables.totals.items():
        if name in read and not any(selects(total.group, group) for group in resolved.groups):
            yield Fault(("totals", name), "is always 0: it counts no group that can occur.")
    if tables.area != 1 and not resolved.reads_stock:
        yield Fault(("area",), "has no effect: no formula reads a total.")
    if tables.length.recruit_eviction != "truncate" and not season_names(tables, "spawn"):
        problem = 'has no effect: no season has the process "spawn".'
        yield Fault(("length", "recruit_eviction"), problem)


def idle_pairs(resolved: Resolved) -> Iterator[Fault]:
    """Some keys act only together with another."""
    tables = resolved.tables
    cells = product(tables.nodes, resolved.groups, season_names(tables))
    lives = [resolved.written.life(*cell) for cell in cells]
    for name, partner in _absent_partners(tables, lives):
        if any(_is_set(life, name) for life in lives):
            yield Fault((name,), f"has no effect without {partner}.")
    yield from _equal_mating_weights(tables, lives)
    yield from _early_maturation(tables)
    for key, stocking in stockings_by_key(tables).items():
        if stocking.maturation is not None and not resolved.matures:
            problem = "has no effect: without life.maturation or mature_by_age, all are mature."
            yield Fault((*key, "maturation"), problem)


def _absent_partners(tables: Tables, lives: list[Rates]) -> Iterator[tuple[str, str]]:
    """Yield each key that cannot act here, with what it would need."""
    if not any(isinstance(life.growth, ByTemperature) for life in lives):
        yield "temperature", 'the growth form "temperature"'
        yield "growing_days", 'the growth form "temperature"'
    if not any(life.hermaphrodite for life in lives):
        yield "selfing", "hermaphrodite = true"
    if not any(life.matures for life in lives):
        yield "mature_sires", "maturation"
    if all(life.hermaphrodite for life in lives):
        yield "female_fraction", "two sexes"
    if not tables.mortality:
        yield "combine_mortality", "a [[mortality]]"


def _equal_mating_weights(tables: Tables, lives: list[Rates]) -> Iterator[Fault]:
    """Weights are relative, unless they count the males that a female can find."""
    mating = [life for life in lives if life.mating != "none"]
    if tables.change or any(life.mate_finding != "none" for life in mating):
        return
    weights = {life.mating_weight for life in mating}
    are_numbers = all(isinstance(weight, float) for weight in weights)
    if len(weights) == 1 and are_numbers and weights.isdisjoint({0, 1}):
        yield Fault(
            ("mating_weight",),
            "has no effect: it is the same for all males. Give it to one group in an override.",
        )


def _early_maturation(tables: Tables) -> Iterator[Fault]:
    last_season = tables.season[-1].name
    for position, override in enumerate(tables.override):
        if selects(override.season, last_season):
            continue
        for name in ("maturation", "mature_by_age"):
            if getattr(override, name) is not None:
                problem = "has no effect: fish mature after the last season."
                yield Fault(("override", position, name), problem)


def unmated_males(resolved: Resolved) -> Iterator[Fault]:
    lives = resolved.written.lives("spawn")
    if not lives:
        return
    groups = set(resolved.groups)
    if all(life.mating == "none" for life in lives):
        has_modified_males = "yy_male" in groups or "sterile_male" in groups
        if has_modified_males or any(life.mating_weight != 1 for life in lives):
            yield Fault(
                ("mating",),
                'is "none", so YY males, sterile males and mating_weight do not affect broods.',
            )
    elif groups.isdisjoint(SIRES) and not any(life.hermaphrodite for life in lives):
        yield Fault(("mating",), 'needs males, and there are none. Add some, or set it to "none".')
