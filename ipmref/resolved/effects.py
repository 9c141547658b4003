"""Which of a year's draws move which numbers of a table."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeVar

from ipmref.resolved.cells import Cell
from ipmref.scenario.base import Part
from ipmref.scenario.edit import parse_key
from ipmref.scenario.environment import Catastrophe, Effect, Vary, Weather, affected, bounds
from ipmref.scenario.faults import Key
from ipmref.scenario.limits import FINITE
from ipmref.scenario.tables import Life, Tables

P = TypeVar("P", bound=Part)


class Moved(NamedTuple):
    path: Key  # of the number, within its table
    effect: Effect


class _Aim(NamedTuple):
    path: Key
    kind: Literal["add", "multiply", "strike"]
    amount: float


def full_key(tables: Tables, text: str) -> Key:
    """Return a key with the position that a list of one can leave out."""
    table, *rest = parse_key(text)
    entries = getattr(tables, str(table), None)
    is_list_of_one = isinstance(entries, tuple) and len(entries) == 1
    if is_list_of_one and rest and rest[0] != 0:
        return (table, 0, *rest)
    return (table, *rest)


def effects_on(
    part: Part, name: Key, cell: Cell, *, tables: Tables, node: int, first_columns: list[int]
) -> tuple[Moved, ...]:
    """Return the effects, in one cell, on the table that has this name.

    `node` is the position of the cell's node, and `first_columns` those of each source's draws.
    """
    found = []
    for source, column in _sources_for(cell, tables, node, first_columns):
        if isinstance(source, Vary):
            aims = _varied(source, full_key(tables, source.key), name)
        else:
            aims = _struck(source, part)
        for aim in aims:
            try:
                low, high = bounds(part, aim.path)
            except LookupError:
                continue  # This cell has another form, without that number.
            found.append(Moved(aim.path, Effect(aim.kind, aim.amount, column, low, high)))
    return tuple(found)


def effects_on_parameters(
    cell: Cell, tables: Tables, node: int, first_columns: list[int]
) -> tuple[Moved, ...]:
    """Return the effects on [parameters], in the same way. A formula's own limits hold them."""
    found = []
    for source, column in _sources_for(cell, tables, node, first_columns):
        if isinstance(source, Vary):
            for path, kind, amount in _varied(source, parse_key(source.key), ("parameters",)):
                found.append(Moved(path, Effect(kind, amount, column, FINITE.least, FINITE.most)))
    return tuple(found)


def _sources_for(
    cell: Cell, tables: Tables, node: int, first_columns: list[int]
) -> Iterator[tuple[Vary | Catastrophe, int]]:
    """Yield each source that bears on a cell, with the column of its draws there."""
    environment = tables.environment
    for source, column in zip(
        environment.vary + environment.catastrophe, first_columns, strict=False
    ):
        if cell.is_among(source.node, source.group, source.season):
            if source.by_node:
                column += node
            yield source, column


def _varied(vary: Vary, key: Key, name: Key) -> Iterator[_Aim]:
    if key[: len(name)] != name:
        return
    path = key[len(name) :]
    if vary.sd is None:
        yield _Aim(path, "multiply", vary.sdlog)
    else:
        yield _Aim(path, "add", vary.sd)


def _struck(catastrophe: Catastrophe, life: Part) -> Iterator[_Aim]:
    if not isinstance(life, Life):
        return
    if catastrophe.survival < 1:
        yield _Aim(("catastrophe_survival",), "strike", catastrophe.survival)
    if catastrophe.recruitment < 1:
        path: Key = ("egg_survival", "scale")
        if isinstance(life.egg_survival, float):
            path = ("egg_survival",)
        yield _Aim(path, "strike", catastrophe.recruitment)
    if catastrophe.capacity < 1:
        yield _Aim(("capacity", "k"), "strike", catastrophe.capacity)


def weathered(part: P, effects: tuple[Moved, ...], weather: Weather) -> P:
    """Return a table with each number as the weather has it."""
    for path, effect in effects:
        part = affected(part, path, weather, effect)
    return part
