"""A model on its mesh: every array that a projection needs.

A population is fish[node, group, batch, state]: counts for each sequence of environments in a
batch. The states are the mesh points, repeated for each stage of age and maturity. Rates are
[node, group, 1, state], so that they broadcast over it.
"""

import copy
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ipmref import rates
from ipmref.errors import WrongType
from ipmref.mating import Mating
from ipmref.mesh import LengthMesh
from ipmref.model import Model
from ipmref.notes.lengths import coarse_mesh
from ipmref.rates import States
from ipmref.resolved import Rates, Resolved, resolve
from ipmref.scenario.base import Array
from ipmref.scenario.capacity import Ceiling, LogisticMortality, Packing
from ipmref.scenario.controls import Stocking
from ipmref.scenario.environment import weather_of
from ipmref.scenario.forms import Density
from ipmref.scenario.growth import VonBertalanffy, Walford
from ipmref.scenario.tables import ReferenceMesh, Season, genes_felt

Cell = tuple[int, int]  # node and group


class NoExpectation(ValueError):
    """The scenario has a feature that the IPM cannot follow. The message names it."""


class Spawning(NamedTuple):
    """Recruitment is rank one: fecundity by the mother's state, times recruit_length."""

    chance: Array  # of spawning
    brood: Array  # eggs * egg_survival
    must_survive: NDArray[np.bool_]  # [node, 1, 1, 1]
    credited: Array  # chance * brood, times survival where spawners must survive
    crowding: Array  # what one fish adds to its node's crowding
    densities: list[tuple[Density, list[int]]]  # each effect with its nodes
    siring: Array
    mating: Mating
    recruit_length: Array  # [node, 1, 1, state]
    spent: Array | None  # the chance of dying from spawning


class Birthday(NamedTuple):
    """At the end of a year, fish age and then may mature."""

    ages: int
    maturing: Array | None


class Biology(NamedTuple):
    """The processes of a season. None, or empty, for one that it does not have."""

    survival: Array | None
    spawning: Spawning | None
    growth: list[tuple[Array, NDArray[np.intp]]]  # each kernel with its cells and stages, flat
    capacities: list[tuple[Ceiling | LogisticMortality, list[int]]]
    birthday: Birthday | None


class Controls(NamedTuple):
    """A season's moves, harvests and releases. None, or empty, for none."""

    staying: Array | None
    arrivals: list[tuple[int, int, Array]]  # from, to, and the chance by [group, 1, state]
    escapement: Array | None
    released: Array | None


def features_without_expectation(resolved: Resolved) -> list[str]:
    """Name what depends on more than a fish's state and the expected numbers."""
    found = dict.fromkeys(genes_felt(resolved.tables), True)
    for epoch in resolved.epochs:
        matings = {life.mating for life in epoch.lives("spawn")}
        present = {
            "packing": any(isinstance(life.capacity, Packing) for life in epoch.lives()),
            "homing": bool(epoch.tables.homing),
            "lifelong migrants": any(dispersal.lifelong for dispersal in epoch.tables.disperse),
            "monogamy": "monogamy" in matings,
            "polyandry": "polyandry" in matings,
        }
        found |= {feature: True for feature, there in present.items() if there}
    return list(found)


def require_expectation(resolved: Resolved) -> None:
    if features := features_without_expectation(resolved):
        raise NoExpectation(
            f"The IPM has no expectation for {', '.join(features)}. Only the individuals can run this scenario."
        )


