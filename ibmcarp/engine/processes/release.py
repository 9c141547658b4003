"""Stocking. Each [[release]] adds exactly `count` fish, and so does each [[initial]], in year -1.

A count that is a formula is rounded at random, which keeps its mean. If its lengths are a sample,
each fish then picks a bin at random. A node's stockings that are `at_random` have their total rounded
so, and each fish is then of one of them, with chances in proportion to their counts.
The fish of a stable start are drawn as `stable` says.
Their lengths are conditioned on the length range. Their home is the node that they are put into.
"""

from collections.abc import Sequence
from dataclasses import replace

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.curves import number_of
from ibmcarp.engine.core.draws import binomial
from ibmcarp.engine.core.fish import (
    BLOCK,
    MATURE,
    POPULATION,
    TRAITS,
    Origin,
    Population,
    Tile,
)
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.lengths import draw_lengths
from ibmcarp.engine.core.records import NONE, Record, Singles
from ibmcarp.engine.core.slots import Slot, per_node
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.streams import Key, branch, stream_number, stream_of, uniform
from ibmcarp.engine.core.vectors import fill, first_reaching
from ibmcarp.engine.processes import stable
from ibmcarp.engine.processes.stockings import (
    COUNTS,
    MOST_RELEASED,
    Stocking,
    next_stocked,
    rewind,
    stockings_of,
    stocks_fish,
)
from ibmcarp.engine.repacking import repack
from ipmref import scenario

RELEASING = stream_number(7)
ROUNDING_RELEASES = stream_number(17)

_COUNTLESS = 2**60


class Lot(Record):
    """What a node's stockings at random have yet to share."""

    expected: float
    fish: int


LOTS = per_node("lots", Lot)


def work_out_counts(population: Population, stockings: Sequence[Stocking]) -> None:
    for stocking in stockings:
        if stocking.years.under_way and len(stocking.count_formulas) and not stocking.at_random:
            u = uniform(stream_of(population, ROUNDING_RELEASES, stocking.number), 0)
            COUNTS.of(population)[stocking.number] = int(_mean_count(population, stocking) + u)


def draw_counts(population: Population, stockings: Sequence[Stocking]) -> None:
    """Each stocking at random takes a binomial share of the fish that its node has left."""
    for lot in LOTS.of(population):
        lot.expected = 0.0
        lot.fish = NONE
    for stocking in stockings:
        if stocking.at_random and stocking.years.under_way:
            node = population.shoals[stocking.shoal].node
            LOTS.of(population)[node].expected += _mean_count(population, stocking)
    for stocking in stockings:
        if not (stocking.at_random and stocking.years.under_way):
            continue
        lot = LOTS.of(population)[population.shoals[stocking.shoal].node]
        stream = stream_of(population, ROUNDING_RELEASES, stocking.number)
        if lot.fish == NONE:
            lot.fish = int(min(lot.expected, MOST_RELEASED) + uniform(stream, 0))
        mean = _mean_count(population, stocking)
        count = 0
        if mean > 0:
            count = binomial(branch(stream, 1), lot.fish, mean / max(lot.expected, mean))
        COUNTS.of(population)[stocking.number] = count
        lot.fish -= count
        lot.expected -= mean


@kernel
def _mean_count(population: Population, stocking: Stocking) -> float:
    mean = number_of(stocking.count_formulas[0], population.shoals[stocking.shoal].node)
    return min(mean * population.release_multiple, MOST_RELEASED)


def share_out_stable_fish(population: Population, stockings: Sequence[Stocking]) -> None:
    """One uniform rounds their running sum, which keeps each part's mean, and a whole total."""
    running_sum = uniform(stream_of(population, stable.ROUNDING, 0), 0)
    for stocking in stockings:
        if stocking.stable_part != NONE:
            before = int(running_sum)
            running_sum += stable.running_sums(population, stocking.stable_part)[-1]
            COUNTS.of(population)[stocking.number] = int(running_sum) - before


def keep_stable_maturity(population: Population, stockings: Sequence[Stocking]) -> None:
    """Other initial fish have had a chance to mature. These are already as the structure has them."""
    rewind(population)
    for stocking in stockings:
        places = next_stocked(population, stocking)
        if stocking.stable_part != NONE:
            traits = population.traits[places]
            for i in range(len(traits)):
                traits[i] += (stocking.traits & MATURE) - (traits[i] & MATURE)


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
        if len(length) == 0:
            continue
        if stocking.stable_part != NONE:
            stable.draw_lengths(
                population, stocking.stable_part, stocking.law.within, stream, length
            )
        elif len(stocking.sample.counts):
            _draw_from_sample(stocking, stream, out=length)
        elif len(stocking.sample.running_shares):
            _draw_from_shares(stocking, stream, out=length)
        else:
            _draw_from_law(stocking, population.shoals[stocking.shoal].tiles[0], stream, out=length)
        fill(population.traits[places], stocking.traits)


@inlined
def _draw_from_law(stocking: Stocking, tile: Tile, stream: Key, out: Singles) -> None:
    """The law does not depend on the fish, so any tile of their shoal serves."""
    drawn = new_singles(BLOCK)
    for first in range(0, len(out), BLOCK):
        block = out[first : first + BLOCK]
        draw_lengths(stocking.law, tile, branch(stream, first), 0, 0, len(block), drawn)
        for i in range(len(block)):
            block[i] = drawn[i]


@kernel
def _draw_from_sample(stocking: Stocking, stream: Key, out: Singles) -> None:
    sample = stocking.sample
    within = stocking.law.within
    done = 0
    for k in range(len(sample.counts)):
        low = sample.lows[k]
        high = sample.highs[k]
        count = sample.counts[k] * POPULATION.only(stocking).release_multiple
        for i in range(done, done + count):
            z = low + (high - low) * uniform(stream, i)
            out[i] = min(max(z, within.shortest), within.longest)
        done += count


@kernel
def _draw_from_shares(stocking: Stocking, stream: Key, out: Singles) -> None:
    sample = stocking.sample
    within = stocking.law.within
    for i in range(len(out)):
        k = first_reaching(sample.running_shares, uniform(stream, 2 * i))
        z = sample.lows[k] + (sample.highs[k] - sample.lows[k]) * uniform(stream, 2 * i + 1)
        out[i] = min(max(z, within.shortest), within.longest)


def plan(setting: Setting) -> list[Step]:
    if not stocks_fish(setting):
        return []
    stockings = stockings_of(setting)
    steps = [Step(order_releases, stockings), *repack(setting), Step(release, stockings)]
    counting = []
    # With a `when`, the audit of the releases starts at this step, though it may work nothing out.
    if any(stocking.count_formulas or stocking.years.when for stocking in stockings):
        counting.append(work_out_counts)
    if any(stocking.at_random for stocking in stockings):
        counting.append(draw_counts)
    if any(stocking.stable_part != NONE for stocking in stockings):
        counting.append(share_out_stable_fish)
    sized: dict[Slot, tuple[int, ...]] = {}
    if counting:
        sized[COUNTS] = (stockings[-1].number + 1,)
    return [*(Step(function, stockings, sized=sized) for function in counting), *steps]


def plan_after_maturing(setting: Setting) -> list[Step]:
    """The opening shares the steps of a year's end. In later years, its stockings have no fish."""
    whole = setting.epoch.whole
    if not (setting.first_year == 0 and whole.matures and scenario.stable_starts(whole.tables)):
        return []
    opening = replace(setting, is_opening=True)
    return [Step(keep_stable_maturity, stockings_of(opening), uses=[TRAITS])]
