"""A season's rates as arrays over nodes, groups and lengths.

The lengths are any that the caller chooses: the mesh for a projection, or those of real fish.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ipmref.model.base import Array
from ipmref.model.curves import PerWeight, evaluate
from ipmref.model.forms import Growth
from ipmref.model.groups import MOTHERS
from ipmref.model.schedule import Route
from ipmref.model.tables import Harvest, Life

Rate = Callable[[Life, str, Array], Array]


def weight(life: Life, group: str, z: Array) -> Array:
    """Return each fish's weight, or NaN when the scenario gives none."""
    return evaluate(np.nan if life.weight is None else life.weight, z)


def survival(life: Life, group: str, z: Array) -> Array:
    assert life.survival is not None
    return evaluate(life.survival, z)


def spawning(life: Life, group: str, z: Array) -> Array:
    if group not in MOTHERS:
        return np.zeros_like(z)
    assert life.spawning is not None
    return evaluate(life.spawning, z)


def brood(life: Life, group: str, z: Array) -> Array:
    """Return eggs(z) * egg_survival: a spawner's recruits before density, environment and sires."""
    if group not in MOTHERS:
        return np.zeros_like(z)
    assert life.eggs is not None
    assert life.egg_survival is not None
    if isinstance(life.eggs, PerWeight):
        return life.eggs.rate * weight(life, group, z) * life.egg_survival
    return evaluate(life.eggs, z) * life.egg_survival


def grown(growth: Growth, z: Array) -> Array:
    """Return the mean of the next length, before any truncation."""
    return z + growth.rate * (growth.asymptote - z)


class Departure(NamedTuple):
    """The chances, by length, that a fish takes a route and that it arrives alive by it."""

    to: str
    leaves: Array
    arrives: Array


def departures(routes: list[Route], year: int, z: Array) -> list[Departure]:
    found = []
    for move, barriers in routes:
        if move.acts_in(year):
            leaves = evaluate(move.probability, z)
            for barrier in barriers:
                if barrier.acts_in(year):
                    leaves = leaves * evaluate(barrier.passage, z)
            found.append(Departure(move.to, leaves, leaves * evaluate(move.survival, z)))
    return found


def staying(departing: list[Departure], z: Array) -> Array:
    """Return the chance of taking no route. Routes that sum to 1 but for rounding leave no one."""
    stays = 1 - sum((departure.leaves for departure in departing), np.zeros_like(z))
    return np.where(stays > 1e-15, stays, 0.0)


def escapement(harvests: list[Harvest], year: int, z: Array) -> Array:
    """Return the chance of escaping every harvest."""
    escapes = np.ones_like(z)
    for harvest in harvests:
        if harvest.acts_in(year):
            escapes = escapes * (1 - evaluate(harvest.rate, z))
    return escapes
