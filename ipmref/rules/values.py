"""The rules for one value, given the scenario's names and its range of lengths.

The tables can be salvaged ones, as `spanning` describes.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ipmref.distributions import fixed, mass_within
from ipmref.resolved import resolve
from ipmref.resolved.names import formulas_in
from ipmref.rules.shared import unknown_names
from ipmref.scenario.base import Array, Patch, Raw
from ipmref.scenario.curves import AMOUNTS, CHANCES, Curve, Formula, PerWeight, evaluate
from ipmref.scenario.faults import Fault, Key
from ipmref.scenario.forms import Sample
from ipmref.scenario.growth import AtAge
from ipmref.scenario.laws import Law, names_in_law
from ipmref.scenario.probes import probe
from ipmref.scenario.tables import Tables, season_names

LEAST_MASS = 1e-6  # of a length distribution, within the range
ROUNDING = 1e-12  # by which a curve can pass its bounds


def value_faults(tables: Tables, key: Key, value: Raw) -> Iterator[Fault]:
    """Check a value by the rule that the last name of its key calls for."""
    *entry, name = key
    if value is None or isinstance(value, Patch | PerWeight | Formula):
        return  # Formulas have rules of their own.
    if name in ("node", "side", "origin", "to", "home"):
        if name == "origin":
            key = (*entry, "from")  # as it is written
        yield from unknown_names(key, value, resolve(tables).written.node_index, "node")
    elif name == "season":
        yield from unknown_names(key, value, season_names(tables), "season")
    elif name in ("distance", "stray_distance"):
        known = [distances.name for distances in tables.distance]
        yield from unknown_names(key, value, known, "distance")
    elif name in CHANCES:
        yield from _curve(tables, key, value, most=1, fix="Keep this probability between 0 and 1")
    elif name in AMOUNTS:
        yield from _curve(tables, key, value, most=1e30, fix="Keep it finite and not negative")
    elif name == "length" and isinstance(value, AtAge):
        yield from _in_range(tables, key, value.values)
    elif isinstance(value, Sample):
        yield from _in_range(tables, key, value.lengths + (value.upper or ()))
    elif name in ("length", "recruit_length") and not any(formulas_in(value)):
        yield from law_faults(tables, key, value)


def _curve(tables: Tables, key: Key, curve: Curve, most: float, fix: str) -> Iterator[Fault]:
    """A curve stays from 0 to `most`."""
    if isinstance(curve, float):
        if not 0 <= curve <= most:
            yield Fault(key, f"is {curve:.12g}. {fix}.")
        return
    length = tables.length
    z, age = probe([curve], length.min, length.max)
    values = evaluate(curve, z, age)
    excess = np.nan_to_num(np.maximum(-values, values - most), nan=np.inf)
    worst = int(excess.argmax())
    if excess[worst] > ROUNDING:
        yield Fault(
            key,
            f"is {values[worst]:.8g}{at_probe(tables, z, age, worst)}. "
            f"{fix} at every age, and at every length from {length.min:g} to {length.max:g}.",
        )


def _in_range(tables: Tables, key: Key, lengths: tuple[float, ...]) -> Iterator[Fault]:
    shortest = min(lengths)
    longest = max(lengths)
    if shortest < tables.length.min or longest > tables.length.max:
        problem = f"runs from {shortest:g} to {longest:g}, outside [length]. Check its unit."
        yield Fault(key, problem)


def law_faults(tables: Tables, key: Key, law: Law) -> Iterator[Fault]:
    """A law that is the same for all fish has some mass in the range."""
    low = tables.length.min
    high = tables.length.max
    if low < high and not names_in_law(law) and mass_within(fixed(law), low, high)[0] < LEAST_MASS:
        yield Fault(
            key,
            f"has no mass from {low:g} to {high:g} {_unit(tables)}. "
            "Check its unit, or widen [length].",
        )


def at_probe(tables: Tables, z: Array, age: NDArray[np.int64], place: int) -> str:
    """Return words such as " at 50 cm and age 2" for one point of a probe, naming what varies."""
    where = []
    if np.ptp(z):
        where.append(f"{z[place]:g} {_unit(tables)}")
    if age.any():
        where.append(f"age {age[place]}")
    if not where:
        return ""
    return " at " + " and ".join(where)


def _unit(tables: Tables) -> str:
    """A unit that could not be read hides no other fault."""
    return vars(tables.length).get("unit", "units")
