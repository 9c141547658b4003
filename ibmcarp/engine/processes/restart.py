"""Starting each replicate from given fish, in any year, to follow them for that year alone.

The fish are given in bins of one shoal, age and maturity. A bin is a single fish, or else it has an
expected number that lie evenly over its lengths. Those are drawn by systematic sampling: each bin
gets its number, rounded up or down at random so that the mean is kept.
"""

from collections.abc import Sequence

import numpy as np

from ibmcarp.engine.core.calls import new_singles
from ibmcarp.engine.core.copying import cut_tiles
from ibmcarp.engine.core.fish import STOCKED, TRAITS, Fate, Population, Shoal, padded
from ibmcarp.engine.core.jit import inlined, kernel
from ibmcarp.engine.core.records import NONE, Record
from ibmcarp.engine.core.slots import ArraySlot, RecordSlot
from ibmcarp.engine.core.steps import LengthRange, Setting, Step
from ibmcarp.engine.core.streams import branch, stream_number, stream_of, uniform
from ibmcarp.engine.processes.spawning import (
    Spawning,
    choose_spawners,
    is_of_mothers,
    spawning_of,
)

RESTARTING = stream_number(18)
POWERS = 3  # of length, from 0, that are summed over the fish


class Start(Record):
    """How one replicate begins, and which of its year's fish it has."""

    source: int  # its row of BIN_ENDS
    multiple: float  # of each bin's expected number
    width: float  # of each bin
    releases: int  # the times that each release is made
    first_season: int  # No recruit is born before it.
    recruit_share: float  # of the recruits of that season, which are born
    recruits_alone: bool  # The other fish leave when those are born.


STARTS = RecordSlot("starts", Start)  # [replicate]
BIN_ENDS = ArraySlot("bin_ends", np.int64, 2)  # [source, shoal + 1]: where each shoal's bins start
BIN_LENGTH = ArraySlot("bin_length", np.float32, 1)  # at its middle
BIN_TRAITS = ArraySlot("bin_traits", np.uint32, 1)
BIN_FISH = ArraySlot("bin_fish", np.float64, 1)  # empty if each bin is a single fish

# [replicate, shoal's column, power]: the sum of (length - the least of the range)^power, at the end
LENGTH_SUMS = ArraySlot("length_sums", np.float64, 3)
SPAWNERS = ArraySlot("spawners", np.int64, 1)  # [replicate]: the spawnings by its given fish


@inlined
def start_of(population: Population) -> Start:
    return STARTS.of(population)[population.row]


def place_fish(population: Population, within: LengthRange) -> None:
    """They count as stocked, which tells them from the year's recruits."""
    population.release_multiple = start_of(population).releases
    place = 0
    for shoal in population.shoals:
        shoal.start = place
        shoal.count = _draw_from_bins(population, shoal, within)
        place += padded(shoal.count)
    cut_tiles(population)


@kernel
def _draw_from_bins(population: Population, shoal: Shoal, within: LengthRange) -> int:
    """Write the shoal's fish, and return how many there are."""
    start = start_of(population)
    ends = BIN_ENDS.of(population)[start.source]
    expected = BIN_FISH.of(population)
    length = population.length[shoal.start :]
    traits = population.traits[shoal.start :]
    streams = stream_of(population, RESTARTING, shoal.index)
    within_bin = branch(streams, 1)
    width = start.width
    shortest = within.shortest
    longest = within.longest

    running_sum = uniform(branch(streams, 0), 0)
    done = 0
    for k in range(ends[shoal.index], ends[shoal.index + 1]):
        stop = done + 1
        if len(expected):
            running_sum += start.multiple * expected[k]
            stop = int(running_sum)
        middle = BIN_LENGTH.of(population)[k]
        lengths = length[done:stop]
        for i in range(len(lengths)):
            z = middle + width * (uniform(within_bin, done + i) - 0.5)
            lengths[i] = min(max(z, shortest), longest)
        if len(traits):
            for fish in range(done, stop):
                traits[fish] = BIN_TRAITS.of(population)[k] | STOCKED
        done = stop
    return done


def count_spawners(population: Population, spawnings: Sequence[Spawning]) -> None:
    for shoal in population.shoals:
        if not is_of_mothers(shoal) or not spawnings[shoal.index].can_spawn:
            continue
        for tile in shoal.tiles:
            spawns = new_singles(tile.lanes)
            eggs = new_singles(tile.lanes)
            choose_spawners(tile, spawnings[shoal.index].fecundity, spawns, eggs)
            traits = tile.traits
            for i in range(tile.count):
                if spawns[i] > 0 and traits[i] & STOCKED:
                    SPAWNERS.of(population)[population.row] += 1


def leave_recruits_alone(population: Population) -> None:
    start = start_of(population)
    if not start.recruits_alone or population.season != start.first_season:
        return
    for tile in population.tiles:
        fates = tile.fate
        for i in range(tile.count):
            fates[i] = Fate.died
        tile.marked = tile.count


def sum_lengths(population: Population, within: LengthRange) -> None:
    shortest = within.shortest
    for shoal in population.shoals:
        if shoal.column == NONE:
            continue
        lengths = 0.0
        squares = 0.0
        for z in population.length[shoal.start : shoal.stop]:
            lengths += z - shortest
            squares += (z - shortest) ** 2
        sums = LENGTH_SUMS.of(population)[population.row, shoal.column]
        sums[0] = shoal.count
        sums[1] = lengths
        sums[2] = squares


def plan(setting: Setting) -> list[Step]:
    if not setting.wanted.restart:
        return []
    uses = [TRAITS] if setting.wanted.pool else []
    return [Step(place_fish, setting.length_range, uses=uses)]


def plan_after_spawning(setting: Setting) -> list[Step]:
    if not (setting.wanted.restart and setting.runs("spawn")):
        return []
    if setting.wanted.pool:
        return [Step(count_spawners, setting.by_shoal(spawning_of))]
    return [Step(leave_recruits_alone, needs_repack=True)]


def plan_sums(setting: Setting) -> list[Step]:
    if not setting.wanted.restart:
        return []
    return [Step(sum_lengths, setting.length_range)]
