"""Stocking. Each [[release]] adds exactly `count` fish, and so does each [[initial]], in year -1.

Their lengths are conditioned on the length range. Their home is the node that they are put into.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ibmcarp.engine.core.fish import AGE_BITS, BLOCK, HOME_SHIFT, STOCKED, Origin, Population
from ibmcarp.engine.core.jit import inlined
from ibmcarp.engine.core.lengths import (
    Distribution,
    distribution,
    draw_from_sample,
    draw_lengths,
    sample,
)
from ibmcarp.engine.core.records import Record
from ibmcarp.engine.core.steps import Setting, Step, Years
from ibmcarp.engine.core.streams import branch, stream_number, stream_of
from ibmcarp.engine.core.vectors import fill
from ibmcarp.engine.repacking import repack
from ipmref import scenario
from ipmref.resolved import is_wild

RELEASING = stream_number(7)

_MOST_RELEASED = 1e15
_COUNTLESS = 2**60
_OPENING = Years(first=-1, last=-1)


class Stocking(Record):
    """Fish of one shoal and age."""

    number: int  # among all the epoch's stockings. It names this one's streams.
    shoal: int
    origin: Origin
    years: Years
    count: float  # The weather can make it a fraction, which is rounded.
    lengths: Distribution
    age: int
    traits: int

    @property
    def count_now(self) -> int:
        if not self.years.under_way:
            return 0
        return int(np.rint(min(self.count, _MOST_RELEASED)))


def order_releases(population: Population, stockings: Sequence[Stocking]) -> None:
    population.arriving = Origin.released
    for stocking in stockings:
        shoal = population.shoals[stocking.shoal]
        shoal.incoming = min(shoal.incoming + stocking.count_now, _COUNTLESS)


def release(population: Population, stockings: Sequence[Stocking]) -> None:
    """Give the newcomers their lengths and traits."""
    if population.unchanged:
        return
    rewind(population)
    for stocking in stockings:
        places = next_stocked(population, stocking)
        length = population.length[places]
        stream = stream_of(population, RELEASING, stocking.number)
        if len(stocking.lengths.bin_counts) == 0:
            for first in range(0, len(length), BLOCK):
                block = length[first : first + BLOCK]
                draw_lengths(stocking.lengths, branch(stream, first), 0, out=block)
        elif len(length):
            draw_from_sample(stocking.lengths, stream, out=length)
        fill(population.traits[places], stocking.traits)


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


def plan(setting: Setting) -> list[Step]:
    if not stocks_fish(setting):
        return []
    stockings = stockings_of(setting)
    return [Step(order_releases, stockings), *repack(setting), Step(release, stockings)]


def stocks_fish(setting: Setting) -> bool:
    return setting.is_opening or setting.has_any(setting.tables.release)


def stockings_of(setting: Setting) -> list[Stocking]:
    """Return the initial fish in the opening, and else the season's releases."""
    return setting.once((setting, "stockings"), lambda: _stockings(setting))


def _stockings(setting: Setting) -> list[Stocking]:
    epoch = setting.epoch
    written: Sequence[scenario.Stocking] = setting.once((epoch, "initial"), epoch.initial)
    first_number = 0
    if not setting.is_opening:
        for season in setting.tables.season:
            first_number += len(written)
            written = setting.once((epoch, season), partial(epoch.releases, season.name))
            if season == setting.season:
                break
    return [_stocking(setting, one, number) for number, one in enumerate(written, first_number)]


def _stocking(setting: Setting, written: scenario.Stocking, number: int) -> Stocking:
    if isinstance(written, scenario.Release):
        origin = Origin.released
        years = setting.years(written)
    else:
        origin = Origin.initial
        years = _OPENING

    if isinstance(written.length, scenario.Sample):
        lengths = sample(setting, written.length, int(written.count))
    else:
        assert not isinstance(written.length, scenario.AtAge)
        lengths = distribution(setting, written.length)

    assert isinstance(written.age, int)
    node = setting.epoch.node_of(written)
    traits = min(written.age, setting.plus_age) & AGE_BITS
    traits |= node << HOME_SHIFT
    if not is_wild(written):
        traits |= STOCKED
    return Stocking(
        number=number,
        shoal=setting.shoal_index(setting.tables.nodes[node], written.group),
        origin=origin,
        years=years,
        count=written.count,
        lengths=lengths,
        age=written.age,
        traits=traits,
    )
