"""The number at a key of a valid scenario, with the type that the schema gives it."""

from ipmref.resolved import resolve
from ipmref.scenario.base import RawTable, plain
from ipmref.scenario.edit import (
    full_key_in,
    is_number,
    located,
    names_a_curve,
    parse_key,
    spelled_out,
    value_at,
)
from ipmref.scenario.faults import Fault, Key, ScenarioError, key_text
from ipmref.scenario.tables import Tables


def number_at(tables: Tables, text: str) -> float:
    """Return the number at a key, as an int if the key takes only whole numbers."""
    raw = plain(tables)
    key, value = located(raw, text)
    several = spelled_out(raw, text, 1)
    if len(several) > 1:
        numbers = [value_at(raw, one) for one in several]
        if key[-1] == "count":
            return sum(numbers)
        scales = {_scale_or_1(number) for number in numbers}
        if len(scales) == 1:
            return scales.pop()
    if value is None and key[-1] == "scale" and _has_curve(raw, key[:-1]):
        return 1.0
    if not is_number(value):
        fix = "Name one, such as life.survival.max or release[0].count."
        if names_a_curve(key) and value is not None:
            fix = f"To scale the whole curve, name {key_text(key)}.scale."
        elif isinstance(value, str) or (key[-1] == "scale" and value is None):
            fix += " For a number in a formula, give it a name in [parameters]."
        raise ScenarioError([Fault(key, f"is not a number in the scenario. {fix}")], "The request")
    if takes_whole_numbers(tables, key):
        return int(value)
    return float(value)


def _scale_or_1(scale: float | None) -> float:
    """A scale of 1 is not written."""
    return 1.0 if scale is None else scale


def _has_curve(raw: RawTable, key: Key) -> bool:
    if not key or not names_a_curve(key):
        return False
    inherited = key[0] == "override" and key[-1] in raw["life"]
    return inherited or value_at(raw, key_text(key)) is not None


def takes_whole_numbers(tables: Tables, key: Key) -> bool:
    """Validation gives a number its type, but for those in a partial table or a change's value."""
    match key:
        case ("override", _position, _rate, _parameter, *_):
            return False  # No parameter of a form is a whole number.
        case ("change", int(position), "value", *within):
            # Make the change, and ask the key that it lands on.
            entry = tables.change[position]
            alone = tables.model_copy(update={"change": (entry,)})
            changed = resolve(alone).in_year(entry.first_year).tables
            target = key_text((*parse_key(entry.key), *within))
            return takes_whole_numbers(changed, full_key_in(plain(changed), target))
    return type(value_at(plain(tables), key_text(key))) is int
