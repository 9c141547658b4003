"""Giving new fish their tags, in a run that follows individuals."""

from collections.abc import Sequence

from ibmcarp.engine.core.fish import TAGS, Origin, Population, Tag
from ibmcarp.engine.core.jit import inlined
from ibmcarp.engine.core.records import NONE
from ibmcarp.engine.core.steps import Setting, Step
from ibmcarp.engine.processes.parents import FATHER, MOTHER
from ibmcarp.engine.processes.release import (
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
    parents_side = 1 - population.side
    recruit = 0
    for shoal in population.shoals:
        for fish in range(shoal.first_newcomer, shoal.stop):
            tag = _new_tag(population, fish, shoal.node, Origin.born, population.year)
            mother = MOTHER.of(population)[recruit]
            father = FATHER.of(population)[recruit]
            tag.mother_id = tags[parents_side, mother].fish_id
            if father != NONE:
                tag.father_id = tags[parents_side, father].fish_id
            recruit += 1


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
def _new_tag(population: Population, fish: int, node: int, origin: Origin, birth_year: int) -> Tag:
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
    return tag


def plan_recruits(setting: Setting) -> list[Step]:
    if not (setting.wanted.tags and setting.runs("spawn")):
        return []
    return [Step(tag_recruits)]


def plan_stocked(setting: Setting) -> list[Step]:
    if not (setting.wanted.tags and stocks_fish(setting)):
        return []
    return [Step(tag_stocked, stockings_of(setting))]
