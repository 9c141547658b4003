"""Notes on the ages of stocked fish, and on values for an age that no fish has."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ipmref.rates import States, grown
from ipmref.resolved import Epoch, selects
from ipmref.rules.ages import places_of, stockings, would_shrink
from ipmref.scenario.base import parts_of
from ipmref.scenario.controls import FROM_LENGTH, Stocking
from ipmref.scenario.curves import ByAge
from ipmref.scenario.faults import Fault, Key
from ipmref.scenario.growth import ByTemperature
from ipmref.scenario.stocking import typical_lengths
from ipmref.scenario.tables import Life

_ADULT_AGE = 3  # Fish of age 0 that are as long as this age are taken to be a slip.
# The steps of a season, in order, and the step in which each curve is read.
_STEPS = ("move", "survive", "spawn", "harvest", "release", "capture")
_STEP_OF = {"survival": "survive", "mortality": "survive", "harvest": "harvest"}
_STEP_OF |= dict.fromkeys(("spawning", "eggs", "after_spawning", "weight"), "spawn")
_STEP_OF |= dict.fromkeys(("move", "barrier", "disperse", "homing"), "move")
_STEP_OF |= {"capture": "capture"}


def age_notes(written: Epoch) -> Iterator[Fault]:
    if written.whole.plus_age is None:
        return
    for key, stocking in stockings(written):
        if stocking.age == FROM_LENGTH:
            yield Fault(key, _ages_taken(written, stocking))
        elif stocking.age == 0 and would_shrink(written, stocking):
            fix = f'Give their age, or age = "{FROM_LENGTH}".'
            yield Fault(key, f"has fish of age 0, which growth by age will shrink. {fix}")
        elif stocking.age == 0 and _look_adult(written, stocking):
            problem = f"has fish of age 0 that are longer than those of age {_ADULT_AGE}"
            yield Fault(key, f"{problem}, and some rates go by age. Give their age.")
    yield from _unmet_first_values(written)


def _ages_taken(written: Epoch, stocking: Stocking) -> str:
    places = places_of(written, stocking)
    if not any(written.age_key(node, stocking.group, season) for node, season in places):
        return "has fish of age 0, since their growth gives no length for an age. Give their age."
    some = stocking.model_copy(update={"count": stocking.count or 1000})
    ages = sorted({int(one.age) for place in places for one in written.by_age(some, *place)})  # type: ignore[arg-type]
    taken = f"age {ages[0]}" if len(ages) == 1 else f"ages {ages[0]} to {ages[-1]}"
    return f"has no age, so the growth curve gives its fish {taken}. To choose, give an age."


def _look_adult(written: Epoch, stocking: Stocking) -> bool:
    """Grow a mean recruit of the stocking's own node and group, and compare their lengths."""
    tables = written.tables
    node = (stocking.node or tables.nodes)[0]
    growing = [season.name for season in tables.season if "grow" in season.processes]
    lives = [written.life(node, stocking.group, season) for season in growing]
    recruits = [life.recruit_length for life in lives if life.recruit_length]
    by_age = any(isinstance(part, ByAge) for part in parts_of(tables)) or any(
        isinstance(life.growth, ByTemperature) or life.mature_by_age for life in lives
    )
    if not (by_age and recruits) or all(life.growth == "none" for life in lives):
        return False
    length = typical_lengths(stocking.model_copy(update={"length": recruits[0]}))
    for age, life in product(range(1, _ADULT_AGE), lives):
        length = grown(life, States(length, age))
    return bool(np.median(typical_lengths(stocking)) > length[0])


def _unmet_first_values(written: Epoch) -> Iterator[Fault]:
    """A list by age starts at 0, though a recruit is often 1 when it first meets the rate."""
    tables = written.tables
    starts_at_0 = any(one.age == 0 and one.count for one in written.initial())
    for key, curve, seasons in _curves_by_age(written):
        values = curve.values
        is_filler = len(values) == 1 or values[0] == values[1]
        is_filler |= values[0] == 0 and key[-1] not in ("survival", "after_spawning")
        step = _STEP_OF.get(str(key[-1] if key[0] in ("life", "override") else key[0]))
        if is_filler or _met_at_age_0(written, step, seasons):
            continue
        if not starts_at_0:
            effect = "has no effect"
        elif "spawn" in {process for season in tables.season for process in season.processes}:
            if key[-1] == "weight":
                continue  # Census 0 weighs the initial fish.
            effect = "acts on the initial fish alone"
        else:
            continue
        yield Fault(
            (*key, "values", 0),
            f"{effect}: it is the value for age 0, and recruits are of age 1 when they first meet "
            "this rate. Check that the list starts at age 0, and repeat age 1's value there.",
        )


def _curves_by_age(written: Epoch) -> Iterator[tuple[Key, ByAge, tuple[str, ...] | None]]:
    tables = written.tables
    for name in Life.model_fields:
        if isinstance(curve := getattr(tables.life, name), ByAge):
            yield ("life", name), curve, None
    for table in ("override", *(name for name in _STEP_OF if name in type(tables).model_fields)):
        for position, entry in enumerate(getattr(tables, table)):
            for name, curve in vars(entry).items():
                if isinstance(curve, ByAge):
                    yield (table, position, name), curve, entry.season


def _met_at_age_0(written: Epoch, step: str | None, seasons: tuple[str, ...] | None) -> bool:
    """Say whether a step comes after the year's first recruits, or first released fish of age 0.

    Without a step, it is maturation, which is read after the birthday.
    """
    tables = written.tables
    epochs = written.whole.epochs
    young = False
    for season in tables.season:
        for now in _STEPS:
            runs = now not in ("survive", "spawn") or now in season.processes
            if young and runs and now == step and selects(seasons, season.name):
                return True
            if now == "spawn":
                young |= runs
            if now == "release":
                young |= any(r.age == 0 for epoch in epochs for r in epoch.releases(season.name))
    return False


def youngest_to_meet(written: Epoch, step: str) -> int:
    """Return the youngest age at which any fish meets a step: 0 or 1."""
    starts_at_0 = any(one.age == 0 and one.count for one in written.initial())
    return 0 if starts_at_0 or _met_at_age_0(written, step, None) else 1
