"""The exact mean, variance and extinction probability of a branching process.

When fish do not affect each other, each founds a lineage of its own. The generating function of
a lineage's size is iterated backwards from each census, with one place in the batch for each.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ipmref import processes
from ipmref.linear import LinearSeason
from ipmref.model.base import Array, suggest
from ipmref.model.forms import Sample
from ipmref.model.groups import GROUPS
from ipmref.model.model import Model
from ipmref.model.tables import Stocking
from ipmref.projection import checked_recruitment
from ipmref.system import System, users_system

_VALUES_PER_BATCH = 2_000_000


@dataclass(frozen=True, eq=False)
class Branching:
    """The exact law of the count at each census, given the environment."""

    mean: Array = field(repr=False)
    variance: Array = field(repr=False)
    extinction: Array = field(repr=False)  # the chance that the count is 0
    persistence: Array = field(repr=False)  # 1 - extinction, accurate when it is tiny


def branching(
    model: Model, *, recruitment: ArrayLike | None = None, groups: Sequence[str] | None = None
) -> Branching:
    """Return the exact moments and extinction probability of the count of all fish, or of `groups`.

    `recruitment` is one factor for each year. It must be given if the environment varies.
    Raises ValueError, naming the feature, if fish affect each other.
    """
    system = users_system(model)
    if feature := interaction(system):
        raise ValueError(f"The scenario is not a branching process: it has {feature}.")
    if recruitment is None and model.environment.varies:
        raise ValueError("The environment varies. Give its draws as `recruitment`, or remove it.")
    draws = checked_recruitment(model, recruitment)
    if draws.ndim != 1:
        raise ValueError("recruitment must be one sequence, with a value for each year.")
    groups = [groups] if isinstance(groups, str) else groups or GROUPS
    for group in set(groups).difference(GROUPS):
        raise ValueError(f'"{group}" is not a group. {suggest(group, GROUPS)}')
    counted = np.ones(system.shape) * np.isin(system.groups, groups)[:, None, None]
    size = max(1, _VALUES_PER_BATCH // counted.size)
    censuses = np.arange(model.years + 1)
    parts = [_laws(system, draws, counted, censuses[i : i + size]) for i in censuses[::size]]
    mean, variance, log_extinction = np.concatenate(parts, axis=1)
    return Branching(mean, variance.clip(0), np.exp(log_extinction), 0.0 - np.expm1(log_extinction))


def interaction(system: System) -> str | None:
    """Return the feature by which fish affect each other, if there is one."""
    for spawning in filter(None, (biology.spawning for biology in system.biology)):
        fertile = spawning.credited.sum(axis=(1, 2, 3)) > 0
        if any(density.b and fertile[nodes].any() for density, nodes in spawning.densities):
            return "density dependence"
        if spawning.mating.crosses[fertile].any():
            return 'a need for mates (mating is not "none")'
    return None


def persistence(system: System, recruitment: Array, counted: Array) -> list[Array]:
    """Return, for each census, the chance that one fish leaves counted fish at the last.

    It is as if the fish were uncrowded and had mates, so it is only a guide if fish interact.
    """
    lineage, chances = np.zeros((3, *system.shape)), [counted]
    for year in reversed(range(len(recruitment))):
        lineage[2] = chances[-1]
        for season, _ in _seasons_backwards(system, year, recruitment[year]):
            lineage = _before(season, lineage)
        chances.append(lineage[2].copy())
    return chances[::-1]


def _laws(system: System, recruitment: Array, counted: Array, censuses: NDArray[np.int_]) -> Array:
    """Return the mean, the variance and the log extinction probability at some censuses."""
    # For one fish, with X its lineage's count: E X, E X(X - 1) and P(X > 0).
    lineage = np.zeros((3, *system.shape[:2], len(censuses), system.shape[3]))
    laws = np.zeros((3, len(censuses)))
    for year in range(int(censuses[-1]), -1, -1):
        lineage[::2, :, :, censuses == year] = counted
        if year == 0:
            break
        for season, stockings in _seasons_backwards(system, year - 1, recruitment[year - 1]):
            laws += _of_stockings(system, stockings, lineage)
            lineage = _before(season, lineage)
    return laws + _of_stockings(system, system.model.initial, lineage)


def _seasons_backwards(
    system: System, year: int, recruitment: float
) -> Iterator[tuple[LinearSeason, list[Stocking]]]:
    for s in reversed(range(len(system.biology))):
        biology, per_egg = system.biology[s], np.zeros(0)
        if spawning := biology.spawning:
            uncrowded = processes.density_effect(np.zeros(system.shape), spawning)
            # A branching process needs no mates. For `persistence`, males are at hand.
            males = np.ones(system.shape[:3]) * np.isin(system.groups, "male")[:, None]
            per_egg = spawning.mating.recruits_per_egg(males)[..., 0]
            per_egg = per_egg * (uncrowded * recruitment)[..., None]
        releases = system.schedule.releases(system.model.season[s].name)
        acting: list[Stocking] = [release for release in releases if release.acts_in(year)]
        yield LinearSeason(biology, system.controls(s, year), per_egg), acting


def _of_stockings(system: System, stockings: Sequence[Stocking], lineage: Array) -> Array:
    """Sum over stocked fish, which are a fixed number with independent lengths."""
    laws = np.zeros((3, lineage.shape[3]))
    for stocking in stockings:
        node, group = system.cell_of(stocking)
        if isinstance(stocking.length, Sample):
            parts = list(system.mesh.sampled(stocking.length, stocking.count))
        else:
            parts = [(np.array([stocking.count]), system.mesh.shares(stocking.length)[None])]
        for counts, shares in parts:
            mean, pairs, present = lineage[:, node, group] @ shares[counts > 0].T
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
