"""Faults to plant in the IPM from outside. Each is a context in which `ipmref` is wrong."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from copy import copy
from dataclasses import replace
from typing import Any, TypeVar
from unittest.mock import patch

import numpy as np

from ipmref import lineages
from ipmref.course import Course
from ipmref.processes import growth, harvest, mating, movement, survival
from ipmref.processes.crowding import Crowding
from ipmref.processes.grid import Grid
from ipmref.processes.growth import Growth
from ipmref.processes.mating import Sires
from ipmref.processes.movement import Departure, Movement
from ipmref.processes.process import P, Population, Setting
from ipmref.processes.spawning import Recruitment, Spawning
from ipmref.processes.states import States, VitalRate
from ipmref.resolved import Epoch, Rates, Route
from ipmref.scenario.base import Array
from ipmref.scenario.groups import Group
from ipmref.scenario.laws import Normal
from ipmref.system import System
from ipmref.year import ORDER, Season

Fault = AbstractContextManager[object]
T = TypeVar("T")
Right = Callable[..., T]  # the function that a fault replaces


def _around(owner: object, name: str, wrong: Callable[..., object]) -> Fault:
    """Replace a function by `wrong`, which gets the right one as its first argument."""
    right = getattr(owner, name)
    return patch.object(owner, name, lambda *args, **keys: wrong(right, *args, **keys))


def _after_building(kind: type[P], spoil: Callable[[P, Setting], P]) -> Fault:
    """Spoil the arrays of a process, in each season that has it. Its rates stay right."""

    def wrong(right: Right[P | None], setting: Setting) -> P | None:
        process = right(setting)
        if process is None:
            return None
        return spoil(process, setting)

    return _around(kind, "build", wrong)


def _with_routes(spoil: Callable[[list[Route]], list[Route]]) -> Fault:
    def wrong(
        right: Right[list[Departure]], routes: list[Route], year: int, fish: States
    ) -> list[Departure]:
        return right(spoil(routes), year, fish)

    return _around(movement, "departures", wrong)


def survival_off_by(share: float) -> Fault:
    def wrong(right: VitalRate, life: Rates, group: str, fish: States) -> Array:
        return right(life, group, fish) * (1 - share)

    return _around(survival, "chance", wrong)


def recruits_times_mesh_width() -> Fault:
    def spoil(spawning: Spawning, setting: Setting) -> Spawning:
        return replace(spawning, fecundity=spawning.fecundity * setting.grid.mesh.width)

    return _after_building(Spawning, spoil)


def dropped_route() -> Fault:
    def spoil(routes: list[Route]) -> list[Route]:
        return [route for route in routes if (route.move.origin, route.to) != ("Pool 2", "Pool 4")]

    return _with_routes(spoil)


def transposed_kernel() -> Fault:
    def spoil(right: Growth, setting: Setting) -> Growth:
        kernels = copy(right.kernels)
        vars(kernels).update(forward=right.kernels.backward, backward=right.kernels.forward)
        return Growth(kernels)

    return _after_building(Growth, spoil)


def growth_before_survival() -> Fault:
    """The projection has the two in the wrong order, in a season that has both."""

    def wrong(
        right: Right[Population], season: Season, fish: Array, recruitment: Array
    ) -> Population:
        surviving = season.find(survival.Survival)
        growing = season.find(Growth)
        if surviving and growing:
            swaps = {surviving: growing, growing: surviving}
            season = Season(swaps.get(process, process) for process in season.processes)
        return right(season, fish, recruitment)

    return _around(Season, "run", wrong)


def edges_for_midpoints() -> Fault:
    """The vital rates are read at each cell's lower edge."""

    def wrong(right: Right[Array], grid: Grid, rate: VitalRate, epoch: Epoch, season: str) -> Array:
        def at_lower_edges(life: Rates, group: str, fish: States) -> Array:
            return rate(life, group, fish._replace(z=fish.z - grid.mesh.width / 2))

        return right(grid, at_lower_edges, epoch, season)

    return _around(Grid, "rate", wrong)


def harvest_a_year_late() -> Fault:
    def wrong(
        right: Right[list[Season]], system: System, year: int, draws: Array | None = None
    ) -> list[Season]:
        last_years = right(system, year - 1, draws) if year else None
        seasons = []
        for position, season in enumerate(right(system, year, draws)):
            processes = [p for p in season.processes if not isinstance(p, harvest.Harvest)]
            late = last_years and last_years[position].find(harvest.Harvest)
            if late:
                processes.append(late)
            seasons.append(Season(sorted(processes, key=lambda p: ORDER.index(type(p)))))
        return seasons

    return _around(System, "seasons", wrong)


def yy_males_sire_daughters() -> Fault:
    def wrong(
        right: Right[dict[Group, float]], mother: Group, sire: Group, female_fraction: float
    ) -> dict[Group, float]:
        if sire == "yy_male":
            return right(mother, "male", female_fraction=0.05)
        return right(mother, sire, female_fraction)

    return _around(mating, "offspring", wrong)


