"""The IPM with the slips that programs are known to have, for `check` to try on a table that fails.

These are the slips that no scenario can express. Nothing but the diagnosis may use them.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from ipmref.held import hold
from ipmref.linear import LinearSeason
from ipmref.mesh import LengthMesh
from ipmref.model import Model
from ipmref.processes.crowding import Crowding
from ipmref.processes.grid import Grid
from ipmref.processes.growth import Growth
from ipmref.processes.harvest import Harvest
from ipmref.processes.movement import Movement
from ipmref.processes.process import Process, Transition
from ipmref.processes.release import Release
from ipmref.processes.spawning import Spawning
from ipmref.processes.survey import Seen
from ipmref.processes.survival import Survival
from ipmref.processes.watch import Watch
from ipmref.scenario.base import Array
from ipmref.system import System
from ipmref.year import Season

Points = Literal["middles", "lower edges", "upper edges", "end to end"]
End = Literal["the largest length", "the nearer end"]


@dataclass(frozen=True)
class Slips:
    """What is done wrongly. A number is a factor on that part of the model."""

    growth: float = 1.0  # on the mass of the growth kernel
    recruits: float = 1.0
    survival: float = 1.0
    harvest: float = 1.0
    moves: float = 1.0
    crowding: float = 1.0
    growth_transposed: bool = False
    transposed: Literal["K", "P", "F"] | None = None
    growth_first: bool = False
    shortfall_at: End | None = None  # where the fish that the growth kernel loses are put
    rates_at: Points = "middles"  # where survival, fecundity and the controls are read
    growth_from: Points = "middles"
    fish_at: Points = "middles"  # where the laws of length are read


class SlippedSystem(System):
    """Like a user's script, it does not stop where a formula is out of range."""

    def __init__(self, model: Model, slips: Slips) -> None:
        super().__init__(model)
        self._slips = slips
        grid = self.grid
        lengths = np.tile(_points(grid.mesh, slips.rates_at), grid.stages)
        grid.states = grid.states._replace(z=lengths)
        if (slips.growth_from, slips.fish_at) != ("middles", "middles"):
            misplaced = _MisplacedMesh(grid.mesh, slips)
            grid.mesh = misplaced.to
            grid.kept = lru_cache(grid.kept.cache_info().maxsize)(
                lambda function, argument: function(misplaced, argument)
            )

    def seasons(self, year: int, draws: Array | None = None) -> list[Season]:
        recruitment = np.ones(1) if draws is None else draws[:1]
        right = super().seasons(year, draws)
        return [_SlippedSeason(season, self._slips, self.grid, recruitment) for season in right]


def _points(mesh: LengthMesh, points: Points) -> Array:
    match points:
        case "middles":
            return mesh.lengths
        case "lower edges":
            return mesh.edges[:-1]
        case "upper edges":
            return mesh.edges[1:]
        case "end to end":
            return np.linspace(mesh.edges[0], mesh.edges[-1], len(mesh.lengths))


class _MisplacedMesh:
    """It stands in for the mesh where a kernel is made: from its own lengths, and to those of `to`."""

    def __init__(self, mesh: LengthMesh, slips: Slips) -> None:
        self.lengths = _points(mesh, slips.growth_from)
        self.to = copy(mesh)
        self.to.lengths = _points(mesh, slips.fish_at)
        self.kernel = self.to.kernel


@dataclass(frozen=True, eq=False)
class _Linear(Transition):
    """Any linear step. Unlike a right one, it can make fish."""

    times: Callable[[Array], Array]
    times_transposed: Callable[[Array], Array]

    def forward(self, fish: Array) -> Array:
        return self.times(fish)

    def backward(self, value: Array) -> Array:
        return self.times_transposed(value)


def _times(factor: Array | float) -> _Linear:
    return _Linear(lambda fish: fish * factor, lambda value: value * factor)


class _SlippedSeason(Season):
    def __init__(self, right: Season, slips: Slips, grid: Grid, recruitment: Array) -> None:
        self._right = right
        self._slips = slips
        self._grid = grid
        self._recruitment = recruitment

    @cached_property
    def processes(self) -> tuple[Process, ...]:
        return tuple(_slipped(self._right, self._slips, self._grid))

    def given(self, fish: Array, seen: Seen | None = None) -> Season:
        season = Season(_slipped(self._right.given(fish, seen), self._slips, self._grid))
        if self._slips.transposed is None:
            return season
        linear, _ = hold(season, fish, self._recruitment)
        return Season(_transposed(linear, self._slips.transposed))


