"""The rules of [[uncertain]]."""

from collections.abc import Iterator

from ipmref.resolved import Epoch
from ipmref.resolved.drawn import DrawnNumber, drawn_number, places_of, without_draws
from ipmref.rules.environment import CANNOT_VARY
from ipmref.scenario.base import RawTable, nearest
from ipmref.scenario.controls import FROM_LENGTH
from ipmref.scenario.edit import value_at
from ipmref.scenario.faults import Fault, Key, key_text
from ipmref.scenario.forms import Sample
from ipmref.scenario.growth import AtAge, VonBertalanffyAge
from ipmref.scenario.tables import stocked_at_start, stockings_by_key
from ipmref.scenario.uncertain import UniformDraw

_LEAST_IN_RANGE = 0.5  # of a law. With less, its unit or its key is likely to be a slip.
_LEAST_MASS = 1e-6  # between a law's own min and max
_BY_PARAMETER = "Write it as a formula of a parameter, and draw that."


def uncertain_conflicts(written: Epoch) -> Iterator[Fault]:
    if not written.tables.uncertain:
        return
    raw = without_draws(written.tables)
    taken: list[Key] = []
    for position, entry in enumerate(written.tables.uncertain):
        key = ("uncertain", position)
        for text in entry.keys:
            try:
                number = drawn_number(written, raw, position, text)
            except LookupError:
                yield Fault(key, f'draws "{text}", which {_why_not(written, raw, text)}')
                continue

            problems = [*_beyond_the_engine(written, raw, number), *_out_of_range(number)]
            if not set(taken).isdisjoint(number.places):
                problems.append("which is drawn twice. Keep one.")
            taken += number.places
            for problem in problems:
                yield Fault(key, f"draws {number.name}, {problem}")


def _why_not(written: Epoch, raw: RawTable, text: str) -> str:
    tables = written.tables
    table, *path = places_of(raw, text)[0]
    value = value_at(raw, text)
    if table == "environment":
        return (
            "belongs to the environment. Vary a parameter with sd = 1, multiply it in a formula by "
            "a second one, and draw that."
        )
    if text in tables.parameters:
        return f'is not a key. Write "parameters.{text}".'
    if table == "parameters" and value is None:
        guess = nearest(".".join(map(str, path)), tables.parameters)
        if guess:
            return f'is not in [parameters]. Did you mean "parameters.{guess}"?'
        return "is not in [parameters]. Give its best estimate there."
    if isinstance(value, dict):
        numbers = [name for name, inner in value.items() if type(inner) in (int, float)]
        return f"is a table. Name one of its numbers, such as {text}.{(numbers or ['scale'])[0]}."
    if isinstance(value, str):
        return "is not a number. If it is a formula, draw one of its parameters."
    return (
        "is not a number of a rate, a control or the initial fish that this scenario has. Name one, "
        "such as life.survival.max, parameters.NAME or harvest[0].f."
    )


def _beyond_the_engine(written: Epoch, raw: RawTable, number: DrawnNumber) -> Iterator[str]:
    """Some numbers are worked into a run's plan, which is made once for all the replicates."""
    tables = written.tables
    places = number.places
    table, position, *_ = places[0]
    if table == "change":
        places = places_of(raw, tables.change[int(position)].key)
    place = places[0]

    stockings = (*stocked_at_start(tables).values(), *written.whole.in_effect("release"))
    ages_by_growth = any(stocking.age == FROM_LENGTH for stocking in stockings)
    grows_by_age = any(
        isinstance(life.growth, AtAge | VonBertalanffyAge) for life in written.whole.lives()
    )
    if "growth" in place and ages_by_growth and grows_by_age:
        yield "and stocked fish take their ages from that curve. Give them an age."
    elif place[0] in ("disperse", "homing") and place[2] in CANNOT_VARY:
        yield "which holds for all the replicates. Compare its values with `sweep`."
    elif place[-1] == "female_fraction" and value_at(raw, key_text(place)) in (0, 1):
        yield "which is written as 0 or 1. Write its best estimate, between them."
    elif stocking := stockings_by_key(tables).get(place[:2]):
        is_split = isinstance(stocking.length, Sample) or isinstance(stocking.age, tuple)
        if place[2] == "count" and place[-1] != "scale" and is_split:
            yield f"which is split among lengths or ages. {_BY_PARAMETER}"
        elif place[2] == "length" and isinstance(stocking.length, Sample | AtAge):
            yield "and only a law's numbers can be drawn there. Give the length as a law."
        elif place[2] == "length" and stocking.age == FROM_LENGTH and grows_by_age:
            yield "and those fish take their age from their length. Give them an age."
        elif place[2] == "age":
            yield "and an age cannot be drawn. Compare ages with `sweep`."


def _out_of_range(number: DrawnNumber) -> Iterator[str]:
    source = number.source
    allowed = range_words(number)
    if isinstance(source, tuple):
        for row, value in enumerate(source):
            if not number.low <= value <= number.high:
                yield f"whose draw {row + 1:,} is {value:g}. It must be {allowed}. Check its scale."
                return
    elif isinstance(source, UniformDraw):
        if source.mass(number.low, number.high) < 1 - _LEAST_MASS:
            yield f"from {source.min:g} to {source.max:g}. It must be {allowed}. Narrow the law."
    elif source.mass() < _LEAST_MASS:
        yield "whose law has no mass between its min and max. Check them."
    elif source.mass(number.low, number.high) < _LEAST_IN_RANGE * source.mass():
        yield f"which must be {allowed}, and most of its law is not. Check its mean and sd."


def range_words(number: DrawnNumber) -> str:
    if number.high >= 1e9:
        return f"{number.low:g} or more"
    if 0 < number.low < number.high < 1:
        return "above 0 and below 1"
    return f"from {number.low:g} to {number.high:g}"