def barrier_ignored() -> Fault:
    def spoil(routes: list[Route]) -> list[Route]:
        return [route._replace(barriers=()) for route in routes]

    return _with_routes(spoil)


def dead_females_spawn() -> Fault:
    def spoil(spawning: Spawning, setting: Setting) -> Spawning:
        return replace(spawning, fecundity=spawning.chance * spawning.brood)

    return _after_building(Spawning, spoil)


def growth_spread_off() -> Fault:
    """The sd is 5% too large, which hardly moves the counts."""

    def wrong(right: Right[Growth | None], setting: Setting) -> Growth | None:
        with _around(growth, "law", wider):
            return right(setting)

    def wider(right: Right[Normal], life: Rates) -> Normal:
        law = right(life)
        return law.model_copy(update={"sd": 1.05 * law.sd})

    return _around(Growth, "build", wrong)


def asymptote_off() -> Fault:
    """The asymptote is 1% too large."""

    def wrong(right: Right[Normal], life: Rates) -> Normal:
        form = life.growth.model_copy(update={"asymptote": 1.01 * life.growth.asymptote})
        return right(life.model_copy(update={"growth": form}))

    return _around(growth, "law", wrong)


def every_female_spawns_a_little() -> Fault:
    """The chance of spawning scales each brood: the same mean, with too little variance."""

    def wrong(right: Right[Array], spawning: Spawning, *others: Array) -> Array:
        even = replace(spawning, chance=np.ones(1), brood=spawning.chance * spawning.brood)
        return right(even, *others)

    return _around(lineages, "_before_spawning", wrong)


def weight_by_the_wrong_length() -> Fault:
    def wrong(life: Rates, group: str, fish: States) -> Array:
        return States(fish.z + 1).value(life.weight)

    return patch.object(growth, "weight", wrong)


def no_recruits_from(first_year: int) -> Fault:
    """The rates are right, and the projection leaves the late recruits out."""

    def without_spawning(season: Season) -> Season:
        breeding = (Crowding, Sires, Spawning, Recruitment)
        return Season(process for process in season.processes if not isinstance(process, breeding))

    def wrong(
        right: Right[list[Season]], system: System, year: int, draws: Array | None = None
    ) -> list[Season]:
        seasons = right(system, year, draws)
        if year < first_year:
            return seasons
        return [without_spawning(season) for season in seasons]

    return _around(System, "seasons", wrong)


def arrivals_lost_in(node: int, share: float = 1) -> Fault:
    """The rates are right, and the projection loses this share of the fish that enter a node."""

    def spoil(moves: Movement, setting: Setting) -> Movement:
        arriving = dict(moves.arriving)
        for (origin, destination), chance in moves.arriving.items():
            if destination == node:
                arriving[origin, destination] = chance * (1 - share)
        spreads = []
        for spread in moves.spreads:
            kept = np.where(spread.nodes == node, 1 - share, 1)
            spreads.append(spread._replace(shares=spread.shares * kept))
        return replace(moves, arriving=arriving, spreads=spreads)

    return _after_building(Movement, spoil)


Planted = dict[int, tuple[int, int]]  # the node and group of each year's fault


def _some_cell(has_fish: Array, choice: float) -> tuple[int, int] | None:
    """Pick among the cells of has_fish[node, group], by a number from 0 to 1."""
    cells = np.argwhere(has_fish)
    if not len(cells):
        return None
    node, group = cells[int(choice * len(cells))]
    return int(node), int(group)


def counts_off(errors: Array, choices: Array, planted: Planted) -> Fault:
    """Each year ends with one count off by errors[year]. `planted` is told which."""

    def wrong(right: Right[None], course: Course, year: int, *others: Any) -> None:
        right(course, year, *others)
        cell = _some_cell(course.fish.sum(axis=(2, 3)) > 0, choices[year])
        if cell and errors[year]:
            planted[year] = cell
            course.fish = course.fish.copy()
            course.fish[cell] *= 1 + errors[year]

    return _around(Course, "run_year", wrong)


def survival_off_once(errors: Array, choices: Array, planted: Planted) -> Fault:
    """In each year, the survivors of one node and group are off by errors[year]."""

    def wrong(
        right: Right[list[Season]], system: System, year: int, draws: Array | None = None
    ) -> list[Season]:
        return [_OffOnce(season, year) for season in right(system, year, draws)]

    class _OffOnce(Season):
        def __init__(self, season: Season, year: int) -> None:
            super().__init__(season.processes)
            self.year = year

        def given(self, fish: Array, seen: Any = None) -> Season:
            right = Season(self.processes)
            surviving = right.find(survival.Survival)
            if surviving is None:
                return right
            facing = right.until(survival.Survival, fish, np.ones(1)).fish
            cell = _some_cell(surviving.forward(facing).sum(axis=(2, 3)) > 0, choices[self.year])
            if cell is None:
                return right
            planted[self.year] = cell
            chance = surviving.chance.copy()
            chance[cell] *= 1 + errors[self.year]
            off = survival.Survival(chance)
            return Season(off if process is surviving else process for process in self.processes)

    return _around(System, "seasons", wrong)
