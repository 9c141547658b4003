"""A stable start. It is given as the expected fish in each bin of length, for each part.

A part is the fish of one node, group, age and maturity. `release` rounds the parts to whole fish. Each
fish then picks a bin in proportion to its share, and lies evenly within it.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from ibmcarp.engine.core.fish import Population
from ibmcarp.engine.core.jit import getter, kernel
from ibmcarp.engine.core.records import Doubles, Singles
from ibmcarp.engine.core.slots import ArraySlot
from ibmcarp.engine.core.steps import LengthRange
from ibmcarp.engine.core.streams import Key, stream_number, uniform
from ibmcarp.engine.core.vectors import first_reaching
from ipmref.resolved import Epoch
from ipmref.scenario import Group, stable_starts

ROUNDING = stream_number(21)

STABLE_EDGES = ArraySlot("stable_edges", np.float64, 1)  # of the bins
# [replicate, part, bin], or one row for all: the fish in each bin and those before it
STABLE_FISH = ArraySlot("stable_fish", np.float64, 3)


class Part(NamedTuple):
    place: int  # in STABLE_FISH
    node: str
    group: Group
    age: int
    mature: bool


def parts_of(epoch: Epoch) -> list[Part]:
    """Return those that can have fish. STABLE_FISH has every part, in this order."""
    whole = epoch.whole
    tables = whole.tables
    started: set[str] = set()
    for start in stable_starts(tables).values():
        started.update(start.node or tables.nodes)
    if not started:
        return []
    ages = range((whole.plus_age or 0) + 1)
    maturities = (False, True) if whole.matures else (False,)
    every_part = product(tables.nodes, whole.groups, ages, maturities)
    parts = [Part(place, *names) for place, names in enumerate(every_part)]
    wild = whole.in_year(0).wild_groups
    return [part for part in parts if part.node in started and part.group in wild]


@getter
def running_sums(population: Population, part: int) -> Doubles:
    fish = STABLE_FISH.of(population)
    return fish[min(population.row, len(fish) - 1), part]


@kernel
def draw_lengths(
    population: Population, part: int, within: LengthRange, stream: Key, out: Singles
) -> None:
    sums = running_sums(population, part)
    edges = STABLE_EDGES.of(population)
    for i in range(len(out)):
        k = first_reaching(sums, uniform(stream, 2 * i) * sums[-1])
        z = edges[k] + (edges[k + 1] - edges[k]) * uniform(stream, 2 * i + 1)
        out[i] = min(max(z, within.shortest), within.longest)
