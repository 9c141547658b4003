"""Notes on values that others replace, and on changes that change nothing."""

from bisect import bisect_left
from collections.abc import Iterator

from ipmref.notes.felt import felt_cells
from ipmref.notes.idle_controls import too_late
from ipmref.resolved import Epoch, Resolved, Years, acting_during, acting_in
from ipmref.resolved.changed import years_until_replaced
from ipmref.scenario.base import Part, Patch, plain
from ipmref.scenario.controls import Change
from ipmref.scenario.curves import Formula
from ipmref.scenario.edit import parse_key, value_at
from ipmref.scenario.faults import Fault, Key, ScenarioError
from ipmref.scenario.tables import CONTROLS, Life, Tables

_DEFAULTS = Life()


def masked_values(resolved: Resolved) -> Iterator[Fault]:
    """Follow each rate back through its overrides, and see which values are never reached."""
    tables = resolved.tables
    written = resolved.written
    if any(change.key.strip().startswith("override") for change in tables.change):
        return
    is_used: dict[Key, bool] = {}
    cases = dict.fromkeys(
        (written.overrides(*cell.names), cell.keys) for cell in felt_cells(written)
    )
    for chain, names in cases:
        for name in names:
            for key, is_reached in _trace(tables, chain, name):
                is_used[key] = is_used.get(key, False) or is_reached
        for name in tables.parameters:
            for key, is_reached in _trace_parameter(tables, chain, name):
                is_used[key] = is_used.get(key, False) or is_reached
    unused = {key for key in is_used if not is_used[key]}
    for key in is_used:
        # The note on a whole table covers its parameters.
        if key in unused and key[:-1] not in unused:
            yield Fault(key, "has no effect: an override replaces it wherever it applies.")


def _trace(tables: Tables, chain: tuple[int, ...], name: str) -> Iterator[tuple[Key, bool]]:
    """Yield each written value of a rate and of its parameters, and whether it reaches the fish.

    `chain` holds the positions of the overrides that apply to them.
    """
    is_replaced = False
    settled: set[str] = set()  # the parameters that a later partial table has set
    for key, value in _latest_first(tables, chain, name):
        yield key, not is_replaced
        if isinstance(value, Part | Patch) and not isinstance(value, Formula):
            parameters = set(plain(value))
            for parameter in sorted(parameters):
                yield (*key, parameter), not is_replaced and parameter not in settled
            settled |= parameters - {"scale"}  # Scales multiply, so each is used.
        if not isinstance(value, Patch):
            is_replaced = True


def _trace_parameter(
    tables: Tables, chain: tuple[int, ...], name: str
) -> Iterator[tuple[Key, bool]]:
    keys: list[Key] = [("parameters", name)]
    for position in chain:
        if name in (tables.override[position].parameters or ()):
            keys.append(("override", position, "parameters", name))
    for key in keys:
        yield key, key == keys[-1]


def _latest_first(
    tables: Tables, chain: tuple[int, ...], name: str
) -> Iterator[tuple[Key, object]]:
    """Yield the values that are written for one rate, from the last override back to [life]."""
    for position in reversed(chain):
        value = getattr(tables.override[position], name)
        if value is not None:
            yield ("override", position, name), value
    value = getattr(tables.life, name)
    if value is not None and value != getattr(_DEFAULTS, name):
        yield ("life", name), value


def dropped_overrides(tables: Tables) -> Iterator[Fault]:
    """An override that is added to the written list is easily left out of a later list."""
    for position, change in enumerate(tables.change):
        later = plain(change.value) if change.key.strip() == "override" else None
        if isinstance(later, list) and 0 < len(later) < len(tables.override):
            yield Fault(
                ("change", position),
                f"replaces all the overrides from year {change.first_year + tables.calendar_start}, "
                f"and has {len(later)} for the {len(tables.override)} that are written. Any that is "
                "to go on acting must be in its list too.",
            )
            return


def idle_changes(resolved: Resolved) -> Iterator[Fault]:
    years = resolved.tables.years
    changes = resolved.tables.change
    own_years = enumerate(years_until_replaced(changes))
    acting = {position for position, own in own_years if _acts(resolved, position, own)}
    working_keys = {changes[position].key for position in acting}
    for position, change in enumerate(changes):
        if change.first_year >= years:
            yield Fault(("change", position), too_late(resolved.tables))
            continue
        if position in acting:
            continue
        if change.key in working_keys and _value_holds(resolved, change):
            continue  # One row of a series can well repeat the value that holds already.
        yield Fault(
            ("change", position),
            f"has no effect: in its years, {change.key} is not used, has that value "
            "already, or is replaced by an override or a later change.",
        )


def _value_holds(resolved: Resolved, change: Change) -> bool:
    """Say whether a change's key has the change's value in its first year."""
    tables = resolved.in_year(change.first_year).tables
    others = {table: () for table in CONTROLS if table != parse_key(change.key)[0]}
    raw = plain(tables.model_copy(update=others))
    return value_at(raw, change.key) == plain(change.value)


def _acts(resolved: Resolved, position: int, own_years: Years) -> bool:
    """Say whether the fish would meet other rules in any of its years without this change."""
    changes = resolved.tables.change
    spans = resolved.spans
    for index in range(bisect_left(spans, (own_years.first, 0)), len(spans)):
        years = spans[index]
        epoch = resolved.epochs[index]
        if years.first >= own_years.stop:
            break
        others = [changes[other] for other in acting_in(changes, years.first) if other != position]
        try:
            without = resolved.after(others, years)
        except ScenarioError:
            return True  # The other changes are valid only with this one.
        if _all_that_acts(without, *years) != _all_that_acts(epoch, *years):
            return True
    return False


def _all_that_acts(epoch: Epoch, first: int, stop: int) -> list[object]:
    """Return all that acts on the fish in the years of one epoch, to be compared."""
    found: list[object] = [epoch.tables.mates, epoch.tables.distance]
    found.append(epoch.tables.environment.vary)
    names = epoch.reads.names_after_start if first else epoch.reads.names
    found.append({name: epoch.tables.parameters.get(name) for name in names})
    found += [override.parameters for override in epoch.tables.override if override.parameters]
    for cell in felt_cells(epoch):
        found.append([getattr(cell.life, key) for key in cell.keys])
    for table in CONTROLS:
        entries = getattr(epoch.tables, table)
        for position in acting_during(entries, Years(first, stop)):
            entry = entries[position]
            start = max(entry.first_year, first)
            last = stop - 1
            if entry.last_year is not None:
                last = min(entry.last_year, last)
            found.append((table, vars(entry) | {"first_year": start, "last_year": last}))
    return found
