"""Notes on values that others replace, and on changes that change nothing."""

from collections.abc import Iterator
from typing import Any

from ipmref.notes.felt import felt_cells
from ipmref.notes.idle import too_late
from ipmref.resolved import Epoch
from ipmref.scenario.base import Part, Patch, plain
from ipmref.scenario.edit import located
from ipmref.scenario.faults import Fault, Key, ScenarioError
from ipmref.scenario.tables import CONTROLS, Life


def masked_values(written: Epoch) -> Iterator[Fault]:
    """Follow each rate back through its overrides, and see which values are never reached."""
    tables = written.tables
    if any(entry.key.strip().startswith("override") for entry in tables.change):
        return
    defaults = Life()
    as_written: dict[Key, None] = {}
    used: set[Key] = set()
    chains = {(written.overrides(*cell.names), cell.keys): None for cell in felt_cells(written)}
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
                as_written |= dict.fromkeys([key, *((*key, inner) for inner in sorted(parameters))])
                if not replaced:
                    used |= {key, *((*key, inner) for inner in parameters - settled)}
                settled |= parameters - {"scale"}
                replaced |= not isinstance(value, Patch)
    for key in as_written:
        is_part_of_unused = key[:-1] in as_written and key[:-1] not in used
        if key not in used and not is_part_of_unused:
            yield Fault(key, "has no effect: an override replaces it wherever it applies.")


def idle_changes(written: Epoch) -> Iterator[Fault]:
    changes = written.tables.change
    acts = [_acts(written, position) for position in range(len(changes))]
    working_keys = {entry.key for entry, acting in zip(changes, acts, strict=True) if acting}
    for position, entry in enumerate(changes):
        if entry.first_year >= written.tables.years:
            yield Fault(("change", position), too_late(written.tables.years))
        elif not acts[position]:
            # One row of a series can well repeat the value that holds already.
            holding = located(plain(written.whole.in_year(entry.first_year).tables), entry.key)[1]
            if not (entry.key in working_keys and holding == plain(entry.value)):
                yield Fault(
                    ("change", position),
                    f"has no effect: in its years, {entry.key} is not used, has that value "
                    "already, or is replaced by an override or a later change.",
                )


def _acts(written: Epoch, position: int) -> bool:
    """Say whether the fish would meet other rules in any year without this change."""
    tables = written.tables
    others = tables.change[:position] + tables.change[position + 1 :]
    for (first, stop), epoch in zip(written.whole.spans, written.whole.epochs, strict=True):
        if not tables.change[position].acts_in(first):
            continue
        try:
            without = written.whole.after(entry for entry in others if entry.acts_in(first))
        except ScenarioError:
            return True  # The other changes are valid only with this one.
        if _rules(without, first, stop) != _rules(epoch, first, stop):
            return True
    return False


def _rules(epoch: Epoch, first: int, stop: int) -> list[Any]:
    """Return all that acts on the fish in the years of one epoch."""
    found: list[Any] = [epoch.tables.mates, epoch.tables.distance]
    found += [[getattr(cell.life, key) for key in cell.keys] for cell in felt_cells(epoch)]
    for table in CONTROLS:
        for entry in getattr(epoch.tables, table):
            start = max(entry.first_year, first)
            last = stop - 1 if entry.last_year is None else min(entry.last_year, stop - 1)
            if start <= last:
                found.append((table, vars(entry) | {"first_year": start, "last_year": last}))
    return found
