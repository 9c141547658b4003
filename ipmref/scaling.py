"""The same system at another size."""

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple, TypeVar

import numpy as np

from ipmref.model import Model
from ipmref.resolved import DrawnNumber, resolve
from ipmref.scenario.base import Raw, RawTable
from ipmref.scenario.controls import Release, Stocking
from ipmref.scenario.curves import Formula
from ipmref.scenario.edit import MOST_FISH, parse_key
from ipmref.scenario.faults import Key
from ipmref.scenario.rounding import Kind, whole_fish
from ipmref.scenario.tables import stable_starts, stockings_by_key

M = TypeVar("M", bound=Model)


class _Scaling(NamedTuple):
    """A number is multiplied by factor^power, and held within what the schema accepts."""

    power: int
    least: float
    most: float


# By the last two names of a number's key.
_SCALINGS: dict[tuple[str, ...], _Scaling] = {
    ("density", "b"): _Scaling(power=-1, least=0.0, most=1e30),
    ("mate_finding", "b"): _Scaling(power=-1, least=0.0, most=1e30),
    ("mate_finding", "half"): _Scaling(power=1, least=1e-6, most=1e9),
    ("capacity", "k"): _Scaling(power=1, least=0.0, most=MOST_FISH),
    ("initial", "count"): _Scaling(power=1, least=0.0, most=MOST_FISH),
    ("release", "count"): _Scaling(power=1, least=0.0, most=MOST_FISH),
    ("quota", "fish"): _Scaling(power=1, least=0.0, most=1e30),
    ("quota", "biomass"): _Scaling(power=1, least=0.0, most=1e30),
    ("count", "scale"): _Scaling(power=1, least=0.0, most=1e30),
}


def scaled(model: M, factor: float) -> M:
    """Return the model with its counts and capacities multiplied, and crowding divided.

    A formula sees totals for each unit of the new size.

    Its IPM is the model's own times the factor, but for rounding counts to whole fish.
    """
    raw = model.to_dict()
    if resolve(model).reads_stock:
        raw["area"] = model.area * factor
    for table in ("life", "override", "harvest"):
        raw[table] = _scaled(raw[table], (table,), factor)
    _scale_stockings(raw, model, factor)
    for position, start in stable_starts(model).items():
        if start.count:
            raw["initial"][position]["count"] = round(min(start.count * factor, MOST_FISH))
    for entry in raw["change"]:
        key = parse_key(entry["key"])
        if key[0] == "environment":  # An sd scales as the number that it is of.
            vary = model.environment.vary[key[2] if isinstance(key[2], int) else 0]
            entry["value"] = _scaled(entry["value"], parse_key(vary.key), factor, whole=False)
        else:
            entry["value"] = _scaled(entry["value"], key, factor)
    for vary in raw["environment"]["vary"]:
        if "sd" in vary:
            vary["sd"] = _scaled(vary["sd"], parse_key(vary["key"]), factor, whole=False)
    for number in resolve(model).drawn:
        _scale_draws(raw["uncertain"][number.entry], number, factor, model)
    return type(model)(**raw)


def _scale_draws(entry: RawTable, number: DrawnNumber, factor: float, model: Model) -> None:
    key = number.places[0]
    if key[0] == "change":
        key = parse_key(model.change[int(key[1])].key)
    scaling = _SCALINGS.get(tuple(step for step in key if isinstance(step, str))[-2:])
    if scaling is None:
        return
    multiple = factor**scaling.power
    if "values" in entry:
        column = np.array(entry["values"][number.written]) * multiple
        entry["values"][number.written] = column.clip(scaling.least, scaling.most).tolist()
        return
    law = entry["distribution"]
    for name in law.keys() - {"form"}:
        law[name] *= multiple


def _scale_stockings(raw: RawTable, model: Model, factor: float) -> None:
    """Round the entries that act together as one, since a table of fish makes many small ones."""
    stockings = stockings_by_key(model)
    entries = {key: raw[str(key[0])][key[1]] for key in stockings}
    together = defaultdict(list)
    for key, stocking in stockings.items():
        if isinstance(stocking.count, Formula):
            entries[key]["count"] = _scaled_formula(entries[key]["count"], factor)
        else:
            together[_timing(stocking)].append(key)
    for keys in together.values():
        members = [stockings[key] for key in keys]
        kinds = [Kind(member.node, member.group, member.age) for member in members]
        counts = [member.written_count for member in members]
        total = round(min(sum(counts) * factor, MOST_FISH))
        for key, count in zip(keys, whole_fish(kinds, counts, total), strict=True):
            entries[key]["count"] = count


def _scaled_formula(written: str | RawTable, factor: float) -> RawTable:
    if isinstance(written, str):
        written = {"form": "formula", "text": written}
    return written | {"scale": written.get("scale", 1) * factor}


def _timing(stocking: Stocking) -> Hashable:
    if isinstance(stocking, Release):
        return stocking.first_year, stocking.last_year, stocking.season
    return "initial"


def _scaled(value: Raw, key: Key, factor: float, *, whole: bool = True) -> Raw:
    """Return the value of a key at the new size. With `whole`, a count is rounded."""
    names = tuple(step for step in key if isinstance(step, str))
    if names[-2:] in _SCALINGS and isinstance(value, str | dict):
        return _scaled_formula(value, factor)
    if isinstance(value, dict):
        return {name: _scaled(item, (*key, name), factor) for name, item in value.items()}
    if isinstance(value, list):
        return [_scaled(item, key, factor) for item in value]
    scaling = _SCALINGS.get(names[-2:])
    if scaling is None:
        return value
    value = min(value * factor**scaling.power, scaling.most)
    if key[-1] == "count" and whole:
        return round(value)
    return max(value, scaling.least)
