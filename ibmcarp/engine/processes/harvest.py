"""Harvest. Each [[harvest]] takes a fish with its own chance, independently of the others.

That is rate(z), or 1 - exp(-f * s(z)) with s its selectivity. Those that have a quota follow, in `quota`.
"""

from collections.abc import Sequence

from numpy import float32 as f32

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.curves import Curve, evaluate, number_of
from ibmcarp.engine.core.fish import Fate, Tile
from ibmcarp.engine.core.jit import kernel
from ibmcarp.engine.core.lanes import lanes
from ibmcarp.engine.core.maths import chance_of_hazard
from ibmcarp.engine.core.records import Record, Singles
from ibmcarp.engine.core.steps import Setting, Step, Years
from ibmcarp.engine.core.streams import branch, shoal_stream, stream_number
from ibmcarp.engine.core.vectors import take_each
from ipmref.resolved import Cell

HARVESTING = stream_number(6)


class Harvest(Record):
    years: Years
    curve: Curve  # its rate, or its selectivity
    has_f: bool
    f: Curve


class Harvests(Record):
    entries: Sequence[Harvest]


def harvest(tile: Tile, harvests: Harvests) -> None:
    stream = shoal_stream(tile, HARVESTING)
    chance = new_singles(tile.lanes)
    for number, entry in enumerate(harvests.entries):
        if entry.years.under_way:
            evaluate(entry.curve, tile, out=chance)
            if entry.has_f:
                fish_at(number_of(entry.f, tile.node), chance, out=chance)
            take_each(tile, chance, branch(stream, number), Fate.harvested)


@kernel
def fish_at(f: float, selectivity: Singles, out: Singles) -> None:
    """Write each fish's chance of being caught."""
    for i in lanes(len(out)):
        out[i] = chance_of_hazard(f32(f) * max(selectivity[i], f32(0)))


def plan(setting: Setting) -> list[Step]:
    entries = [entry for _, entry in setting.epoch.entries("harvest")]
    if not setting.has_any([entry for entry in entries if not entry.quota]):
        return []
    return [Step(harvest, setting.by_shoal(_harvests), needs_repack=True)]


def _harvests(setting: Setting, cell: Cell) -> Harvests:
    entries = []
    for written in setting.epoch.harvests(*cell):
        if written.quota:
            continue
        entry = Harvest(
            years=setting.years(written, cell.node),
            curve=setting.curve(written.selected if written.rate is None else written.rate),
            has_f=written.rate is None,
            f=setting.curve(written.f),
        )
        entries.append(entry)
    return Harvests(entries=entries)
