"""Notes on the ages of stocked fish, and on values for an age that no fish has."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ipmref.processes.growth import grown
from ipmref.processes.states import States
from ipmref.resolved import Epoch, Resolved, selects
from ipmref.resolved.comparisons import comparisons_of
from ipmref.rules.ages import places_of, stockings, would_shrink
from ipmref.scenario.base import Part, parts_of
from ipmref.scenario.controls import FROM_LENGTH, Stocking
from ipmref.scenario.curves import ByAge
from ipmref.scenario.faults import Fault, Key
from ipmref.scenario.growth import AtAge, ByTemperature
from ipmref.scenario.laws import Law, names_in_law
from ipmref.scenario.stocking import typical_lengths
from ipmref.scenario.tables import Tables, season_names
from ipmref.scenario.trees import OF_A_FISH

_ADULT_AGE = 3  # Fish of age 0 that are as long as this age are taken to be a slip.
_SOME_FISH = 1000  # stand in for a count of 0, which would show no ages
# The steps of a season, in order.
_STEPS = ("move", "survive", "spawn", "harvest", "release", "capture")
# The step in which a curve is read: by its key in [life], or by its table of controls.
_STEP_OF_RATE = {
    "survival": "survive",
    "spawning": "spawn",
    "eggs": "spawn",
    "egg_survival": "spawn",
    "mating_weight": "spawn",
    "after_spawning": "spawn",
    "weight": "spawn",
}
_STEP_OF_CONTROL = {
    "mortality": "survive",
    "harvest": "harvest",
    "move": "move",
    "barrier": "move",
    "disperse": "move",
    "homing": "move",
    "capture": "capture",
    "survey": "capture",
}


class _CurveByAge(NamedTuple):
    key: Key
    values: tuple[float, ...]
    step: str | None  # None for maturation, which is read after the birthday
    seasons: tuple[str, ...] | None


def age_notes(resolved: Resolved) -> Iterator[Fault]:
    if resolved.plus_age is None:
        return
    written = resolved.written
    for key, stocking in stockings(resolved.tables):
        if stocking.age == FROM_LENGTH:
            yield Fault(key, _ages_taken(written, stocking))
        elif stocking.age == 0 and would_shrink(written, stocking):
            fix = f'Give their age, or age = "{FROM_LENGTH}".'
            yield Fault(key, f"has fish of age 0, which growth by age will shrink. {fix}")
        elif stocking.age == 0 and _look_adult(written, stocking):
            problem = f"has fish of age 0 that are longer than those of age {_ADULT_AGE}"
            yield Fault(key, f"{problem}, and some rates go by age. Give their age.")
    yield from _lengths_never_reached(resolved)
    yield from _unmet_first_values(resolved)
    yield from _tests_of_age(resolved)


def _lengths_never_reached(resolved: Resolved) -> Iterator[Fault]:
    """A fish of the plus age grows to the length of the next age, and to no later one."""
    last_used = (resolved.plus_age or 0) + 1
    for life in resolved.lives("grow"):
        if isinstance(life.growth, AtAge) and len(set(life.growth.values[last_used:])) > 1:
            oldest = len(life.growth.values) - 1
            yield Fault(
                ("plus_age",),
                f"is {resolved.plus_age}, so no fish grows to the lengths that at_age gives after age "
                f"{last_used}. Give {oldest}, or leave it out.",
            )
            return


def _ages_taken(written: Epoch, stocking: Stocking) -> str:
    places = places_of(written, stocking)
    if not any(written.age_key(node, stocking.group, season) for node, season in places):
        return "has fish of age 0, since their growth gives no length for an age. Give their age."
    some = stocking.model_copy(update={"count": stocking.count or _SOME_FISH})
    ages = set()
    for node, season in places:
        ages |= {one.age for one in written.by_age(some, node, season)}
    if len(ages) == 1:
        taken = f"age {min(ages)}"
    else:
        taken = f"ages {min(ages)} to {max(ages)}"
    if isinstance(stocking.length, Law) and "year" in names_in_law(stocking.length):
        taken += ", by the lengths that its formula has in the first year of the run"
    return f"has no age, so the growth curve gives its fish {taken}. To choose, give an age."


def _look_adult(written: Epoch, stocking: Stocking) -> bool:
    """Grow a mean recruit of the stocking's own node and group, and compare their lengths."""
    tables = written.tables
    node = (stocking.node or tables.nodes)[0]
    lives = [written.life(node, stocking.group, season) for season in season_names(tables, "grow")]
    recruits = [life.recruit_length for life in lives if life.recruit_length]
    by_age = (
        any(isinstance(part, ByAge) for part in parts_of(tables))
        or any(isinstance(life.growth, ByTemperature) for life in lives)
        or any(life.mature_by_age for life in lives)
    )
    if any(names_in_law(life.growth_law) - OF_A_FISH for life in lives):
        return False  # Growth depends on the year or on totals.
    by_age = by_age or "age" in written.reads.names
    if not (by_age and recruits) or all(life.growth == "none" for life in lives):
        return False
    length = typical_lengths(stocking.model_copy(update={"length": recruits[0]}))
    for age, life in product(range(1, _ADULT_AGE), lives):
        length = grown(life, States(length, age))
    return bool(np.median(typical_lengths(stocking)) > length[0])