def _transposed(season: LinearSeason, part: str) -> Iterator[Process]:
    barren = season.without_recruits()

    def p_transposed_and_f(fish: Array) -> Array:
        return barren.backward(fish) + season.recruits_of(fish)

    def p_and_f_transposed(fish: Array) -> Array:
        return barren.forward(fish) + (season.backward(fish) - barren.backward(fish)).clip(0)

    if part == "K":
        yield _Linear(season.backward, season.forward)
    elif part == "P":
        yield _Linear(p_transposed_and_f, p_and_f_transposed)
    else:
        yield _Linear(p_and_f_transposed, p_transposed_and_f)
    if release := season.season.find(Release):
        yield release


def _slipped(season: Season, slips: Slips, grid: Grid) -> Iterator[Process]:
    survival = season.find(Survival)
    waits_for_growth = slips.growth_first and survival and season.find(Growth)
    for process in season.processes:
        match process:
            case Watch():
                pass
            case Movement():
                yield _with_moves_times(process, slips.moves)
            case Crowding():
                yield replace(process, contribution=process.contribution * slips.crowding)
            case Spawning():
                yield _slipped_spawning(process, slips, survives_later=bool(waits_for_growth))
            case Survival():
                yield _slipped_survival(process, slips, survives_later=bool(waits_for_growth))
            case Growth():
                growth = _topped_up(process, slips.shortfall_at, grid)
                if slips.growth_transposed:
                    yield _Linear(growth.backward, growth.forward)
                else:
                    yield growth
                if slips.growth != 1:
                    yield _times(slips.growth)
                if survival and waits_for_growth:
                    yield _times(survival.chance * slips.survival)
            case Harvest():
                yield Harvest((1 - slips.harvest * (1 - process.escapement)).clip(0))
            case _:
                yield process


def _topped_up(growth: Growth, end: End | None, grid: Grid) -> Transition:
    """Each column is made to sum to 1, as by R's G[n, ] <- G[n, ] + 1 - colSums(G)."""
    if end is None:
        return growth
    shortfall = 1 - growth.backward(np.ones(grid.shape))
    first_large = grid.points // 2 if end == "the nearer end" else 0

    def by_stage(values: Array) -> Array:
        return values.reshape(*values.shape[:-1], grid.stages, grid.points)

    def forward(fish: Array) -> Array:
        lost = by_stage(fish * shortfall)
        put_back = np.zeros_like(lost)
        put_back[..., 0] = lost[..., :first_large].sum(axis=-1)
        put_back[..., -1] = lost[..., first_large:].sum(axis=-1)
        return growth.forward(fish) + put_back.reshape(fish.shape)

    def backward(value: Array) -> Array:
        is_large = np.arange(grid.points) >= first_large
        at_its_end = np.where(is_large, by_stage(value)[..., -1:], by_stage(value)[..., :1])
        return growth.backward(value) + shortfall * at_its_end.reshape(value.shape)

    return _Linear(forward, backward)


def _with_moves_times(moves: Movement, factor: float) -> Movement:
    if factor == 1:
        return moves
    staying = (1 - factor * (1 - moves.staying)).clip(0)
    arriving = {ends: factor * chance for ends, chance in moves.arriving.items()}
    spreads = [spread._replace(arriving=factor * spread.arriving) for spread in moves.spreads]
    return Movement(staying, arriving, spreads)


def _slipped_survival(survival: Survival, slips: Slips, *, survives_later: bool) -> Survival:
    if survives_later:
        return Survival(np.ones(1))
    return Survival(survival.chance * slips.survival)


def _slipped_spawning(spawning: Spawning, slips: Slips, *, survives_later: bool) -> Spawning:
    fecundity = spawning.fecundity * slips.recruits
    survival = spawning.survival
    if survival:
        fecundity = fecundity * np.where(spawning.must_survive, slips.survival, 1.0)
        survival = _slipped_survival(survival, slips, survives_later=survives_later)
    return replace(spawning, fecundity=fecundity, survival=survival)
