"""Notes on values that are valid, and more likely a slip than meant."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ipmref.resolved import Epoch, Resolved
from ipmref.rules.ages import stockings
from ipmref.scenario.base import Patch, plain
from ipmref.scenario.capacity import Packing
from ipmref.scenario.curves import (
    CURVE_KEYS,
    Curve,
    Formula,
    Logistic,
    Logit,
    Step,
    Table,
    evaluate,
)
from ipmref.scenario.faults import Fault, Key, key_text
from ipmref.scenario.growth import Asymptotic, AtAge, GrowthForm
from ipmref.scenario.laws import centre_of
from ipmref.scenario.past import flattenings
from ipmref.scenario.probes import probe
from ipmref.scenario.stocking import typical_lengths
from ipmref.scenario.tables import CONTROLS, Life, Tables, season_names

CALENDAR = range(1900, 2200)  # Years that look like those of the calendar.
BY_THE_CALENDAR = "Years count from 0, not by the calendar, unless you give a calendar_start."
_MATURITY = ("spawning", "maturation")
# The rates that usually rise with length, and what a note calls them.
_RISING = {
    "eggs": "Fecundity",
    "weight": "Weight",
    "survival": "Survival",
    "spawning": "Maturity",
    "maturation": "Maturity",
}
_FAR = 1.5  # times the top of the range
_BEYOND = 1.3  # times the asymptote
_FAR_LONGER = 3  # times the length of other fish
_TABLE_REACH = 5  # times the top of the range, for the last point of a table
_STEEP_INTERCEPT = 5  # A logit curve with a greater one is level at length 0.
_CHECK_UNIT = "Check its unit."


class Sizes(NamedTuple):
    """The lengths that a scenario speaks of."""

    low: float
    high: float
    unit: str
    smallest: float  # of the recruits and the stocked fish, typically
    largest: float
    recruits: float
    adults: float  # the greatest asymptote, or infinity

    @property
    def range(self) -> str:
        return f"the length range, {self.low:g} to {self.high:g} {self.unit}"


def slip_notes(resolved: Resolved) -> Iterator[Fault]:
    tables = resolved.tables
    sizes = _sizes(resolved.written)
    yield from _years(tables)
    yield from _flattening_changes(tables)
    yield from _long_recruits(tables, sizes)
    if sizes.low >= 0:  # These notes compare lengths by their ratios.
        yield from _rates_in_any_year(resolved, sizes)


def _years(tables: Tables) -> Iterator[Fault]:
    start = tables.calendar_start
    fix = BY_THE_CALENDAR
    starts_by_calendar = bool(start)
    for table in (*CONTROLS, "change"):
        for position, entry in enumerate(getattr(tables, table)):
            if entry.first_year in CALENDAR:
                starts_by_calendar = True
            last = entry.last_year or 0
            if _is_far_beyond(last, tables.years) and entry.first_year < tables.years:
                is_a_date = last in CALENDAR and not start
                advice = fix if is_a_date else "Leave it out to mean every year."
                problem = f"is {last + start}, far beyond the run's {tables.years} years. {advice}"
                yield Fault((table, position, "last_year"), problem)
    looks_meant = tables.years % 100 == 0 and not starts_by_calendar
    if tables.years in CALENDAR and not looks_meant:
        if start:
            fix = "Give how long it is, and not the year in which it ends."
        yield Fault(("years",), f"is {tables.years}, so the run lasts that many years. {fix}")


def _is_far_beyond(year: int, years: int) -> bool:
    if year in CALENDAR and year > years:
        return True
    return year > 10 * years + 100


def _flattening_changes(tables: Tables) -> Iterator[Fault]:
    """A change to 0 is left alone: it turns a curve off, whatever its shape."""
    if not tables.change:
        return
    raw = plain(tables)
    noted = set()
    for position, change in enumerate(tables.change):
        if change.value == 0 or change.key in noted:
            continue
        for note in flattenings(raw, {change.key: change.value}):
            noted.add(change.key)
            problem = f"sets one number: {key_text(note.key)} {note.problem}"
            yield Fault(("change", position), problem)


def _sizes(written: Epoch) -> Sizes:
    tables = written.tables
    recruits = []
    for life in written.lives("spawn"):
        if life.recruit_length and not np.isnan(centre := centre_of(life.recruit_length)):
            recruits.append(centre)
    stocked = []
    for _, stocking in stockings(tables):
        median = float(np.median(typical_lengths(stocking)))
        if median <= tables.length.max:  # Others have a note.
            stocked.append(median)
    asymptotes = []
    for life in written.lives("grow"):
        if isinstance(life.growth, Asymptotic):
            asymptotes.append(life.growth.asymptote)
        else:
            asymptotes.append(np.inf)
    return Sizes(
        low=tables.length.min,
        high=tables.length.max,
        unit=tables.length.unit,
        smallest=min(recruits + stocked, default=0),
        largest=max(recruits + stocked, default=0),
        recruits=min(recruits, default=0),
        adults=max(asymptotes, default=np.inf),
    )


def _long_recruits(tables: Tables, sizes: Sizes) -> Iterator[Fault]:
    initial = []
    for (table, _), stocking in stockings(tables):
        if table == "initial":
            initial.append(float(typical_lengths(stocking).max()))
    if initial and sizes.low >= 0 and sizes.recruits > _FAR_LONGER * max(initial):
        problem = f"is about {sizes.recruits:g} {sizes.unit}, far longer than the initial fish."
        yield Fault(("recruit_length",), f"{problem} {_CHECK_UNIT}")


def _rates_in_any_year(resolved: Resolved, sizes: Sizes) -> Iterator[Fault]:
    """Yield the first note on each key: as it is written, or else as a change leaves it."""
    first_notes: dict[Key, str] = {}
    for note in _of_rates(resolved.written, sizes):
        first_notes.setdefault(note.key, note.problem)
    for years, epoch in zip(resolved.spans, resolved.acting_epochs, strict=True):
        for note in _of_rates(epoch, sizes):
            problem = f"from year {years.first + resolved.tables.calendar_start}, by a change, {note.problem}"
            first_notes.setdefault(note.key, problem)
    for key, problem in first_notes.items():
        yield Fault(key, problem)


def _rates(epoch: Epoch) -> Iterator[tuple[Key, object]]:
    """Yield each rate under its key. A partial table gives the whole rate that it makes."""
    tables = epoch.tables
    for name in Life.model_fields:
        yield ("life", name), getattr(tables.life, name)
    for position, override in enumerate(tables.override):
        # The first cell that it applies to stands for the others.
        node = (override.node or tables.nodes)[0]
        group = (override.group or epoch.groups)[0]
        season = (override.season or season_names(tables))[0]
        for name in Life.model_fields:
            value = getattr(override, name)
            if isinstance(value, Patch):
                value = epoch.rate(node, group, season, name)
            yield ("override", position, name), value
    for table in CONTROLS:
        for position, control in epoch.entries(table):
            values = vars(control)
            for name in CURVE_KEYS:
                if values.get(name) is not None:
                    yield (table, position, name), values[name]


def _of_rates(epoch: Epoch, sizes: Sizes) -> Iterator[Fault]:
    for key, value in _rates(epoch):
        if isinstance(value, GrowthForm):
            yield from _of_growth(key, value, sizes)
        elif isinstance(value, Packing) and value.lengths:
            yield from _points((*key, "lengths"), value.lengths, sizes)
        elif isinstance(value, Curve) and not isinstance(value, float | Formula):
            yield from _turning_point(key, value, sizes)
            yield from _falling(key, value, sizes)


def _of_growth(key: Key, growth: GrowthForm, sizes: Sizes) -> Iterator[Fault]:
    if growth.sd > (sizes.high - sizes.low) / 4:
        problem = f"is {growth.sd:g} {sizes.unit}, much of {sizes.range}. {_CHECK_UNIT}"
        yield Fault((*key, "sd"), problem)
    if isinstance(growth, AtAge):
        yield from _greatest_length((*key, "values"), max(growth.values), sizes)
    else:
        yield from _greatest_length((*key, "asymptote"), growth.asymptote, sizes)


def _greatest_length(key: Key, length: float, sizes: Sizes) -> Iterator[Fault]:
    said = f"takes fish toward {length:g} {sizes.unit}"
    # The largest stocked fish may well belong with a greater asymptote than this one.
    margin = _BEYOND if length == sizes.adults else _FAR_LONGER
    if length > _FAR * sizes.high or length < sizes.low:
        yield Fault(key, f"{said}, far outside {sizes.range}. {_CHECK_UNIT}")
    elif length < max(sizes.recruits, sizes.largest / margin):
        yield Fault(key, f"{said}, so the recruits or the stocked fish shrink. {_CHECK_UNIT}")


def _turning_point(key: Key, curve: Curve, sizes: Sizes) -> Iterator[Fault]:
    if isinstance(curve, Logistic):
        yield from _points((*key, "midpoint"), (curve.midpoint,), sizes)
    elif isinstance(curve, Step):
        yield from _points((*key, "threshold"), (curve.threshold,), sizes)
    elif isinstance(curve, Table):
        yield from _points((*key, "lengths"), curve.lengths, sizes)
    elif isinstance(curve, Logit) and curve.slope:
        # A gentle slope can have its midpoint anywhere, but maturity's is a length that fish have.
        midpoint = -curve.intercept / curve.slope
        is_steep = abs(curve.intercept) > _STEEP_INTERCEPT
        if is_steep or (key[-1] in _MATURITY and midpoint > 0):
            for note in _points(key, (midpoint,), sizes):
                yield Fault(key, f"has a midpoint, -intercept / slope, that {note.problem}")


def _points(key: Key, lengths: tuple[float, ...], sizes: Sizes) -> Iterator[Fault]:
    """The lengths at which a rate turns should be lengths that fish have."""
    shortest = min(lengths)
    longest = max(lengths)
    if shortest == longest:
        said = f"is {shortest:.4g} {sizes.unit}"
    else:
        said = f"is {shortest:.4g} to {longest:.4g} {sizes.unit}"
    is_above = shortest > sizes.high or longest > _TABLE_REACH * sizes.high
    is_below = longest < sizes.low / _FAR
    is_maturity = any(step in _MATURITY for step in key)
    out_of_reach = _BEYOND * sizes.adults
    if is_above or is_below:
        yield Fault(key, f"{said}, outside {sizes.range}. {_CHECK_UNIT}")
    elif is_maturity and shortest > out_of_reach and sizes.largest <= out_of_reach:
        yield Fault(key, f"{said}, far beyond the asymptote of {sizes.adults:g}. {_CHECK_UNIT}")
    elif longest < min(sizes.smallest / 2, sizes.high / 10):
        problem = f"{said}, far below the length of any recruit or stocked fish. {_CHECK_UNIT}"
        yield Fault(key, problem)


def _falling(key: Key, curve: Curve, sizes: Sizes) -> Iterator[Fault]:
    name = str(key[-1])
    if key[0] not in ("life", "override") or name not in _RISING:
        return
    if name == "survival" and not (isinstance(curve, Logistic) and curve.slope > 0):
        return  # Survival can well fall. Only this form's sign is easily mistaken.
    z, ages = probe([curve], sizes.low, sizes.high)
    values = evaluate(curve, z, ages)
    first = values[0]
    last = values[-1]
    if last < first and not ages.any():
        fix = f"{_RISING[name]} usually rises with length."
        if isinstance(curve, Logistic):
            fix += " A logistic curve rises when its slope is negative."
        yield Fault(key, f"falls with length, from {first:.3g} to {last:.3g}. {fix}")
