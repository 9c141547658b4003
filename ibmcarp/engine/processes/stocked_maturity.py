"""The maturity of stocked fish, as they are put in.

A fish is mature with the chance of its stocking's `maturation`. Without one, a fish that is released
before a season of spawning has the usual chance, at the age and length that it has. The others wait
for the year's end, in `birthday`.
"""

from collections.abc import Sequence
from dataclasses import replace

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.curves import Curve, evaluate
from ibmcarp.engine.core.demands import Whom
from ibmcarp.engine.core.fish import MATURE, TRAITS, Population, Tile
from ibmcarp.engine.core.jit import kernel
from ibmcarp.engine.core.records import Record
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.streams import Key, stream_number, stream_of, uniform
from ibmcarp.engine.processes.selection import selected_curves
from ibmcarp.engine.processes.stockings import (
    Stocking,
    as_written,
    next_stocked,
    rewind,
    stockings_of,
    stocks_fish,
)
from ipmref import scenario
from ipmref.resolved import Cell, chance_when_stocked, is_mature_for_certain, spawning_follows

MATURING_WHEN_STOCKED = stream_number(23)


class Maturing(Record):
    stocking: Stocking
    chances: Sequence[Curve]  # one, or none


def mature_when_stocked(population: Population, maturings: Sequence[Maturing]) -> None:
    rewind(population)
    for maturing in maturings:
        stocking = maturing.stocking
        places = next_stocked(population, stocking)
        if places.start == places.stop:
            continue
        stream = stream_of(population, MATURING_WHEN_STOCKED, stocking.number)
        for chance in maturing.chances:
            for tile in population.shoals[stocking.shoal].tiles:
                _draw_maturity(tile, chance, places.start, places.stop, stream)


@kernel
def _draw_maturity(tile: Tile, curve: Curve, first: int, stop: int, stream: Key) -> None:
    """Draw for those of a tile's fish whose places are from `first` up to `stop`."""
    stocked = range(max(first - tile.start, 0), min(stop - tile.start, tile.count))
    if len(stocked) == 0:
        return
    chance = new_singles(tile.lanes)
    tile.has_logs = False  # These lengths are new.
    evaluate(curve, tile, out=chance)
    traits = tile.traits
    for i in stocked:
        traits[i] -= traits[i] & MATURE
        if uniform(stream, tile.start + i - first) < chance[i]:
            traits[i] += MATURE


def plan(setting: Setting) -> list[Step]:
    if not (setting.epoch.whole.matures and stocks_fish(setting)):
        return []
    pairs = zip(stockings_of(setting), as_written(setting), strict=False)
    maturings = [Maturing(stocking=one, chances=_chances(setting, own)) for one, own in pairs]
    if not any(maturing.chances for maturing in maturings):
        return []
    return [Step(mature_when_stocked, maturings, uses=[TRAITS])]


def plan_opening(setting: Setting) -> list[Step]:
    """An initial fish's own chance replaces the usual one. In later years these have no fish."""
    if setting.first_year > 0:
        return []
    return plan(replace(setting, is_opening=True))


def _chances(setting: Setting, stocking: scenario.Stocking) -> list[Curve]:
    tables = setting.tables
    chance = chance_when_stocked(setting.epoch, stocking)
    if stocking.maturation is None and spawning_follows(tables, stocking):
        at_years_end = replace(setting, season=tables.season[-1])
        node = tables.nodes[setting.epoch.node_of(stocking)]
        cell = Cell(node, stocking.group, at_years_end.season.name)
        selected = selected_curves(at_years_end, cell, "maturation")
        if selected and not is_mature_for_certain(setting.epoch, stocking):
            return selected[-1:]
    if chance is None:
        return []
    return [setting.curve(chance, Whom.newcomers)]
