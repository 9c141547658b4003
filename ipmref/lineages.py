"""The exact mean, variance and extinction probability of a branching process.

When fish do not affect each other, each founds a lineage of its own. The generating function of
a lineage's size is iterated backwards from each census, with one place in the batch for each.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ipmref import processes
from ipmref.errors import InputError, WrongType
from ipmref.linear import LinearSeason
from ipmref.model import Model
from ipmref.projection import checked_draws
from ipmref.resolved import resolve
from ipmref.scenario.base import Array, suggest
from ipmref.scenario.controls import Stocking
from ipmref.scenario.forms import Sample
from ipmref.scenario.groups import GROUPS
from ipmref.system import Birthday, System, users_system

_VALUES_PER_BATCH = 2_000_000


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
    if feature := interaction(system):
        raise ValueError(f"There is no exact branching law with {feature}.")
    if recruitment is None and shocks is None and model.environment.varies:
        raise ValueError("The environment varies. Give its draws as `recruitment`, or remove it.")
    draws = checked_draws(model, recruitment, shocks)
    if draws.ndim != 2:
        raise InputError("recruitment must be one sequence, with a value for each year.")
    if isinstance(groups, str):
        groups = [groups]
    if groups is not None and not (
        isinstance(groups, Collection) and all(isinstance(g, str) for g in groups)
    ):
        raise WrongType.of("groups", groups, "a list of names")
    groups = GROUPS if groups is None or not len(groups) else list(groups)
    for group in set(groups).difference(GROUPS):
        raise InputError(f'"{group}" is not a group. {suggest(group, GROUPS)}')
    counted = np.ones(system.shape) * np.isin(system.groups, groups)[:, None, None]
    size = max(1, _VALUES_PER_BATCH // counted.size)
    censuses = np.arange(model.years + 1)
    parts = [_laws(system, draws, counted, censuses[i : i + size]) for i in censuses[::size]]
    mean, variance, log_extinction = np.concatenate(parts, axis=1)
    return Branching(mean, variance.clip(0), np.exp(log_extinction), 0.0 - np.expm1(log_extinction))


def interaction(system: System) -> str | None:
    """Return the feature by which fish affect each other, or that the recursion does not cover."""
    for year, _ in resolve(system.model).spans:
        lives = system.in_year(year).epoch.lives("spawn")
        for biology, _ in system.seasons(year):
            if biology.capacities:
                return "a capacity"
            if spawning := biology.spawning:
                fertile = spawning.credited.sum(axis=(1, 2, 3)) > 0
                features = {
                    "density dependence": any(
                        d.b and fertile[nodes].any() for d, nodes in spawning.densities
                    ),
                    'a need for mates (mating is not "none")': spawning.mating.crosses[
                        fertile
                    ].any()
                    or spawning.mating.searches,
                    "broods that are not Poisson": any(life.brood != "poisson" for life in lives),
                    "death after spawning": spawning.spent is not None,
                }
                if any(features.values()):
                    return next(feature for feature, present in features.items() if present)
    return None


def persistence(system: System, draws: Array, counted: Array) -> list[Array]:
    """Return, for each census, the chance that one fish leaves counted fish at the last.

    It is as if the fish were uncrowded and had mates, so it is only a guide if fish interact.
    """
    lineage = np.zeros((3, *system.shape))
    chances = [counted]
    for year in reversed(range(len(draws))):
        lineage[2] = chances[-1]
        for season, _ in _seasons_backwards(system, year, draws[year]):
            lineage = _before(season, _before_birthday(season.biology.birthday, lineage))
        chances.append(lineage[2].copy())
    return chances[::-1]


def _laws(system: System, draws: Array, counted: Array, censuses: NDArray[np.int_]) -> Array:
    """Return the mean, the variance and the log extinction probability at some censuses."""
    # For one fish, with X its lineage's count: E X, E X(X - 1) and P(X > 0).
    lineage = np.zeros((3, *system.shape[:2], len(censuses), system.shape[3]))
    laws = np.zeros((3, len(censuses)))
    for year in range(int(censuses[-1]), -1, -1):
        lineage[::2, :, :, censuses == year] = counted
        if year == 0:
            break
        for season, stockings in _seasons_backwards(system, year - 1, draws[year - 1]):
            lineage = _before_birthday(season.biology.birthday, lineage)
            laws += _of_stockings(system, stockings, lineage)
            lineage = _before(season, lineage)
    lineage = _before_birthday(system.first_maturing, lineage)
    return laws + _of_stockings(system, system.epoch.initial(), lineage)


def _before_birthday(birthday: Birthday | None, lineage: Array) -> Array:
    return np.array([processes.birthday(value, birthday, backward=True) for value in lineage])


def _seasons_backwards(
    system: System, year: int, draws: Array
) -> Iterator[tuple[LinearSeason, list[Stocking]]]:
    epoch = system.in_year(year, draws).epoch
    for s, (biology, controls) in reversed(list(enumerate(system.seasons(year, draws)))):
        per_egg = np.zeros(0)
        if spawning := biology.spawning:
            uncrowded = processes.density_effect(np.zeros(system.shape), spawning)
            # A branching process needs no mates. For `persistence`, males are at hand.
            males = np.ones(system.shape[:3]) * np.isin(system.groups, ("female", "male"))[:, None]
            per_egg = spawning.mating.recruits_per_egg(males)[..., 0]
            per_egg = per_egg * (uncrowded * draws[0])[..., None]
        releases = epoch.releases(system.model.season[s].name)
        acting: list[Stocking] = [release for release in releases if release.acts_in(year)]
        yield LinearSeason(biology, controls, per_egg), acting


def _of_stockings(system: System, stockings: Sequence[Stocking], lineage: Array) -> Array:
    """Sum over stocked fish, which are a fixed number with independent lengths."""
    laws = np.zeros((3, lineage.shape[3]))
    for stocking in stockings:
        node, group = system.cell_of(stocking)
        if isinstance(stocking.length, Sample):
            parts = list(system.mesh.sampled(stocking.length, stocking.count))
        else:
            parts = [
                (
                    np.array([float(round(stocking.count))]),
                    system.mesh.stocked(stocking)[None] / max(round(stocking.count), 1),
                )
            ]
        for counts, shares in parts:
            mean, pairs, present = (
                lineage[:, node, group, :, system.stage_of(stocking)] @ shares[counts > 0].T
            )
            with np.errstate(divide="ignore"):
                absent = np.log1p(-present.clip(0, 1))
            laws += (np.array([mean, pairs + mean - mean**2, absent]) * counts[counts > 0]).sum(
                axis=2
            )
    return laws


def _before(season: LinearSeason, lineage: Array) -> Array:
    """Return the law of a fish's lineage before a season, from that of each fish after it."""
    biology = season.biology

    def each(apply: Callable[[Array], Array], values: Array) -> Array:
        return np.array([apply(value) for value in values])

    lineage = each(lambda value: processes.harvest(value, season.controls), lineage)
    own = each(lambda value: processes.grow(value, biology, backward=True), lineage)
    survival = 1.0 if biology.survival is None else biology.survival
    if not (spawning := biology.spawning):
        return each(season.before_moving, survival * own)
    # A brood is Poisson, and so is the number of its recruits that leave descendants.
    mean, pairs, founding = spawning.brood * each(season.egg_value, lineage)
    brood = spawning.chance * np.array([mean, pairs + mean**2, -np.expm1(-founding)])
    overlap = np.array([np.zeros_like(mean), 2 * own[0] * brood[0], -own[2] * brood[2]])
    spawns = np.where(spawning.must_survive, survival, 1.0)
    return each(season.before_moving, survival * (own + overlap) + spawns * brood)
