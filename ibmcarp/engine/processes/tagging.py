"""Giving new fish their tags, in a run that follows individuals."""

from collections.abc import Sequence

from ibmcarp.engine.core.fish import TAGS, Origin, Population, Tag
from ibmcarp.engine.core.jit import inlined
from ibmcarp.engine.core.records import NONE
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.processes.parents import FATHER, MOTHER
from ibmcarp.engine.processes.stockings import (
    Stocking,
    next_stocked,
    rewind,
    stockings_of,
    stocks_fish,
)


def tag_recruits(population: Population) -> None:
    """Their parents are still in place on the other side."""
    tags = TAGS.of(population)
    if not tags.size:
        return
    parents = tags[1 - population.side]
    first = 0  # of the shoal's, among the season's recruits
    for shoal in population.shoals:
        for fish in range(shoal.first_newcomer, shoal.stop):
            _new_tag(population, fish, shoal.node, Origin.born, population.year)
        # Fathers lie far apart in memory, and a short loop can wait for many at once.
        recruits = tags[population.side, shoal.first_newcomer : shoal.stop]
        mothers = MOTHER.of(population)[first:]
        fathers = FATHER.of(population)[first:]
        for k in range(len(recruits)):
            recruits[k].mother_id = parents[mothers[k]].fish_id
            if fathers[k] != NONE:
                recruits[k].father_id = parents[fathers[k]].fish_id
        first += len(recruits)


def tag_stocked(population: Population, stockings: Sequence[Stocking]) -> None:
    if not TAGS.of(population).size:
        return
    rewind(population)
    for stocking in stockings:
        places = next_stocked(population, stocking)
        node = population.shoals[stocking.shoal].node
        birth_year = max(population.year, 0) - stocking.age
        for fish in range(places.start, places.stop):
            _new_tag(population, fish, node, stocking.origin, birth_year)


@inlined
def _new_tag(population: Population, fish: int, node: int, origin: Origin, birth_year: int) -> None:
    tag: Tag = TAGS.of(population)[population.side, fish]
    tag.fish_id = population.next_id
    tag.mother_id = NONE
    tag.father_id = NONE
    tag.replicate = population.replicate
    tag.origin = origin
    tag.natal_node = node
    tag.birth_year = birth_year
    tag.first_year = population.year + 1
    population.next_id += 1


def plan_recruits(setting: Setting) -> list[Step]:
    if not (setting.wanted.tags and setting.runs("spawn")):
        return []
    return [Step(tag_recruits)]


def plan_stocked(setting: Setting) -> list[Step]:
    if not (setting.wanted.tags and stocks_fish(setting)):
        return []
    return [Step(tag_stocked, stockings_of(setting))]
