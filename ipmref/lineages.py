"""The exact mean, variance and extinction probability of a branching process.

When fish do not affect each other, each founds a lineage of its own. The generating function of
a lineage's size is iterated backwards from each census, with one place in the batch for each.

With X the count of one fish's lineage at that census, a `lineage` below is
[3, node, group, census, state], and holds E X, E X(X - 1) and P(X > 0).
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ipmref import broods
from ipmref.asked import users_system
from ipmref.errors import InputError, WrongType
from ipmref.linear import LinearSeason, not_followed
from ipmref.mesh import LengthMesh, expected_count
from ipmref.model import Model
from ipmref.processes.capacity import Capacity
from ipmref.processes.crowding import Crowding
from ipmref.processes.grid import Grid
from ipmref.processes.mating import Sires
from ipmref.processes.process import Transition
from ipmref.processes.release import Release, initial_by_chance, mature_share, place_of
from ipmref.processes.spawning import Recruitment, Spawning
from ipmref.projection import censuses as censuses_of
from ipmref.projection import checked_draws
from ipmref.resolved import Epoch, resolve
from ipmref.scenario.base import Array, suggest
from ipmref.scenario.controls import Stocking
from ipmref.scenario.curves import Formula
from ipmref.scenario.forms import Sample
from ipmref.scenario.groups import GROUPS
from ipmref.scenario.tables import stable_starts
from ipmref.system import System
from ipmref.year import ORDER, Season

_VALUES_PER_BATCH = 2_000_000

# The rows of a lineage.
MEAN = 0
PAIRS = 1
PRESENT = 2


@dataclass(frozen=True, eq=False)
class Branching:
    """The exact law of the count at each census, given the environment."""

    mean: Array = field(repr=False)
    variance: Array = field(repr=False)
    extinction: Array = field(repr=False)  # the chance that the count is 0
    persistence: Array = field(repr=False)  # 1 - extinction, accurate when it is tiny


def branching(
    model: Model,
    *,
    recruitment: ArrayLike | None = None,
    shocks: ArrayLike | None = None,
    groups: Sequence[str] | None = None,
) -> Branching:
    """Return the exact moments and extinction probability of the count of all fish, or of `groups`.

    `recruitment` and `shocks` are as for `project`. They must be given if the environment varies.
    Raises ValueError, naming the feature, if fish affect each other.
    """
    system = users_system(model)
    _refuse(interaction(system))
    if recruitment is None and shocks is None and model.environment.varies:
        raise ValueError("The environment varies. Give its draws as `recruitment`, or remove it.")
    draws = checked_draws(model, recruitment, shocks)
    if draws.ndim != 2:
        raise InputError("recruitment must be one sequence, with a value for each year.")
    if model.environment.sources:
        _refuse(interaction(system, draws))
    if any(epoch.reads.formulas for epoch in resolve(model).epochs):
        for _ in censuses_of(system, draws[None]):
            pass  # A projection stops at any formula that is out of range.
    is_counted = np.isin(system.groups, _checked_groups(groups))
    counted = np.ones(system.shape) * is_counted[:, None, None]

    censuses = np.arange(model.years + 1)
    at_once = max(1, _VALUES_PER_BATCH // counted.size)
    parts = []
    for first in range(0, len(censuses), at_once):
        parts.append(_laws(system, draws, counted, censuses[first : first + at_once]))
    mean, variance, log_extinction = np.concatenate(parts, axis=1)
    return Branching(
        mean=mean,
        variance=variance.clip(0),
        extinction=np.exp(log_extinction),
        persistence=0.0 - np.expm1(log_extinction),  # A plain minus would give -0.0.
    )


def _refuse(feature: str | None) -> None:
    if feature:
        raise ValueError(f"There is no exact branching law with {feature}.")


def _checked_groups(groups: Sequence[str] | None) -> Sequence[str]:
    """Return the groups to count, which are all of them if none is named."""
    if groups is None:
        return GROUPS
    if isinstance(groups, str):
        groups = [groups]
    if not isinstance(groups, Collection) or not all(isinstance(name, str) for name in groups):
        raise WrongType.of("groups", groups, "a list of names")
    unknown = list(set(groups).difference(GROUPS))
    if unknown:
        raise InputError(f'"{unknown[0]}" is not a group. {suggest(unknown[0], GROUPS)}')
    return list(groups) or GROUPS


def interaction(system: System, draws: Array | None = None) -> str | None:
    """Return the feature by which fish affect each other, or that the recursion does not cover.

    Fish that cannot spawn in the mean environment may do so in the years of draws[year, column].
    """
    resolved = resolve(system.model)
    if stable_starts(system.model):
        return "a stable start"  # Its fish are not drawn independently.
    for epoch in resolved.epochs:
        if epoch.reads.stock:
            return f"a formula that reads {epoch.reads.stock[0]}"
        if any(harvest.quota for harvest in epoch.tables.harvest):
            return "a quota"
    years: list[tuple[int, Array | None]] = []
    years += [(year, None) for year in _first_years_of_each_survival(system)]
    if any(epoch.reads.year for epoch in resolved.epochs):
        years = [(year, None) for year in range(system.model.years)]
    has_formulas = any(epoch.reads.formulas for epoch in resolved.epochs)
    can_raise_a_zero = has_formulas or any(vary.sd for vary in system.model.environment.vary)
    if draws is not None and can_raise_a_zero:
        years += enumerate(draws)
    for year, row in years:
        for season in system.seasons(year, row):
            feature = _interaction_in(season)
            if feature:
                return feature
    return _process_not_followed(system)


def _first_years_of_each_survival(system: System) -> list[int]:
    """Extra mortality can leave no spawner in one year and some in the next, so it starts a stretch."""
    resolved = resolve(system.model)
    years = {span.first for span in resolved.spans}
    for entry in resolved.in_effect("mortality"):
        years.update((entry.first_year, entry.last_year + 1))
    return sorted(year for year in years if year < system.model.years)


def _interaction_in(season: Season) -> str | None:
    if season.find(Capacity):
        return "a capacity"
    spawning = season.find(Spawning)
    if spawning is None:
        return None
    is_fertile = spawning.fecundity.sum(axis=(1, 2, 3)) > 0  # by node
    for density, nodes in season[Crowding].densities.items():
        if density.b and is_fertile[nodes].any():
            return "density dependence"
    mating = season[Sires].mating
    if mating.crosses[is_fertile].any() or mating.searches:
        return 'a need for mates (mating is not "none")'
    return None


def _process_not_followed(system: System) -> str | None:
    """Name a process of any year that the recursion does not know."""
    if not not_followed(ORDER):
        return None  # It knows them all, so there is no need to build every year.
    for year in range(system.model.years):
        for season in system.seasons(year):
            obstacle = not_followed([type(process) for process in season.processes])
            if obstacle:
                return obstacle
    return None


def persistence(system: System, draws: Array, counted: Array) -> list[Array]:
    """Return, for each census, the chance that one fish leaves counted fish at the last.

    It is as if the fish were uncrowded and had mates, so it is only a guide if fish interact.
    """
    lineage = np.zeros((3, *system.shape))
    chances = [counted]
    for year in reversed(range(len(draws))):
        lineage[PRESENT] = chances[-1]
        for season in _seasons_backwards(system, year, draws[year]):
            lineage, _ = before_season(season, lineage)
        chances.append(lineage[PRESENT].copy())
    return chances[::-1]


def _laws(system: System, draws: Array, counted: Array, censuses: NDArray[np.int_]) -> Array:
    """Return [3, census]: the mean, the variance and the log extinction probability."""
    nodes, groups, _, states = system.shape
    lineage = np.zeros((3, nodes, groups, len(censuses), states))
    laws = np.zeros((3, len(censuses)))
    for census in range(int(censuses[-1]), -1, -1):
        # At its own census, a lineage is the one fish, so it has no pairs.
        is_now = censuses == census
        lineage[MEAN][:, :, is_now] = counted
        lineage[PRESENT][:, :, is_now] = counted
        if census == 0:
            break
        year = census - 1
        for season in _seasons_backwards(system, year, draws[year]):
            lineage, released = before_season(season, lineage)
            for release, at_release in released:
                stocked = [(stocking, at_release) for stocking in release.stockings]
                laws += _of_stockings(system.grid, release.epoch, stocked, len(censuses))
    usual, own = initial_by_chance(system.epoch)
    before_maturing = _each_row(system.first_maturing.backward, lineage)
    initial = [(stocking, lineage) for stocking in own]
    initial += [(stocking, before_maturing) for stocking in usual]
    return laws + _of_stockings(system.grid, system.epoch, initial, len(censuses))


def _seasons_backwards(system: System, year: int, draws: Array) -> Iterator[LinearSeason]:
    for season in reversed(system.seasons(year, draws)):
        per_egg = np.zeros(0)
        if season.find(Spawning):
            per_egg = _uncrowded_recruits_per_egg(system, season, recruitment=draws[0])
        yield LinearSeason(season, per_egg)


def _uncrowded_recruits_per_egg(system: System, season: Season, recruitment: float) -> Array:
    """Return D E phi, as [node, mother, recruit], with D that of an empty node."""
    density_effect = season[Crowding].effect(np.zeros(system.shape))
    # A branching process needs no mates. For `persistence`, males are at hand.
    nodes, groups, _, _ = system.shape
    sires = np.ones((nodes, groups, 1)) * system.grid.is_wild[:, None]
    per_egg = season[Sires].mating.recruits_per_egg(sires)[..., 0]
    return per_egg * (density_effect * recruitment)[..., None]


class _Released(NamedTuple):
    release: Release
    lineage: Array  # of a fish at the time of their release


def before_season(
    season: LinearSeason, lineage: Array, recruits_as: slice | list[int] = slice(None)
) -> tuple[Array, list[_Released]]:
    """Return a fish's lineage before a season, from that of each fish after it, and the releases.

    `recruits_as` has, for each place in the batch, the place whose lineages its recruits take.
    """
    released = []
    for step in season.steps_backwards:
        if isinstance(step, Transition):
            # One fish becomes at most one, so each row is an average over its fates.
            lineage = _each_row(step.backward, lineage)
        elif isinstance(step, Release):
            released.append(_Released(step, lineage))
        elif isinstance(step, Recruitment):
            of_recruit = lineage[:, :, :, recruits_as]
        elif isinstance(step, Spawning):
            lineage = _before_spawning(step, season.per_egg, lineage, of_recruit)
    return lineage, released


def _each_row(function: Callable[[Array], Array], lineage: Array) -> Array:
    return np.array([function(row) for row in lineage])


def _before_spawning(spawning: Spawning, per_egg: Array, own: Array, of_recruit: Array) -> Array:
    """Return a fish's lineage before spawning and survival, from a survivor's and a recruit's.

    It is A + B, where A comes of the fish herself and B of her brood. If she survives both the year
    and spawning, the two are independent, so the pairs gain 2 E A E B, and P(X > 0) loses
    P(A > 0) P(B > 0).
    """
    of_egg = _each_row(lambda row: spawning.egg_value(row, per_egg), of_recruit)
    if_she_spawns = broods.lineage(spawning, of_egg)
    spent = 0.0 if spawning.spent is None else spawning.spent
    spawns_and_lives = spawning.chance - spent  # It is of no account for a male, who has no brood.

    overlap = np.zeros_like(own)
    overlap[PAIRS] = 2 * own[MEAN] * if_she_spawns[MEAN]
    overlap[PRESENT] = -own[PRESENT] * if_she_spawns[PRESENT]
    survival = spawning.survival.chance if spawning.survival else 1.0
    can_spawn = np.where(spawning.must_survive, survival, 1.0)
    of_survivor = (1 - spent) * own + spawns_and_lives * overlap
    return survival * of_survivor + can_spawn * spawning.chance * if_she_spawns


def _of_stockings(
    grid: Grid, epoch: Epoch, stocked: Sequence[tuple[Stocking, Array]], censuses: int
) -> Array:
    """Sum `_laws` over some stockings, each with its fish's lineage. They are a fixed number with independent lengths.

    Each fish of a node's stockings at random is of any of them, and so has their mean lineage.
    """
    laws = np.zeros((3, censuses))
    lots: dict[int, Array] = defaultdict(lambda: np.zeros((3, censuses)))
    lot_sizes: dict[int, float] = defaultdict(float)
    for stocking, lineage in stocked:
        node, group, immature = place_of(stocking, grid, epoch, mature=False)
        _, _, mature = place_of(stocking, grid, epoch, mature=True)
        share = mature_share(stocking, epoch, grid.states.where(immature))
        in_cell = lineage[:, node, group]
        by_length = (1 - share) * in_cell[..., immature] + share * in_cell[..., mature]
        if stocking.at_random:
            lots[node] += by_length @ grid.mesh.stocked(stocking)
            lot_sizes[node] += expected_count(stocking)
            continue
        for counts, shares in _bins(stocking, grid.mesh):
            laws += _of_fish(by_length @ shares.T, counts)
    for node, size in lot_sizes.items():
        if size:
            whole, chance = divmod(round(size, 9), 1)
            of_one = lots[node][..., None] / size
            laws += _of_fish(of_one * [1, chance], np.array([whole, 1.0]))
    return laws


def _of_fish(lineage: Array, counts: Array) -> Array:
    """Return the laws of independent fish, given their lineage[3, census, kind] and counts[kind]."""
    has_fish = counts > 0
    mean, pairs, present = lineage[..., has_fish]
    variance = pairs + mean - mean**2
    with np.errstate(divide="ignore"):
        log_absent = np.log1p(-present.clip(0, 1))
    of_one_fish = np.array([mean, variance, log_absent])
    return np.asarray((of_one_fish * counts[has_fish]).sum(axis=2))


def _bins(stocking: Stocking, mesh: LengthMesh) -> Iterator[tuple[Array, Array]]:
    """Yield fish[bin] and their shares[bin, point]. A bin's fish have one law of length."""
    if isinstance(stocking.length, Sample) and not isinstance(stocking.count, Formula):
        yield from mesh.sampled(stocking, stocking.length)
    elif count := expected_count(stocking):
        # A count that is rounded at random ends in a fish that is there only with some chance.
        whole, chance = divmod(count, 1)
        shares = mesh.stocked(stocking) / count
        yield np.array([whole, 1.0]), np.array([shares, chance * shares])