class System:
    """The arrays of year 0 in the mean environment. `in_year` gives those of any year."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.year = 0
        self._whole = resolve(model)
        require_expectation(self._whole)
        self.epoch = self._whole.in_year(0)
        self.mesh = LengthMesh(model)
        self.groups = self._whole.groups
        plus_age = self._whole.plus_age
        matures = self._whole.matures
        self.stages = (plus_age or 0) + 1, 1 + matures
        age, mature, z = np.meshgrid(*map(np.arange, self.stages), self.mesh.lengths, indexing="ij")
        self.states = States(
            z.ravel().astype(np.float64),
            age.ravel(),
            mature.ravel().astype(np.bool_),
            self.mesh.width if isinstance(model.mesh, ReferenceMesh) else 0,
        )
        self.shape = (len(model.nodes), len(self.groups), 1, z.size)
        self._kernel = lru_cache(max(64, 2 * self.stages[0]))(self._growth_kernel)
        self._years: dict[Any, Self] = {}
        self._controls: dict[int, tuple[list[bool], Controls]] = {}

    def in_year(self, year: int, draws: Array | None = None) -> Self:
        """Return the system in a year with these draws, or else with each value at its mean."""
        epoch = self._whole.in_year(year)
        environment = self.model.environment
        label: tuple[Any, ...] = (
            id(epoch),
            *(entry.acts_in(year) for entry in epoch.tables.mortality),
        )
        if environment.sources:
            draws = environment.mean(1, self.shape[0])[0] if draws is None else draws
            label += (draws[1:].tobytes(),)
            epoch = epoch.under(weather_of(draws))
        if label not in self._years:
            other = copy.copy(self)
            for cached in ("biology", "census_weight"):
                vars(other).pop(cached, None)
            other.epoch = epoch
            other.year = year
            other._controls = {}
            self._years.clear()
            self._years[label] = other
        return self._years[label]

    def seasons(self, year: int, draws: Array | None = None) -> list[tuple[Biology, Controls]]:
        system = self.in_year(year, draws)
        return [
            (biology, system.controls(season, year))
            for season, biology in enumerate(system.biology)
        ]

    @cached_property
    def biology(self) -> list[Biology]:
        return [self._biology(season) for season in self.model.season]

    @cached_property
    def census_weight(self) -> Array:
        return self._rate(rates.weight, self.model.season[-1].name)

    @cached_property
    def first_maturing(self) -> Birthday:
        """The initial fish have one chance to be mature at census 0."""
        return Birthday(1, self._birthday().maturing)

    @cached_property
    def stocked(self) -> Array:
        """The initial fish, before any matures."""
        return self._stocked(self.epoch.initial())

    def below(self, lengths: Array) -> Array:
        """Return [state, length]: the share of a state's fish that are shorter."""
        return np.tile(self.mesh.below(lengths), (self.stages[0] * self.stages[1], 1))

    def cell_of(self, stocking: Stocking) -> Cell:
        return self.epoch.node_of(stocking), self.groups.index(stocking.group)

    def stage_of(self, stocking: Stocking) -> slice:
        """Return the states that stocked fish enter: immature, at their age."""
        assert isinstance(stocking.age, int)
        start = min(stocking.age, self.stages[0] - 1) * self.stages[1] * len(self.mesh.lengths)
        return slice(start, start + len(self.mesh.lengths))

    def controls(self, season: int, year: int) -> Controls:
        tables = self.epoch.tables
        timed = (*tables.move, *tables.disperse, *tables.barrier, *tables.harvest, *tables.release)
        acting = [entry.acts_in(year) for entry in timed]
        if season not in self._controls or self._controls[season][0] != acting:
            self._controls[season] = acting, self._build_controls(tables.season[season].name, year)
        return self._controls[season][1]

    def catchability(self, season: int, year: int) -> Array:
        name = self.model.season[season].name
        return 1 - self._by_cell(
            lambda n, g: rates.escapement(self.epoch.captures(n, g, name), year, self.states)
        )

    def _cells(self) -> list[tuple[Cell, str, str]]:
        cells = product(enumerate(self.model.nodes), enumerate(self.groups))
        return [((n, g), node, group) for (n, node), (g, group) in cells]

    def _by_cell(self, value: Callable[[str, str], Array]) -> Array:
        return np.array([value(node, group) for _, node, group in self._cells()]).reshape(
            self.shape
        )

    def _rate(self, rate: rates.Rate, season: str) -> Array:
        done: dict[tuple[int, str], Array] = {}

        def of_cell(node: str, group: str) -> Array:
            life = self.epoch.life(node, group, season)
            if (id(life), group) not in done:
                done[id(life), group] = rate(life, group, self.states)
            return done[id(life), group]

        return self._by_cell(of_cell)

    def _stocked(self, stockings: Sequence[Stocking]) -> Array:
        fish = np.zeros(self.shape)
        for stocking in stockings:
            fish[*self.cell_of(stocking), 0, self.stage_of(stocking)] += self.mesh.stocked(stocking)
        return fish

    def _biology(self, season: Season) -> Biology:
        runs = season.processes
        capacities = defaultdict(list)
        survival = self._survival(season.name) if "survive" in runs else None
        for n, node in enumerate(self.model.nodes):
            if isinstance(
                capacity := self.epoch.life(node, "female", season.name).capacity,
                Ceiling | LogisticMortality,
            ):
                capacities[capacity].append(n)
        return Biology(
            survival,
            self._spawning(season.name, survival) if "spawn" in runs else None,
            self._growth(season.name) if "grow" in runs else [],
            list(capacities.items()),
            self._birthday() if season is self.model.season[-1] and self.stages != (1, 1) else None,
        )

    def _birthday(self) -> Birthday:
        last = self.model.season[-1].name
        return Birthday(
            self.stages[0],
            self._rate(rates.maturing, last).reshape(*self.shape[:3], *self.stages, -1)[..., 0, :]
            if self.stages[1] > 1
            else None,
        )

    def _survival(self, season: str) -> Array:
        survival = self._rate(rates.survival, season)
        epoch = self.epoch
        for cell, node, group in self._cells():
            life = epoch.life(node, group, season)
            extra = epoch.mortalities(node, group, season)
            survival[cell] = rates.after_mortality(
                survival[cell], life, extra, self.year, self.states
            )
        return survival

    def _growth(self, season: str) -> list[tuple[Array, NDArray[np.intp]]]:
        rows = defaultdict[Any, list[int]](list)
        (ages, maturities) = self.stages
        for cell, (_, node, group) in enumerate(self._cells()):
            life = self.epoch.life(node, group, season)
            for age in range(ages):
                key = life.growth, life.temperature, life.growing_days, age
                if isinstance(life.growth, Walford | VonBertalanffy | str):
                    key = life.growth, None, 0, 0
                rows[key] += [
                    (cell * ages + age) * maturities + mature for mature in range(maturities)
                ]
        return [(self._kernel(*key), np.array(flat)) for key, flat in rows.items()]

    def _growth_kernel(
        self, growth: Any, temperature: float | None, days: float, age: int
    ) -> Array:
        life = Rates.model_construct(growth=growth, temperature=temperature, growing_days=days)
        return self.mesh.growth_kernel(
            rates.grown(life, States(self.mesh.lengths, age)), rates.growth_sd(life)
        )

    def _spawning(self, season: str, survival: Array | None) -> Spawning:
        chance = self._rate(rates.spawning, season)
        brood = self._rate(rates.brood, season)
        fecundity = chance * brood
        must_survive = np.zeros((self.shape[0], 1, 1, 1), np.bool_)
        weight = self._rate(rates.weight, season)
        spent = self._rate(rates.spent, season)
        credited = fecundity.copy()
        crowding = np.zeros(self.shape)
        recruit_length = np.zeros((self.shape[0], 1, 1, self.shape[3]))
        densities = defaultdict(list)
        for n, node in enumerate(self.model.nodes):
            life = self.epoch.life(node, "female", season)
            must_survive[n] = life.spawners_must_survive
            if life.spawners_must_survive and survival is not None:
                credited[n] *= survival[n]
            if life.density != "none":
                densities[life.density].append(n)
                crowding[n] = weight[n] if life.density.on == "biomass" else fecundity[n]
            if life.recruit_length:
                recruit_length[n, ..., : len(self.mesh.lengths)] = self.mesh.shares(
                    life.recruit_length
                )
        sires = self._rate(rates.siring, season), Mating(self.epoch, season)
        return Spawning(
            chance,
            brood,
            must_survive,
            credited,
            crowding,
            [*densities.items()],
            *sires,
            recruit_length,
            spent if spent.any() else None,
        )

    def _build_controls(self, season: str, year: int) -> Controls:
        epoch = self.epoch
        states = self.states
        staying = np.ones(self.shape)
        arrivals: dict[tuple[int, int], Array] = defaultdict(lambda: np.zeros(self.shape[1:]))
        for (n, g), node, group in self._cells():
            departing = rates.departures(epoch.routes(node, group, season), year, states)
            staying[n, g] = rates.staying(departing, states)
            for departure in departing:
                arrivals[n, epoch.node_index[departure.to]][g] += departure.arrives
        escapement = self._by_cell(
            lambda node, group: rates.escapement(epoch.harvests(node, group, season), year, states)
        )
        releases = [release for release in epoch.releases(season) if release.acts_in(year)]
        return Controls(
            staying if arrivals else None,
            [(*ends, chance) for ends, chance in arrivals.items()],
            escapement if (escapement != 1).any() else None,
            self._stocked(releases) if releases else None,
        )


def users_system(model: Model) -> System:
    """Return the system of what a user passed in, with a warning if its mesh is too coarse."""
    if not isinstance(model, Model):
        raise WrongType("This needs a scenario. Read one with ibmcarp.load(name_or_path).")
    system = System(model)
    for note in coarse_mesh(system.epoch):
        warnings.warn(str(note), stacklevel=3)
    return system
