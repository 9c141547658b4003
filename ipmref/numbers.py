"""The number at a key of a valid scenario, with the type that the schema gives it."""

from typing import Any

from ipmref.resolved import resolve
from ipmref.scenario.base import plain
from ipmref.scenario.edit import is_number, located, names_a_curve, parse_key, spelled_out
from ipmref.scenario.faults import Fault, Key, ScenarioError, key_text
from ipmref.scenario.tables import Tables


def number_at(tables: Tables, text: str) -> float:
    """Return the number at a key, as an int if the key takes only whole numbers."""
    raw = plain(tables)
    key, value = located(raw, text)
    if len(several := spelled_out(raw, text, 1)) > 1:
        numbers = [located(raw, one)[1] for one in several]
        if key[-1] == "count":
            return sum(numbers)
        scales = {1.0 if number is None else number for number in numbers}
        if len(scales) == 1:
            return scales.pop()
    if value is None and key[-1] == "scale" and _has_curve(raw, key[:-1]):
        return 1.0
    if not is_number(value):
        fix = "Name one, such as life.survival.max or release[0].count."
        if names_a_curve(key) and value is not None:
            fix = f"To scale the whole curve, name {key_text(key)}.scale."
        raise ScenarioError([Fault(key, f"is not a number in the scenario. {fix}")], "The request")
    return int(value) if takes_whole_numbers(tables, key) else float(value)


def _has_curve(raw: dict[str, Any], key: Key) -> bool:
    if not key or not names_a_curve(key):
        return False
    inherited = key[0] == "override" and key[2] in raw["life"]
    return inherited or located(raw, key_text(key))[1] is not None


def takes_whole_numbers(tables: Tables, key: Key) -> bool:
    """Validation gives a number its type, but for those in a partial table or a change's value."""
    if key[0] == "override" and len(key) > 3:
        return False  # No parameter of a form is a whole number.
    if key[0] == "change" and key[2:3] == ("value",):
        entry = tables.change[int(key[1])]
        alone = tables.model_copy(update={"change": (entry,)})
        changed = resolve(alone).in_year(entry.first_year).tables
        target = located(plain(changed), key_text((*parse_key(entry.key), *key[3:])))[0]
        return takes_whole_numbers(changed, target)
    return type(located(plain(tables), key_text(key))[1]) is int
