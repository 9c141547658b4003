"""The stable start that the individuals are drawn from. The IPM finds it, once for each different draw."""

from collections.abc import Hashable
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from ibmcarp.ensemble.memory import MemoryLedger
from ipmref import Model
from ipmref.internal import Grid, as_written, at_draw, naming_the_draw, stable_fish
from ipmref.resolved import resolve
from ipmref.scenario import MANAGEMENT, Array, stable_starts


class StableInputs(NamedTuple):
    edges: Array
    running_sums: Array  # [replicate, part, bin], with one row if all share it


def start_is_drawn(scenario: Model) -> bool:
    """Say whether a stable start can differ between draws of the parameters."""
    if not stable_starts(scenario):
        return False
    return any(number.places[0][0] not in MANAGEMENT for number in resolve(scenario).drawn)


def stable_inputs(scenario: Model, parameters: Array, memory: MemoryLedger) -> StableInputs:
    """`parameters` is [replicate, drawn number]."""
    grid = Grid(resolve(scenario))
    if not (start_is_drawn(scenario) and len(parameters)):
        return StableInputs(grid.mesh.edges, stable_sums(as_written(scenario))[np.newaxis])

    size = 24 * len(parameters) * int(np.prod(grid.shape))  # with its copies for the threads
    fix = "Ask for fewer replicates or mesh points."
    memory.reserve("stable", size, what="a stable start for each draw", fix=fix)
    of_biology = [number.places[0][0] not in MANAGEMENT for number in resolve(scenario).drawn]
    names = tuple(compress((number.name for number in resolve(scenario).drawn), of_biology))
    biology = scenario.model_copy(update=dict.fromkeys((*MANAGEMENT, "uncertain"), ()))
    found = _starts_found(biology, names, (grid.groups, grid.ages, grid.maturities))
    sums = []
    for draw in parameters:
        key = draw[of_biology].tobytes()
        if key not in found:
            drawn = at_draw(scenario, draw)
            with naming_the_draw(scenario, draw):
                found[key] = stable_sums(drawn.model_copy(update={"mesh": scenario.mesh}))
        sums.append(found[key])
    return StableInputs(grid.mesh.edges, np.array(sums))


@lru_cache(maxsize=1)
def _starts_found(*what_they_depend_on: Hashable) -> dict[bytes, Array]:
    """Return the starts by their draws. The variants of a control then share them."""
    return {}


def stable_sums(scenario: Model) -> Array:
    """Return the running sums of its fish over their lengths, as [part, bin]."""
    resolved = resolve(scenario)
    grid = Grid(resolved)
    return stable_fish(resolved, grid).reshape(-1, grid.points).cumsum(axis=1)