def _unmet_first_values(resolved: Resolved) -> Iterator[Fault]:
    """A list by age starts at 0, though a recruit is often 1 when it first meets the rate."""
    tables = resolved.tables
    starts_at_0 = _starts_with_age_0(resolved.written)
    if starts_at_0 and not season_names(tables, "spawn"):
        return  # There are no recruits.
    for curve in _curves_by_age(tables):
        if _first_is_filler(curve) or _met_at_age_0(resolved, curve.step, curve.seasons):
            continue
        if not starts_at_0:
            effect = "has no effect"
        elif curve.key[-1] == "weight":
            continue  # Census 0 weighs the initial fish.
        else:
            effect = "acts on the initial fish alone"
        yield Fault(
            (*curve.key, "values", 0),
            f"{effect}: it is the value for age 0, and recruits are of age 1 when they first meet "
            "this rate. Check that the list starts at age 0, and repeat age 1's value there.",
        )


def _tests_of_age(resolved: Resolved) -> Iterator[Fault]:
    for comparison in comparisons_of(resolved.written, "age"):
        at_0, *later = comparison.holds(np.arange((resolved.plus_age or 0) + 1))
        key = comparison.key
        if comparison.tree.name == "equal" and comparison.threshold == resolved.plus_age:
            problem = "tests for plus_age, which holds for all older fish too. Raise it, or use >=."
            yield Fault(key, problem)
        step = _STEP_OF_CONTROL.get(str(key[0])) or _STEP_OF_RATE.get(str(key[-1]))
        if step and later and at_0 not in later and not _met_at_age_0(resolved, step, None):
            effect = "has no effect"
            if _starts_with_age_0(resolved.written):
                effect = "acts on the initial fish alone"
            yield Fault(
                key,
                f"has a test that sets age 0 apart. It {effect}, since recruits are of age 1 when "
                "they first meet this rate.",
            )


def _starts_with_age_0(epoch: Epoch) -> bool:
    return any(stocking.age == 0 and stocking.count for stocking in epoch.initial())


def _first_is_filler(curve: _CurveByAge) -> bool:
    """Say whether the value for age 0 looks as if it only holds the place."""
    values = curve.values
    if len(values) == 1 or values[0] == values[1]:
        return True
    return values[0] == 0 and curve.key[-1] not in ("survival", "after_spawning")


def _curves_by_age(tables: Tables) -> Iterator[_CurveByAge]:
    for name, values in _values_by_age(tables.life):
        yield _CurveByAge(("life", name), values, _STEP_OF_RATE.get(name), seasons=None)
    for position, override in enumerate(tables.override):
        for name, values in _values_by_age(override):
            key = ("override", position, name)
            yield _CurveByAge(key, values, _STEP_OF_RATE.get(name), override.season)
    for table, step in _STEP_OF_CONTROL.items():
        for position, control in enumerate(getattr(tables, table)):
            for name, values in _values_by_age(control):
                yield _CurveByAge((table, position, name), values, step, control.season)


def _values_by_age(part: Part) -> Iterator[tuple[str, tuple[float, ...]]]:
    for name, curve in vars(part).items():
        if isinstance(curve, ByAge):
            yield name, curve.values


def _met_at_age_0(resolved: Resolved, step: str | None, seasons: tuple[str, ...] | None) -> bool:
    """Say whether a step comes after the year's first recruits, or first released fish of age 0."""
    has_young = False
    for season, now in product(resolved.tables.season, _STEPS):
        if now in ("survive", "spawn") and now not in season.processes:
            continue
        if has_young and now == step and selects(seasons, season.name):
            return True
        if now == "spawn" or (now == "release" and _releases_age_0(resolved, season.name)):
            has_young = True
    return False


def _releases_age_0(resolved: Resolved, season: str) -> bool:
    ages = []
    for epoch in resolved.epochs:
        ages += [release.age for release in epoch.releases(season)]
    return 0 in ages


def youngest_to_meet(written: Epoch, step: str) -> int:
    """Return the youngest age at which any fish meets a step: 0 or 1."""
    if _starts_with_age_0(written) or _met_at_age_0(written.whole, step, seasons=None):
        return 0
    return 1
