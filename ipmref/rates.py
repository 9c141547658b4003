"""The rates of some fish: the states of a projection, or real individuals."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ipmref.resolved import Rates, Route
from ipmref.scenario.base import Array
from ipmref.scenario.controls import Capture, Harvest
from ipmref.scenario.curves import Curve, PerWeight, evaluate
from ipmref.scenario.groups import MOTHERS, SIRES
from ipmref.scenario.growth import AtAge, ByTemperature, VonBertalanffyAge


class States(NamedTuple):
    z: Array
    age: Any = 0
    mature: Any = True
    width: float = 0  # if above 0, a step curve is averaged over a cell this wide

    def value(self, curve: Curve) -> Array:
        return evaluate(curve, self.z, self.age, self.width)

    def chance(self, curve: Curve) -> Array:
        """Return a probability. The weather can push one out of range."""
        return self.value(curve).clip(0, 1)

    def where(self, chosen: Any) -> "States":
        age = self.age[chosen] if np.ndim(self.age) else self.age
        mature = self.mature[chosen] if np.ndim(self.mature) else self.mature
        return States(self.z[chosen], age, mature, self.width)


Rate = Callable[[Rates, str, States], Array]


def is_mature(life: Rates, fish: States) -> Array:
    return np.ones_like(fish.z) * (fish.mature if life.matures else 1)


def weight(life: Rates, group: str, fish: States) -> Array:
    """Return each fish's weight, or NaN when the scenario gives none."""
    return fish.value(np.nan if life.weight is None else life.weight).clip(0)


def survival(life: Rates, group: str, fish: States) -> Array:
    assert life.survival is not None
    return fish.chance(life.survival)


def after_mortality(
    base: Array, life: Rates, extra: list[Harvest], year: int, fish: States
) -> Array:
    """Return survival after the [[mortality]] entries and the year's catastrophes."""
    for rate in (fish.chance(entry.rate) for entry in extra if entry.acts_in(year)):
        base = (base - rate).clip(0) if life.combine_mortality == "additive" else base * (1 - rate)
    return base * life.catastrophe_survival


def spawning(life: Rates, group: str, fish: States) -> Array:
    if group not in MOTHERS:
        return np.zeros_like(fish.z)
    assert life.spawning is not None
    return fish.chance(life.spawning) * is_mature(life, fish)


def eggs(life: Rates, group: str, fish: States) -> Array:
    if group not in MOTHERS:
        return np.zeros_like(fish.z)
    assert life.eggs is not None
    if isinstance(life.eggs, PerWeight):
        return life.eggs.scale * life.eggs.rate * weight(life, group, fish)
    return fish.value(life.eggs).clip(0)


def brood(life: Rates, group: str, fish: States) -> Array:
    """Return eggs * egg_survival: a spawner's recruits before density, environment and sires."""
    return eggs(life, group, fish) * (life.egg_survival or 0)


def siring(life: Rates, group: str, fish: States) -> Array:
    """Return 1 for each fish that competes for eggs."""
    able = group in SIRES or (life.hermaphrodite and group == "female")
    return able * (is_mature(life, fish) if life.mature_sires else np.ones_like(fish.z))


def spent(life: Rates, group: str, fish: States) -> Array:
    """Return the chance of dying from spawning: for a female if she spawns, a male if mature."""
    spawns = (
        spawning(life, group, fish)
        if group in MOTHERS
        else (group in SIRES) * is_mature(life, fish)
    )
    return spawns * (1 - fish.chance(life.after_spawning))


def maturing(life: Rates, group: str, fish: States) -> Array:
    if not life.matures:
        return np.ones_like(fish.z)
    chance = np.zeros_like(fish.z) if life.maturation is None else fish.chance(life.maturation)
    return (
        chance
        if life.mature_by_age is None
        else np.where(fish.age >= life.mature_by_age, 1.0, chance)
    )


def grown(life: Rates, fish: States) -> Array:
    """Return the mean of the next length, before any truncation."""
    growth = life.growth
    z = fish.z
    age = fish.age
    assert growth
    if growth == "none":
        return z
    if isinstance(growth, AtAge | VonBertalanffyAge):
        return growth.length_at(age + 1) + np.zeros_like(z)
    if isinstance(growth, ByTemperature):
        assert life.temperature is not None
        ratio = math.exp(
            -(((life.temperature - growth.optimum) / (growth.cv * growth.optimum)) ** 2) / 2
        )
        k = growth.k * ratio
        potential = -growth.asymptote * np.expm1(-k * (age + 1 - growth.t0)) * ratio
        return z + potential * np.exp(-k * (age + 1)) * life.growing_days / 365
    return z + growth.rate * (growth.asymptote - z)


def growth_sd(life: Rates) -> float:
    return 0.0 if life.growth is None or life.growth == "none" else life.growth.sd


class Departure(NamedTuple):
    """The chances that a fish takes a route, and that it arrives alive by it."""

    to: str
    leaves: Array
    arrives: Array


def departures(routes: list[Route], year: int, fish: States) -> list[Departure]:
    """If the weather takes the routes past a sum of 1, the later entries give way."""
    found = []
    left = np.ones_like(fish.z)
    entry = None
    sent = np.zeros_like(fish.z)
    for move, to, share, barriers in (route for route in routes if route.move.acts_in(year)):
        passage = math.prod(
            (fish.chance(b.passage) for b in barriers if b.acts_in(year)), start=np.ones(1)
        )
        dispersing = hasattr(move, "kernel")
        if move is not entry:
            sent = np.minimum(fish.chance(move.probability) * (1 if dispersing else passage), left)
            entry = move
            left = left - sent
        leaves = sent * share * passage if dispersing else sent
        found.append(Departure(to, leaves, leaves * fish.chance(move.survival)))
    return found


def staying(departing: list[Departure], fish: States) -> Array:
    """Return the chance of taking no route. Routes that sum to 1 but for rounding leave no one."""
    stays = 1 - sum((departure.leaves for departure in departing), np.zeros_like(fish.z))
    return np.where(stays > 1e-15, stays, 0.0)


def escapement(entries: list[Harvest] | list[Capture], year: int, fish: States) -> Array:
    """Return the chance of escaping every harvest, or every capture."""
    escapes = np.ones_like(fish.z)
    for entry in entries:
        if entry.acts_in(year):
            escapes = escapes * (
                1 - fish.chance(entry.rate if isinstance(entry, Harvest) else entry.probability)
            )
    return escapes
