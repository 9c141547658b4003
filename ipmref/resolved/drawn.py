"""The numbers that [[uncertain]] draws: where each stands in the scenario, and its range.

A draw means what `--set` of the same key would. So overrides and changes act on top of it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ipmref.resolved.acting import acting_in
from ipmref.resolved.demands import cells_and_seasons
from ipmref.resolved.epoch import Epoch
from ipmref.scenario.base import Array, Named, Part, Patch, RawTable, plain
from ipmref.scenario.curves import CURVE_KEYS, Constant, with_form
from ipmref.scenario.edit import located, spelled_out
from ipmref.scenario.environment import bounds_of_draws
from ipmref.scenario.faults import Key, key_text
from ipmref.scenario.limits import FINITE
from ipmref.scenario.tables import CONTROLS, Life, Tables
from ipmref.scenario.uncertain import Distribution

_TYPICAL_OF = (np.arange(99) + 0.5) / 99  # the quantiles that a law's typical value is the mean of
_NEVER_ONE_SEX = 1e-9  # A female_fraction of just 0 or 1 would change which groups occur.


class DrawnNumber(NamedTuple):
    """One column of the draws."""

    name: str  # its key, with every position that the scenario settles filled in
    written: str  # and as [[uncertain]] has it
    places: tuple[Key, ...]  # several, for the scale of a curve in every entry of a list
    entry: int  # its position in [[uncertain]]
    source: Distribution | tuple[float, ...]
    low: float  # its key's range
    high: float
    is_whole: bool  # It is a count of fish.

    def at(self, shares: Array) -> Array:
        """Return the draw for each share from 0 to 1: that quantile of a law, or that row of a table."""
        if isinstance(self.source, tuple):
            rows = (shares * len(self.source)).astype(np.intp)
            values = np.take(self.source, rows, mode="clip")
        else:
            values = self.source.quantile(shares, self.low, self.high)
        if self.is_whole:
            return values.round()
        return values

    @property
    def typical(self) -> float:
        """About its mean. It is at an end of its range only if every draw is."""
        if isinstance(self.source, tuple):
            return float(np.mean(self.source))
        return float(self.source.quantile(_TYPICAL_OF, self.low, self.high).mean())


# What stands in a scenario for the drawn number of a column: a value, or a note of it.
Marker = Callable[[int, DrawnNumber], float]


def without_draws(tables: Tables) -> RawTable:
    """Return a scenario's plain keys, less [[uncertain]], which can be large."""
    return plain(tables.model_copy(update={"uncertain": ()}))


def places_of(raw: RawTable, text: str) -> tuple[Key, ...]:
    """Return each place that setting a key would change."""
    return tuple(located(raw, one)[0] for one in spelled_out(raw, text, 1))


def drawn_numbers(written: Epoch) -> Iterator[DrawnNumber]:
    """Yield each column of the draws. Raises LookupError for a key that is not a number."""
    raw = without_draws(written.tables)
    for position, entry in enumerate(written.tables.uncertain):
        for text in entry.keys:
            yield drawn_number(written, raw, position, text)


def drawn_number(written: Epoch, raw: RawTable, position: int, text: str) -> DrawnNumber:
    entry = written.tables.uncertain[position]
    places = places_of(raw, text)
    ranges = [_range_at(written, raw, place) for place in places]
    source = entry.values[text] if entry.values else entry.distribution
    assert source
    target = places[0]
    if target[0] == "change":
        target = places_of(raw, written.tables.change[int(target[1])].key)[0]
    return DrawnNumber(
        name=key_text(places[0]) if len(places) == 1 else text.strip(),
        written=text,
        places=places,
        entry=position,
        source=source,
        low=max(low for low, _ in ranges),
        high=min(high for _, high in ranges),
        is_whole=target[0] in ("initial", "release") and target[-1] == "count",
    )


