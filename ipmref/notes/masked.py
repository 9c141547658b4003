"""Notes on values that others replace, and on changes that change nothing."""

from collections.abc import Iterator
from typing import Any

from ipmref.model.base import Part, Patch, plain
from ipmref.model.edit import located
from ipmref.model.faults import Fault, Key, ScenarioError
from ipmref.model.schedule import Schedule
from ipmref.model.tables import CONTROLS, Life
from ipmref.notes.felt import felt_cells
from ipmref.notes.idle import too_late


def masked_values(schedule: Schedule) -> Iterator[Fault]:
    """Follow each rate back through its overrides, and see which values are never reached."""
    tables = schedule.tables
    if any(entry.key.strip().startswith("override") for entry in tables.change):
        return
    defaults = Life()
    written: dict[Key, None] = {}
    used: set[Key] = set()
    chains = {(schedule.overrides(*cell.names), cell.keys): None for cell in felt_cells(schedule)}
    for chain, names in chains:
        owners: list[tuple[Key, Part]] = [
            (("override", i), tables.override[i]) for i in chain[::-1]
        ]
        for name in names:
            settled: set[str] = set()
            replaced = False
            for place, owner in (*owners, (("life",), tables.life)):
                value = getattr(owner, name)
                if value is None or (owner is tables.life and value == getattr(defaults, name)):
                    continue
                key = (*place, name)
                parameters = set(plain(value)) if isinstance(value, Part | Patch) else set()
                written |= dict.fromkeys([key, *((*key, inner) for inner in sorted(parameters))])
                if not replaced:
                    used |= {key, *((*key, inner) for inner in parameters - settled)}
                settled |= parameters - {"scale"}
                replaced |= not isinstance(value, Patch)
    for key in written:
        is_part_of_unused = key[:-1] in written and key[:-1] not in used
        if key not in used and not is_part_of_unused:
            yield Fault(key, "has no effect: an override replaces it wherever it applies.")


def idle_changes(schedule: Schedule) -> Iterator[Fault]:
    changes = schedule.tables.change
    acts = [_acts(schedule, position) for position in range(len(changes))]
    working_keys = {entry.key for entry, acting in zip(changes, acts, strict=True) if acting}
    for position, entry in enumerate(changes):
        if entry.first_year >= schedule.tables.years:
            yield Fault(("change", position), too_late(schedule.tables.years))
        elif not acts[position]:
            # One row of a series can well repeat the value that holds already.
            holding = located(plain(schedule.in_year(entry.first_year).tables), entry.key)[1]
            if not (entry.key in working_keys and holding == plain(entry.value)):
                yield Fault(
                    ("change", position),
                    f"has no effect: in its years, {entry.key} is not used, has that value "
                    "already, or is replaced by an override or a later change.",
                )


def _acts(schedule: Schedule, position: int) -> bool:
    """Say whether the fish would meet other rules in any year without this change."""
    tables = schedule.tables
    others = tables.change[:position] + tables.change[position + 1 :]
    without = Schedule(tables.model_copy(update={"change": others}))
    without.shape = schedule.shape
    for first, stop in schedule.spans():
        if tables.change[position].acts_in(first):
            try:
                if _rules(without, first, stop) != _rules(schedule, first, stop):
                    return True
            except ScenarioError:
                return True  # The other changes are valid only with this one.
    return False


def _rules(schedule: Schedule, first: int, stop: int) -> list[Any]:
    """Return all that acts on the fish in the years of one epoch."""
    epoch = schedule.in_year(first)
    found: list[Any] = [epoch.tables.mates, epoch.tables.distance]
    found += [[getattr(cell.life, key) for key in cell.keys] for cell in felt_cells(epoch)]
    for table in CONTROLS:
        for entry in getattr(epoch.tables, table):
            start = max(entry.first_year, first)
            last = stop - 1 if entry.last_year is None else min(entry.last_year, stop - 1)
            if start <= last:
                found.append((table, vars(entry) | {"first_year": start, "last_year": last}))
    return found
