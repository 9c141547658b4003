"""Notes on values that are valid, and more likely a slip than meant."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ipmref.resolved import Epoch
from ipmref.scenario.base import Patch, plain
from ipmref.scenario.capacity import Packing
from ipmref.scenario.curves import (
    CURVE_KEYS,
    Form,
    Logistic,
    Logit,
    PerWeight,
    Step,
    Table,
    evaluate,
    probe,
)
from ipmref.scenario.edit import located
from ipmref.scenario.faults import Fault, Key, key_text
from ipmref.scenario.forms import Normal
from ipmref.scenario.growth import AtAge
from ipmref.scenario.past import flattenings
from ipmref.scenario.stocking import typical_lengths
from ipmref.scenario.tables import CONTROLS, Life, Tables

CALENDAR = range(1900, 2200)  # Years that look like those of the calendar.
_MATURITY = ("spawning", "maturation")
_RISING = {"eggs": "Fecundity", "weight": "Weight", "survival": "Survival"} | dict.fromkeys(
    _MATURITY, "Maturity"
)
_FAR = 1.5  # times the top of the range
_BEYOND = 1.3  # times the asymptote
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


def slip_notes(written: Epoch) -> Iterator[Fault]:
    yield from _years(written.tables)
    yield from _flattening_changes(written.tables)
    sizes = _sizes(written)
    initial = [float(typical_lengths(stocking).max()) for stocking in written.tables.initial]
    if initial and sizes.recruits > 3 * max(initial):
        problem = f"is about {sizes.recruits:g} {sizes.unit}, far longer than the initial fish."
        yield Fault(("recruit_length",), f"{problem} {_CHECK_UNIT}")
    seen = set()
    epochs = [(year, written.whole.in_year(year)) for year, _ in written.whole.spans]
    for year, epoch in [(0, written), *epochs]:
        for key, value in _rates(epoch):
            for note in _of_rate(key, value, sizes):
                if note.key not in seen:
                    seen.add(note.key)
                    when = "" if epoch is written else f"from year {year}, by a change, "
                    yield Fault(note.key, when + note.problem)


def _years(tables: Tables) -> Iterator[Fault]:
    fix = "Years count from 0, not by the calendar."
    starts = []
    for table in (*CONTROLS, "change"):
        for position, entry in enumerate(getattr(tables, table)):
            starts.append(entry.first_year)
            last = entry.last_year or 0
            is_far = last > 10 * tables.years + 100 or (last in CALENDAR and last > tables.years)
            if is_far and entry.first_year < tables.years:
                advice = fix if last in CALENDAR else "Leave it out to mean every year."
                problem = f"is {last}, far beyond the run's {tables.years} years. {advice}"
                yield Fault((table, position, "last_year"), problem)
    is_round = tables.years % 100 == 0 and not any(year in CALENDAR for year in starts)
    if tables.years in CALENDAR and not is_round:
        yield Fault(("years",), f"is {tables.years}, so the run lasts that many years. {fix}")


def _flattening_changes(tables: Tables) -> Iterator[Fault]:
    """A change to 0 is left alone: it turns a curve off, whatever its shape."""
    raw = plain(tables) if tables.change else {}
    seen = set()
    for position, entry in enumerate(tables.change):
        if entry.value != 0 and entry.key not in seen:
            for note in flattenings(raw, {entry.key: entry.value}):
                seen.add(entry.key)
                problem = f"sets one number: {key_text(located(raw, entry.key)[0])} {note.problem}"
                yield Fault(("change", position), problem)


def _sizes(written: Epoch) -> Sizes:
    tables = written.tables
    laws = [life.recruit_length for life in written.lives("spawn") if life.recruit_length]
    recruits = [law.mean if isinstance(law, Normal) else law.median for law in laws]
    stocked = [float(np.median(typical_lengths(s))) for s in tables.initial + tables.release]
    stocked = [length for length in stocked if length <= tables.length.max]  # Others have a note.
    return Sizes(
        low=tables.length.min,
        high=tables.length.max,
        unit=tables.length.unit,
        smallest=min(recruits + stocked, default=0),
        largest=max(recruits + stocked, default=0),
        recruits=min(recruits, default=0),
        adults=max(
            (getattr(life.growth, "asymptote", np.inf) for life in written.lives("grow")),
            default=np.inf,
        ),
    )


def _rates(written: Epoch) -> Iterator[tuple[Key, Any]]:
    """Yield each rate under its key. A partial table gives the whole rate that it makes."""
    tables = written.tables
    for name in Life.model_fields:
        yield ("life", name), getattr(tables.life, name)
    for position, override in enumerate(tables.override):
        node = (override.node or tables.nodes)[0]
        group = (override.group or written.groups)[0]
        season = override.season[0] if override.season else tables.season[0].name
        for name in Life.model_fields:
            value = getattr(override, name)
            if isinstance(value, Patch):
                value = written.rate(node, group, season, name)
            yield ("override", position, name), value
    for table in CONTROLS:
        for position, entry in enumerate(getattr(tables, table)):
            for name in CURVE_KEYS:
                yield (table, position, name), getattr(entry, name, None)


def _of_rate(key: Key, value: Any, sizes: Sizes) -> Iterator[Fault]:
    if key[-1] == "growth" and getattr(value, "sd", 0) > (sizes.high - sizes.low) / 4:
        yield Fault(
            (*key, "sd"), f"is {value.sd:g} {sizes.unit}, much of {sizes.range}. {_CHECK_UNIT}"
        )
    if hasattr(value, "asymptote"):
        yield from _greatest_length((*key, "asymptote"), value.asymptote, sizes)
    elif isinstance(value, AtAge):
        yield from _greatest_length((*key, "values"), max(value.values), sizes)
    elif isinstance(value, Packing):
        yield from _points((*key, "lengths"), value.lengths, sizes)
    elif isinstance(value, Form) and not isinstance(value, PerWeight):
        yield from _turning_point(key, value, sizes)
        yield from _falling(key, value, sizes)


def _greatest_length(key: Key, length: float, sizes: Sizes) -> Iterator[Fault]:
    said = f"takes fish toward {length:g} {sizes.unit}"
    if length > _FAR * sizes.high or length < sizes.low:
        yield Fault(key, f"{said}, far outside {sizes.range}. {_CHECK_UNIT}")
    elif length < max(sizes.recruits, sizes.largest / (_BEYOND if length == sizes.adults else 3)):
        yield Fault(key, f"{said}, so the recruits or the stocked fish shrink. {_CHECK_UNIT}")


def _turning_point(key: Key, curve: Any, sizes: Sizes) -> Iterator[Fault]:
    if isinstance(curve, Logistic):
        yield from _points((*key, "midpoint"), (curve.midpoint,), sizes)
    elif isinstance(curve, Step):
        yield from _points((*key, "threshold"), (curve.threshold,), sizes)
    elif isinstance(curve, Table):
        yield from _points((*key, "lengths"), curve.lengths, sizes)
    elif isinstance(curve, Logit) and curve.slope:
        # A gentle slope can have its midpoint anywhere, but maturity's is a length that fish have.
        midpoint = -curve.intercept / curve.slope
        is_steep = abs(curve.intercept) > 5
        if is_steep or (key[-1] in _MATURITY and midpoint > 0):
            for note in _points(key, (midpoint,), sizes):
                yield Fault(key, f"has a midpoint, -intercept / slope, that {note.problem}")


def _points(key: Key, lengths: tuple[float, ...], sizes: Sizes) -> Iterator[Fault]:
    shortest = min(lengths)
    longest = max(lengths)
    span = f"{shortest:.4g}" if shortest == longest else f"{shortest:.4g} to {longest:.4g}"
    said = f"is {span} {sizes.unit}"
    reach = sizes.high * (1 if shortest == longest else 5)
    if shortest > sizes.high or longest > reach or longest < sizes.low / _FAR:
        yield Fault(key, f"{said}, outside {sizes.range}. {_CHECK_UNIT}")
    elif set(key) & set(_MATURITY) and shortest > _BEYOND * sizes.adults >= sizes.largest:
        yield Fault(key, f"{said}, far beyond the asymptote of {sizes.adults:g}. {_CHECK_UNIT}")
    elif longest < min(sizes.smallest / 2, sizes.high / 10):
        yield Fault(
            key, f"{said}, far below the length of any recruit or stocked fish. {_CHECK_UNIT}"
        )


def _falling(key: Key, curve: Any, sizes: Sizes) -> Iterator[Fault]:
    if key[0] not in ("life", "override") or key[-1] not in _RISING:
        return
    if key[-1] == "survival" and not (isinstance(curve, Logistic) and curve.slope > 0):
        return  # Survival can well fall. Only this form's sign is easily mistaken.
    z, ages = probe([curve], sizes.low, sizes.high)
    first, last = evaluate(curve, z, ages)[[0, -1]]
    if last < first and not ages.any():
        fix = f"{_RISING[str(key[-1])]} usually rises with length."
        if isinstance(curve, Logistic):
            fix += " A logistic curve rises when its slope is negative."
        yield Fault(key, f"falls with length, from {first:.3g} to {last:.3g}. {fix}")