def _range_at(written: Epoch, raw: RawTable, place: Key) -> tuple[float, float]:
    tables = written.tables
    _require_number(tables, place)
    match place:
        case ("parameters", _):
            return FINITE.least, FINITE.most
        case ("life" | "override", *_, "female_fraction"):
            return _NEVER_ONE_SEX, 1 - _NEVER_ONE_SEX
        case ("life", *path):
            return bounds_of_draws(tables.life, path)
        case ("override", int(), "parameters", _):
            return FINITE.least, FINITE.most
        case ("override", int(position), *path):
            return bounds_of_draws(_life_under(written, position), path)
        case ("change", int(position), "value"):
            change = tables.change[position]
            changed = written.whole.after([change])
            return _range_at(changed, raw, places_of(raw, change.key)[0])
        case (str(table), int(position), *path) if table in ("initial", *CONTROLS):
            return bounds_of_draws(getattr(tables, table)[position], path)
    raise LookupError


def _life_under(written: Epoch, position: int) -> Life:
    """Return the rates of some fish, just after one override."""
    for cell, _ in cells_and_seasons(written):
        chain = written.overrides(*cell)
        if position in chain:
            return written.after_overrides(chain[: chain.index(position) + 1])
    raise LookupError


def _require_number(tables: Tables, place: Key) -> None:
    """Raise LookupError unless a number is written there, or is a curve's scale."""
    found: list[object] = []
    replaced(tables, place, found.append)
    if type(found[0]) not in (int, float):
        raise LookupError


def replaced(value: Any, path: Key, new: Callable[[Any], Any]) -> Any:
    """Return a copy with `new` of what lies at a path. It is not validated.

    `value` is whatever lies on the way: a table, a list or the number itself.
    """
    if not path:
        return new(value)
    step, *rest = path
    if isinstance(step, int):
        if not isinstance(value, tuple):
            raise LookupError
        items = list(value)
        items[step] = replaced(items[step], tuple(rest), new)
        return tuple(items)
    if isinstance(value, Named):
        return Named({**value, step: replaced(value[step], tuple(rest), new)})
    if isinstance(value, Patch):
        own = dict(value.items)
        own[step] = replaced(own[step], tuple(rest), new)
        return Patch(tuple(own.items()))
    if not isinstance(value, Part) or step not in type(value).model_fields:
        raise LookupError
    inner = getattr(value, step)
    if step in CURVE_KEYS and step != "share" and rest == ["scale"]:
        inner = with_form(inner)
    return value.model_copy(update={step: replaced(inner, tuple(rest), new)})


def with_markers(
    changed: Tables,
    acting: dict[int, tuple[Key, ...]],
    numbers: Sequence[DrawnNumber],
    marker: Marker,
) -> Tables:
    """Return a year's tables with a marker for each drawn number that its `places_changed` leave."""
    for column, number in enumerate(numbers):
        for place in _still_drawn(number, acting):
            changed = _marked(changed, place, marker(column, number))
    return changed


def ever_drawn(whole: Tables, years: Iterable[int], numbers: Sequence[DrawnNumber]) -> set[int]:
    """Return the columns that no change replaces, in at least one of some years."""
    raw = without_draws(whole)
    columns = set()
    for year in years:
        acting = places_changed(whole, raw, year)
        for column, number in enumerate(numbers):
            if any(_still_drawn(number, acting)):
                columns.add(column)
    return columns


def places_changed(whole: Tables, raw: RawTable, year: int) -> dict[int, tuple[Key, ...]]:
    """Return the places that each change of a year sets, by its position."""
    return {at: places_of(raw, whole.change[at].key) for at in acting_in(whole.change, year)}


def _marked(tables: Tables, place: Key, mark: float) -> Tables:
    def new(number: object) -> object:
        if isinstance(number, Constant):  # A change has given the number a scale.
            return number.model_copy(update={"value": mark})
        return mark

    marked: Tables = replaced(tables, place, new)
    return marked


def _still_drawn(number: DrawnNumber, acting: dict[int, tuple[Key, ...]]) -> Iterator[Key]:
    """Yield the places of a number that no later change sets."""
    places = number.places
    after = -1
    table, position, *_ = places[0]
    if table == "change":
        after = int(position)
        places = acting.get(after, ())

    later = [key for one, keys in acting.items() if one > after for key in keys]
    for place in places:
        if not any(place[: len(key)] == key for key in later):
            yield place
