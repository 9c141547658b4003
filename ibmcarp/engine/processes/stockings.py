"""The fish that a season stocks, as `release` and the steps that follow it read them. It has no step of its own."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ibmcarp.engine.core.curves import Curve
from ibmcarp.engine.core.fish import (
    AGE_BITS,
    HOME_SHIFT,
    MATURE,
    POPULATION,
    STOCKED,
    Origin,
    Population,
)
from ibmcarp.engine.core.jit import inlined
from ibmcarp.engine.core.laws import Law, planned_law
from ibmcarp.engine.core.records import NONE, IntegerVector, Record, Vector
from ibmcarp.engine.core.slots import ArraySlot
from ibmcarp.engine.core.steps import Setting, Years
from ibmcarp.engine.processes import stable
from ipmref import scenario
from ipmref.resolved import is_wild

MOST_RELEASED = 1e15
_OPENING = Years(first=-1, last=-1)
_NO_LAW = scenario.Normal(mean=0, sd=1)  # for a sample


class Sample(Record):
    """Fish that are spread evenly over each of its bins."""

    lows: Vector
    highs: Vector
    counts: IntegerVector  # in each bin, if the stocking's count is a number
    running_shares: Vector  # or else the share of the fish in each bin and those before it


_NO_SAMPLE = Sample(
    lows=np.zeros(0), highs=np.zeros(0), counts=np.zeros(0, np.int64), running_shares=np.zeros(0)
)
COUNTS = ArraySlot("release_counts", np.int64, 1)  # [stocking]: what each formula came to


class Stocking(Record):
    """Fish of one shoal and age."""

    number: int  # among all the epoch's stockings. It names this one's streams.
    shoal: int
    origin: Origin
    years: Years
    count: float  # The weather can make it a fraction, which is rounded.
    count_formulas: Sequence[Curve]  # one, in place of that, or none
    law: Law
    sample: Sample  # in place of that, if it has any bins
    age: int
    traits: int
    cost: float  # of each fish
    at_random: bool
    stable_part: int = NONE  # for a stable start, which then gives the count and the lengths

    @property
    def count_now(self) -> int:
        if not self.years.under_way:
            return 0
        if len(self.count_formulas) or self.stable_part != NONE:
            return int(COUNTS.of(self)[self.number])
        multiple = POPULATION.only(self).release_multiple
        return multiple * int(np.rint(min(self.count, MOST_RELEASED)))


@inlined
def rewind(population: Population) -> None:
    for shoal in population.shoals:
        shoal.next_place = shoal.first_newcomer


@inlined
def next_stocked(population: Population, stocking: Stocking) -> slice:
    """After `rewind`, return where each of the season's stockings lies, when called for each in turn."""
    shoal = population.shoals[stocking.shoal]
    first = shoal.next_place
    shoal.next_place += stocking.count_now
    return slice(first, shoal.next_place)


def stocks_fish(setting: Setting) -> bool:
    return setting.is_opening or setting.has_any(setting.tables.release)


def stockings_of(setting: Setting) -> list[Stocking]:
    """Return the initial fish in the opening, and else the season's releases."""
    return setting.once((setting, "stockings"), lambda: _stockings(setting))


def as_written(setting: Setting) -> Sequence[scenario.Stocking]:
    """Return the entries behind the first of `stockings_of`. A stable start's follow them."""
    epoch = setting.epoch
    if setting.is_opening:
        return setting.once((epoch, "initial"), epoch.initial)
    return setting.once((epoch, setting.season), partial(epoch.releases, setting.season.name))


def _stockings(setting: Setting) -> list[Stocking]:
    epoch = setting.epoch
    written = as_written(setting)
    stable_parts = setting.once((epoch, "stable"), partial(stable.parts_of, epoch))
    first_number = 0
    if not setting.is_opening:
        first_number = len(as_written(replace(setting, is_opening=True))) + len(stable_parts)
        seasons = setting.tables.season
        for season in seasons[: seasons.index(setting.season)]:
            first_number += len(as_written(replace(setting, season=season)))
    found = [_stocking(setting, one, number) for number, one in enumerate(written, first_number)]
    if setting.is_opening:
        numbered = enumerate(stable_parts, len(written))
        found += [_stable_stocking(setting, part, number) for number, part in numbered]
    return found


def _stable_stocking(setting: Setting, part: stable.Part, number: int) -> Stocking:
    empty = scenario.Stocking.model_construct(
        node=(part.node,), group=part.group, count=0, length=_NO_LAW, age=part.age
    )
    stocking = _stocking(setting, empty, number)
    return replace(stocking, stable_part=part.place, traits=stocking.traits | MATURE * part.mature)


def _stocking(setting: Setting, written: scenario.Stocking, number: int) -> Stocking:
    node = setting.epoch.node_of(written)
    cost = 0.0
    if isinstance(written, scenario.Release):
        origin = Origin.released
        years = setting.years(written, setting.tables.nodes[node])
        if written.cost is not None:
            cost = written.cost
    else:
        origin = Origin.initial
        years = _OPENING

    count_formulas = []
    if isinstance(written.count, scenario.Formula):
        count_formulas.append(setting.curve(written.count))

    law: scenario.Law = _NO_LAW
    sample = _NO_SAMPLE
    if isinstance(written.length, scenario.Sample):
        make = partial(_sample, written.length, written.count)
        sample = setting.once((written.length, written.count), make)
    else:
        assert not isinstance(written.length, scenario.AtAge)
        law = written.length

    assert isinstance(written.age, int)
    traits = min(written.age, setting.plus_age) & AGE_BITS
    traits |= node << HOME_SHIFT
    if not is_wild(written):
        traits |= STOCKED
    return Stocking(
        number=number,
        shoal=setting.shoal_index(setting.tables.nodes[node], written.group),
        origin=origin,
        years=years,
        count=written.written_count,
        count_formulas=count_formulas,
        law=planned_law(setting, setting.tables.nodes[node], law, "truncate"),
        sample=sample,
        age=written.age,
        traits=traits,
        cost=cost,
        at_random=written.at_random,
    )


def _sample(written: scenario.Sample, count: int | scenario.Formula) -> Sample:
    lows, highs, shares = written.shares()
    sample = replace(_NO_SAMPLE, lows=lows.astype(np.float64), highs=highs.astype(np.float64))
    if isinstance(count, scenario.Formula):
        sample.running_shares = shares.cumsum()
    else:
        _, _, sample.counts = written.bins(count)
    return sample
