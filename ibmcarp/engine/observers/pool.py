"""Saving whole populations after a year, and starting replicates from saved ones."""

import numpy as np

from ibmcarp.engine.core.copying import cut_tiles
from ibmcarp.engine.core.fish import Population, padded
from ibmcarp.engine.core.jit import kernel
from ibmcarp.engine.core.records import Column
from ibmcarp.engine.core.slots import ArraySlot
from ibmcarp.engine.core.steps import Setting, Step

SAVED_LENGTH = ArraySlot("saved_length", np.float32, 1)
SAVED_TRAITS = ArraySlot("saved_traits", np.uint32, 1)
# [population, shoal + 1]: where each shoal starts in those two columns
SAVED_ENDS = ArraySlot("saved_ends", np.int64, 2)

# The same, for the populations that replicates start from.
RESTORED_LENGTH = ArraySlot("restored_length", np.float32, 1)
RESTORED_TRAITS = ArraySlot("restored_traits", np.uint32, 1)
RESTORED_ENDS = ArraySlot("restored_ends", np.int64, 2)
ANCESTORS = ArraySlot("ancestors", np.int64, 1)  # [replicate]: its row of RESTORED_ENDS


def plan_saving(setting: Setting) -> list[Step]:
    if not setting.wanted.pool:
        return []
    return [Step(save)]


def plan_restoring(setting: Setting) -> list[Step]:
    if not setting.wanted.pool or setting.wanted.restart:
        return []
    return [Step(restore)]


def save(population: Population) -> None:
    ends = SAVED_ENDS.of(population)[population.row]
    ends[0] = population.fish_saved
    for shoal in population.shoals:
        here = slice(shoal.start, shoal.stop)
        first = population.fish_saved
        _copy(population.length[here], SAVED_LENGTH.of(population)[first:])
        _copy(population.traits[here], SAVED_TRAITS.of(population)[first:])
        population.fish_saved += shoal.count
        ends[shoal.index + 1] = population.fish_saved


def restore(population: Population) -> None:
    """Load the replicate's parent population. It fits, since these columns once held it."""
    ends = RESTORED_ENDS.of(population)[ANCESTORS.of(population)[population.row]]
    start = 0
    for shoal in population.shoals:
        saved = slice(ends[shoal.index], ends[shoal.index + 1])
        shoal.start = start
        shoal.count = saved.stop - saved.start
        _copy(RESTORED_LENGTH.of(population)[saved], population.length[start:])
        _copy(RESTORED_TRAITS.of(population)[saved], population.traits[start:])
        start += padded(shoal.count)
    cut_tiles(population)


@kernel
def _copy(source: Column, target: Column) -> None:
    for i in range(len(source)):
        target[i] = source[i]
