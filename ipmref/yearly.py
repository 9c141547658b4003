"""The yearly kernel of the females, K = P + F, under the rules of one year and with no release.

P takes a female to herself at the next census, and F to her daughters that are alive then. Males
matter only as sires. Females are n[node, batch, state], and the kernels are never formed.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ipmref.errors import FormulaError, InputError
from ipmref.held import Passage, held_year, without_releases, without_releases_or_watches
from ipmref.linear import LinearSeason
from ipmref.scenario.base import Array
from ipmref.spectrum import dominant
from ipmref.system import System

_RARE = 1e-18  # fish, in all
_LESS_RARE = 1e-9
_HAS_LIMIT = 1e-4  # the most that lambda may differ between those two, as a share
_SETTLED = 1e-10  # the relative change in lambda at which the totals are taken to be right
_MOST_ROUNDS = 200


class Yearly:
    def __init__(self, system: System, seasons: Sequence[LinearSeason]) -> None:
        if "female" not in system.groups:
            raise InputError("The kernel is that of the females, and the scenario has none.")
        self.system = system
        self.seasons = list(seasons)
        self.female = system.groups.index("female")
        self._barren = [season.without_recruits() for season in seasons]
        nodes, _, _, states = system.shape
        self.shape = (nodes, 1, states)

    def k(self, females: Array, recruitment: Array | float = 1.0) -> Array:
        """`recruitment` multiplies the recruits, and can be [batch]."""
        return self._forward(self.seasons, females, recruitment)

    def p(self, females: Array) -> Array:
        return self._forward(self._barren, females)

    def f(self, females: Array) -> Array:
        """The difference is taken where the recruits are born, so that a small F keeps its digits."""
        own = self.among_groups(females)
        born = np.zeros_like(own)
        for season, barren in zip(self.seasons, self._barren, strict=True):
            born = season.forward(born) + season.recruits_of(own)
            own = barren.forward(own)
        return born[:, self.female]

    def k_transposed(self, value: Array) -> Array:
        return self._backward(self.seasons, value)

    def p_transposed(self, value: Array) -> Array:
        return self._backward(self._barren, value)

    def dies_out(self) -> bool:
        """Say whether every line is certain to end within a lifetime, so that lambda is 0."""
        occupied = np.ones(self.shape)
        for _ in range(len(occupied) + self.system.grid.ages + self.system.grid.points):
            reached = (self.k(occupied) > 0).astype(np.float64)
            if (reached == occupied).all():
                break
            occupied = reached
        return not occupied.any()

    def matrix(self) -> Array:
        """Return K as [to, from], where the states of each node follow those of the one before."""
        nodes, _, states = self.shape
        size = nodes * states
        each_alone = np.eye(size).reshape(size, nodes, states).swapaxes(0, 1)
        return self.k(each_alone).swapaxes(1, 2).reshape(size, size)

    def among_groups(self, females: Array) -> Array:
        """Return fish[node, group, batch, state], with none in the other groups."""
        nodes, batch, states = females.shape
        fish = np.zeros((nodes, len(self.system.groups), batch, states))
        fish[:, self.female] = females
        return fish

    def _forward(
        self, seasons: Sequence[LinearSeason], females: Array, recruitment: Array | float = 1.0
    ) -> Array:
        fish = self.among_groups(females)
        for season in seasons:
            fish = season.forward(fish, recruitment)
        return fish[:, self.female]

    def _backward(self, seasons: Sequence[LinearSeason], value: Array) -> Array:
        values = self.among_groups(value)
        for season in reversed(seasons):
            values = season.backward(values)
        return values[:, self.female]


class Rare(NamedTuple):
    """Wild fish that are too few to feel each other, but that still find mates."""

    fish: Array  # at the start of the year. Ratios of totals are those of the stable structure.
    year: int
    is_one_fish: bool = False  # They are as many as that, since lambda has no limit with fewer.

    def held(self, system: System, draws: Array) -> tuple[list[LinearSeason], list[Passage]]:
        """Return their year in the environment draws[column]."""
        try:
            return held_year(
                system, self.year, draws, self.fish, without=without_releases, mates_found=True
            )
        except FormulaError as error:
            raise FormulaError(f"Lambda is taken with next to no fish. There: {error}") from None


def when_rare(system: System, year: int, draws: Array) -> Rare:
    """Find where rare fish can be in the long run, which decides where a female has sires."""
    is_wild = system.grid.is_wild[:, None, None]
    wild = np.ones(system.shape) * is_wild
    occupied = wild
    for _ in range(len(system.grid.nodes) + system.grid.ages + 1):
        fish = _as_rare(occupied, year).fish
        _, passages = held_year(
            system, year, draws, fish, without=without_releases_or_watches, mates_found=True
        )
        reached = wild * (passages[-1].after > 0)
        if (reached == occupied).all():
            break
        occupied = reached
    rare = _as_rare(occupied, year)
    if system.reads_stock and occupied.any():
        return _with_a_limit(system, rare, draws)
    return rare


def _with_a_limit(system: System, rare: Rare, draws: Array) -> Rare:
    rarest, growth = _with_stable_totals(system, rare, draws, _RARE)
    _, with_more = _with_stable_totals(system, rarest, draws, _LESS_RARE)
    if abs(with_more - growth) <= _HAS_LIMIT * growth:
        return rarest
    one_fish, _ = _with_stable_totals(system, rarest, draws, 1.0)
    return one_fish._replace(is_one_fish=True)


def _as_rare(fish: Array, year: int, in_all: float = _RARE) -> Rare:
    if not fish.any():
        return Rare(fish, year)
    return Rare(in_all * fish / fish.sum(), year)


def _with_stable_totals(
    system: System, rare: Rare, draws: Array, in_all: float
) -> tuple[Rare, float]:
    """Return so many fish, and their lambda. A ratio of totals depends on their structure."""
    occupied = (rare.fish > 0).astype(np.float64)
    rare = _as_rare(rare.fish, rare.year, in_all)
    growth = np.inf
    for _ in range(_MOST_ROUNDS):
        seasons, _ = held_year(
            system,
            rare.year,
            draws,
            rare.fish,
            without=without_releases_or_watches,
            mates_found=True,
        )
        try:
            root, stable = dominant(partial(_through, seasons), occupied)
        except ValueError:  # `LifeHistory` says that there is no stable structure.
            return rare, 0.0
        if abs(root - growth) <= _SETTLED * root:
            return rare, root
        growth = root
        rare = _as_rare(stable + rare.fish / in_all, rare.year, in_all)
    raise InputError("There is no lambda: with next to no fish, the totals never settle.")


def _through(seasons: Sequence[LinearSeason], fish: Array) -> Array:
    for season in seasons:
        fish = season.forward(fish)
    return fish
