"""A model on its mesh: every array that a projection needs.

A population is fish[node, group, batch, point]: counts at the mesh points, for each sequence of
environments in a batch. Rates are [node, group, 1, point], so that they broadcast over it.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipmref import rates
from ipmref.mating import Mating
from ipmref.mesh import LengthMesh
from ipmref.model.base import Array
from ipmref.model.forms import Density, Growth
from ipmref.model.model import Model
from ipmref.model.notes import coarse_mesh
from ipmref.model.schedule import Schedule
from ipmref.model.tables import Season, Stocking

Cell = tuple[int, int]  # node and group


class Spawning(NamedTuple):
    """Recruitment is rank one: fecundity by the mother's length, times recruit_length."""

    chance: Array  # of spawning
    brood: Array  # eggs * egg_survival
    must_survive: NDArray[np.bool_]  # [node, 1, 1, 1]
    credited: Array  # chance * brood, times survival where spawners must survive
    crowding: Array  # what one fish adds to its node's crowding
    densities: list[tuple[Density, list[int]]]  # each effect with its nodes
    mating: Mating
    recruit_length: Array  # [node, 1, 1, point]


class Biology(NamedTuple):
    """The processes of a season. None, or empty, for one that it does not list."""

    survival: Array | None
    spawning: Spawning | None
    growth: list[tuple[Array, NDArray[np.intp]]]  # each kernel with its cells, counted flat


class Controls(NamedTuple):
    """A season's moves, harvests and releases in one year. None, or empty, for none."""

    staying: Array | None
    arrivals: list[tuple[int, int, Array]]  # from, to, and the chance by [group, 1, point]
    escapement: Array | None
    released: Array | None


class System:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.schedule = Schedule(model)
        self.mesh = LengthMesh(model)
        self.groups = self.schedule.groups
        self.shape = (len(model.nodes), len(self.groups), 1, model.mesh.points)
        self._kernel = cache(self.mesh.growth_kernel)
        self._controls: dict[int, tuple[list[bool], Controls]] = {}
        self.biology = [self._biology(season) for season in model.season]
        self.initial = self._stocked(model.initial)
        self.census_weight = self._rate(rates.weight, model.season[-1].name)

    def controls(self, season: int, year: int) -> Controls:
        model = self.model
        timed = (*model.move, *model.barrier, *model.harvest, *model.release)
        acting = [entry.acts_in(year) for entry in timed]
        if season not in self._controls or self._controls[season][0] != acting:
            self._controls[season] = acting, self._build_controls(model.season[season].name, year)
        return self._controls[season][1]

    def _cells(self) -> list[tuple[Cell, str, str]]:
        cells = product(enumerate(self.model.nodes), enumerate(self.groups))
        return [((n, g), node, group) for (n, node), (g, group) in cells]

    def _by_cell(self, value: Callable[[str, str], Array]) -> Array:
        return np.array([value(node, group) for _, node, group in self._cells()]).reshape(
            self.shape
        )

    def _rate(self, rate: rates.Rate, season: str) -> Array:
        life, z = self.schedule.life, self.mesh.lengths
        return self._by_cell(lambda node, group: rate(life(node, group, season), group, z))

    def cell_of(self, stocking: Stocking) -> Cell:
        return self.schedule.node_of(stocking), self.groups.index(stocking.group)

    def _stocked(self, stockings: Sequence[Stocking]) -> Array:
        fish = np.zeros(self.shape)
        for stocking in stockings:
            fish[self.cell_of(stocking)] += self.mesh.stocked(stocking)
        return fish

    def _biology(self, season: Season) -> Biology:
        runs = season.processes
        survival = self._rate(rates.survival, season.name) if "survive" in runs else None
        return Biology(
            survival,
            self._spawning(season.name, survival) if "spawn" in runs else None,
            self._growth(season.name) if "grow" in runs else [],
        )

    def _growth(self, season: str) -> list[tuple[Array, NDArray[np.intp]]]:
        cells: dict[Growth | None, list[int]] = defaultdict(list)
        for flat, (_, node, group) in enumerate(self._cells()):
            cells[self.schedule.life(node, group, season).growth].append(flat)
        return [(self._kernel(growth), np.array(flats)) for growth, flats in cells.items()]

    def _spawning(self, season: str, survival: Array | None) -> Spawning:
        chance, brood = self._rate(rates.spawning, season), self._rate(rates.brood, season)
        fecundity, must_survive = chance * brood, np.zeros((self.shape[0], 1, 1, 1), np.bool_)
        weight = self._rate(rates.weight, season)
        credited, crowding = fecundity.copy(), np.zeros(self.shape)
        recruit_length = np.zeros((self.shape[0], 1, 1, self.shape[3]))
        densities = defaultdict(list)
        for n, node in enumerate(self.model.nodes):
            life = self.schedule.life(node, "female", season)
            must_survive[n] = life.spawners_must_survive
            if life.spawners_must_survive and survival is not None:
                credited[n] *= survival[n]
            if life.density != "none":
                densities[life.density].append(n)
                crowding[n] = weight[n] if life.density.on == "biomass" else fecundity[n]
            if life.recruit_length:
                recruit_length[n] = self.mesh.shares(life.recruit_length)
        mating = Mating(self.schedule, season)
        return Spawning(
            chance,
            brood,
            must_survive,
            credited,
            crowding,
            [*densities.items()],
            mating,
            recruit_length,
        )

    def _build_controls(self, season: str, year: int) -> Controls:
        schedule, z = self.schedule, self.mesh.lengths
        staying = np.ones(self.shape)
        arrivals: dict[tuple[int, int], Array] = defaultdict(lambda: np.zeros(self.shape[1:]))
        for (n, g), node, group in self._cells():
            departing = rates.departures(schedule.routes(node, group, season), year, z)
            staying[n, g] = rates.staying(departing, z)
            for departure in departing:
                arrivals[n, schedule.node_index[departure.to]][g] += departure.arrives
        escapement = self._by_cell(
            lambda node, group: rates.escapement(schedule.harvests(node, group, season), year, z)
        )
        releases = [release for release in schedule.releases(season) if release.acts_in(year)]
        return Controls(
            staying if arrivals else None,
            [(*ends, chance) for ends, chance in arrivals.items()],
            escapement if (escapement != 1).any() else None,
            self._stocked(releases) if releases else None,
        )


def users_system(model: Model) -> System:
    """Return the system of what a user passed in, with a warning if its mesh is too coarse."""
    if not isinstance(model, Model):
        raise TypeError("This needs a scenario. Read one with ibmcarp.load(name_or_path).")
    system = System(model)
    for note in coarse_mesh(system.schedule):
        warnings.warn(str(note), stacklevel=3)
    return system
