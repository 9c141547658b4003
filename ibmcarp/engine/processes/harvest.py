"""Harvest. Each [[harvest]] takes a fish with probability rate(z), independently of the others."""

from collections.abc import Sequence

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.curves import evaluate
from ibmcarp.engine.core.fish import Fate, Tile
from ibmcarp.engine.core.records import Record
from ibmcarp.engine.core.steps import Setting, Step, TimedRate
from ibmcarp.engine.core.streams import branch, shoal_stream, stream_number
from ibmcarp.engine.core.vectors import take_each
from ipmref.resolved import Cell

HARVESTING = stream_number(6)


class Harvests(Record):
    entries: Sequence[TimedRate]


def harvest(tile: Tile, harvests: Harvests) -> None:
    stream = shoal_stream(tile, HARVESTING)
    chance = new_singles(tile.lanes)
    for number, entry in enumerate(harvests.entries):
        if entry.years.under_way:
            evaluate(entry.rate, tile, out=chance)
            take_each(tile, chance, branch(stream, number), Fate.harvested)


def plan(setting: Setting) -> list[Step]:
    if not setting.has_any(setting.tables.harvest):
        return []
    return [Step(harvest, setting.by_shoal(_harvests), needs_repack=True)]


def _harvests(setting: Setting, cell: Cell) -> Harvests:
    return Harvests(entries=[setting.timed(h, h.rate) for h in setting.epoch.harvests(*cell)])
