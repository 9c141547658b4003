"""Capture. Each [[capture]] catches a fish with probability(z). It is logged, and put back unharmed."""

from collections.abc import Sequence

from ibmcarp.engine.core.calls import new_integers, new_singles
from ibmcarp.engine.core.curves import evaluate
from ibmcarp.engine.core.fish import Population
from ibmcarp.engine.core.records import Record
from ibmcarp.engine.core.steps import Setting, Step, TimedRate
from ibmcarp.engine.core.streams import branch, shoal_stream, stream_number, uniform
from ibmcarp.engine.core.vectors import fill
from ibmcarp.engine.observers.histories import Seen, log_sighting
from ipmref.resolved import Cell

CAPTURING = stream_number(12)


class Gears(Record):
    entries: Sequence[TimedRate]


def capture(population: Population, gears_by_shoal: Sequence[Gears]) -> None:
    """A fish that several gears catch is logged once."""
    for tile in population.tiles:
        stream = shoal_stream(tile, CAPTURING)
        chance = new_singles(tile.lanes)
        times_caught = new_integers(tile.count)
        fill(times_caught, 0)
        for number, gear in enumerate(gears_by_shoal[tile.shoal].entries):
            if not gear.years.under_way:
                continue
            evaluate(gear.rate, tile, out=chance)
            gear_stream = branch(stream, number)
            for i in range(tile.count):
                if uniform(gear_stream, tile.offset + i) < chance[i]:
                    times_caught[i] += 1
        for i in range(tile.count):
            if times_caught[i]:
                log_sighting(population, tile.shoal, tile.start + i, population.year, Seen.capture)


def plan(setting: Setting) -> list[Step]:
    if not (setting.wanted.captures and setting.has_any(setting.tables.capture)):
        return []
    return [Step(capture, setting.by_shoal(_gears))]


def _gears(setting: Setting, cell: Cell) -> Gears:
    return Gears(
        entries=[setting.timed(c, cell.node, c.probability) for c in setting.epoch.captures(*cell)]
    )
