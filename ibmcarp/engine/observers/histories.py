"""Logging where tagged fish are seen, and how they leave. Python empties the logs as they fill."""

import numpy as np

from ibmcarp.engine.core.calls import new_places
from ibmcarp.engine.core.fish import FATE, GENE_WORDS, TAGS, Population, Tag
from ibmcarp.engine.core.jit import inlined
from ibmcarp.engine.core.records import Bits32, Code, Int8, Int16, Int32, Record, dtype_of
from ibmcarp.engine.core.slots import ArraySlot
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.core.vectors import list_fish


class Seen(Code):
    census = 0
    season = 1
    capture = 2


class Sighting(Record):
    fish_id: int
    replicate: Int32
    year: Int32
    shoal: Int32
    length: np.float32
    traits: Bits32
    age: Int32
    season: Int16
    seen: Int8


class Recording(Record):
    last_census: int


RECORDED_YEARS = ArraySlot("recorded_years", np.bool_, 1)  # [census]. Giving it turns histories on.
SIGHTINGS = ArraySlot("sightings", dtype_of(Sighting), 1, lambda room: (room.log_rows,))
EXITS = ArraySlot("exits", dtype_of(Tag), 1, lambda room: (room.log_rows,))
EXIT_GENES = ArraySlot(
    "exit_genes", np.uint64, 2, lambda room: (room.log_rows, room.logged_gene_words)
)


def plan_census(setting: Setting) -> list[Step]:
    if not setting.wanted.histories:
        return []
    return [Step(log_census, Recording(last_census=setting.tables.years))]


def plan_season(setting: Setting) -> list[Step]:
    if not setting.wanted.season_histories:
        return []
    return [Step(log_season)]


def log_exits(population: Population) -> None:
    """Log the marked fish, before a repack removes them."""
    if not population.recorded:
        return
    for tile in population.tiles:
        leaving = new_places(tile.count)
        for fish in leaving[: list_fish(tile, marked=True, out=leaving)]:
            _log_exit(population, tile.shoal, fish, population.year)


def log_census(population: Population, recording: Recording) -> None:
    """At the last census, the living leave too."""
    if not population.recorded:
        return
    census = population.year + 1
    if RECORDED_YEARS.of(population)[census]:
        _log_all(population, census, Seen.census)
    if census == recording.last_census:
        for shoal in population.shoals:
            for fish in range(shoal.start, shoal.stop):
                _log_exit(population, shoal.index, fish, census)


def log_season(population: Population) -> None:
    if population.recorded and RECORDED_YEARS.of(population)[population.year]:
        _log_all(population, population.year, Seen.season)


@inlined
def _log_all(population: Population, year: int, seen: Seen) -> None:
    for shoal in population.shoals:
        for fish in range(shoal.start, shoal.stop):
            log_sighting(population, shoal.index, fish, year, seen)


@inlined
def _traits_of(population: Population, fish: int) -> int:
    traits = population.traits
    return traits[fish] if len(traits) else 0


@inlined
def log_sighting(population: Population, shoal: int, fish: int, year: int, seen: Seen) -> None:
    tag: Tag = TAGS.of(population)[population.side, fish]
    sighting: Sighting = SIGHTINGS.of(population)[population.sightings_logged]
    sighting.replicate = tag.replicate
    sighting.fish_id = tag.fish_id
    sighting.year = year
    sighting.age = year - tag.birth_year
    sighting.shoal = shoal
    sighting.length = population.length[fish]
    sighting.season = population.season
    sighting.seen = seen
    sighting.traits = _traits_of(population, fish)
    population.sightings_logged += 1


@inlined
def _log_exit(population: Population, shoal: int, fish: int, last_year: int) -> None:
    side = population.side
    row = population.exits_logged
    tag: Tag = TAGS.of(population)[side, fish]
    tag.fate = FATE.of(population)[fish]
    tag.last_year = last_year
    tag.shoal = shoal
    tag.traits = _traits_of(population, fish)
    EXITS.of(population)[row] = tag
    exit_genes = EXIT_GENES.of(population)
    for word in range(exit_genes.shape[1]):
        exit_genes[row, word] = GENE_WORDS.of(population)[side, fish, word]
    population.exits_logged += 1
