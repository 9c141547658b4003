"""Which scenarios' sequences of environments, and draws of parameters, can be projected together.

A number that differs between them is then a `BySequence`, and each rate that it bears on has a row for
each sequence. That serves every rate that multiplies the fish. It does not serve a law of length, whose
kernel would differ too, nor a condition, which decides whether a process is there at all.
"""

from collections.abc import Iterable

from ipmref.resolved import Resolved
from ipmref.resolved.names import formulas_of_rates, names_behind
from ipmref.scenario.controls import Stocking
from ipmref.scenario.edit import parse_key
from ipmref.scenario.faults import Key
from ipmref.scenario.laws import Law
from ipmref.scenario.tables import SidedMesh, Tables, stable_starts

_CAN_DIFFER = {
    "life": {
        "weight",
        "survival",
        "spawning",
        "eggs",
        "egg_survival",
        "mating_weight",
        "density",
        "maturation",
        "after_spawning",
        "capacity",
    },
    "mortality": {"rate"},
    "harvest": {"rate", "f", "selectivity", "cost"},
    "move": {"probability", "survival"},
    "disperse": {"probability", "survival"},
    "barrier": {"passage", "cost"},
    "capture": {"probability"},
    "survey": {"probability", "cost"},
    "release": {"count", "cost"},
    "initial": {"count"},
}


def weather_can_be_batched(resolved: Resolved) -> bool:
    return _can_differ(resolved, drawn=())


def draws_can_be_batched(resolved: Resolved) -> bool:
    """A draw can move a stable start or a mesh, and a [[change]] reads the scenario anew."""
    tables = resolved.tables
    if tables.change or stable_starts(tables) or isinstance(tables.mesh, SidedMesh):
        return False
    return _can_differ(resolved, [place for number in resolved.drawn for place in number.places])


def _can_differ(resolved: Resolved, drawn: Iterable[Key]) -> bool:
    for epoch in resolved.epochs:
        tables = epoch.tables
        if epoch.reads.surveys:
            return False
        keys = [*drawn, *(parse_key(vary.key) for vary in tables.environment.vary)]
        rates = _rates_that_differ(tables, keys, epoch.reads.totals)
        if not all(name in _CAN_DIFFER.get(table, ()) for table, name in rates):
            return False
        for table in ("initial", "release"):
            if (table, "count") in rates and not all(map(_is_one_lot, getattr(tables, table))):
                return False
    return True


def _rates_that_differ(
    tables: Tables, keys: Iterable[Key], totals: Iterable[str]
) -> set[tuple[str, str]]:
    """Return the table and name of each rate that has one of these numbers, or reads one."""
    rates = set()
    names = set(totals)
    for key in keys:
        if "parameters" in key[:3]:
            names.add(str(key[-1]))
        else:
            rates.add(_rate_at(key))
    if tables.environment.year_effects and tables.environment.resamples:
        names.update(tables.environment.year_effects.values)

    read_by = []
    for key, formula in formulas_of_rates(tables):
        read_by.append((_rate_at(key), names_behind(tables, [formula], into_totals=False)))
    rates.update(rate for rate, read in read_by if read & names)
    if ("life", "weight") in rates:
        rates.update(rate for rate, read in read_by if "weight" in read)
    return rates


def _rate_at(key: Key) -> tuple[str, str]:
    table, name, *_ = (step for step in key if isinstance(step, str))
    if table == "override":
        return "life", name
    return table, name


def _is_one_lot(entry: object) -> bool:
    """Whole fish are shared out among ages, or among measured lengths, by their number."""
    if not isinstance(entry, Stocking):
        return True
    return isinstance(entry.length, Law) and not isinstance(entry.age, tuple)
