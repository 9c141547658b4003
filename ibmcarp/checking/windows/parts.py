"""Cutting a year into parts that add up to it, and choosing the size at which to simulate each.

The parts are of three kinds: some of the fish without their recruits, the recruits that some of them
have in one season, and the year's releases. Fish share a part if they matter about equally to the
counts at the end of the year. So the last females get as much work as a million stocked males.

The IPM guides these choices. If it is wrong they cost precision, but they add no bias.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ibmcarp.checking.statistics import TINY, Mask
from ibmcarp.checking.windows.measures import Layout, Measures
from ibmcarp.ensemble.restarts import NEVER
from ipmref.internal import LinearSeason, held, processes
from ipmref.scenario import Array

_RATIO = 4  # between the importance of one class of fish and that of the next, at least
_MOST_CLASSES = 12
_SLIGHT = 1e-5  # The classes that bring less than this share of a count are taken as one.
_VALUES_AT_ONCE = 2_000_000


class Part(NamedTuple):
    members: Mask  # [node, group, 1, state]: the fish that it starts from
    first_season: int  # of its recruits
    recruits_alone: bool = False
    is_released: bool = False


class Expectation(NamedTuple):
    """What the IPM expects of each part. The arrays are [part], or [part, measure]."""

    size: Array  # the sum of |what each fish adds|
    jump: Array  # the most that one event typically adds, in a simulation
    recruit_share: Array  # of the recruits that are simulated, so that few are born together
    work: Array  # fish-seasons, at a weight of 1


def parts_of(
    seasons: Sequence[LinearSeason], fish: Array, counts: Array, survivors: Array
) -> list[Part]:
    """`counts` are those at the end of the year, as [node, group], and so are the `survivors` in them.

    A fish's importance is the sum, over such counts, of the share that it is expected to add.
    """

    def importance(among: Array, first_season: int) -> Array:
        per_count = np.where(among > TINY, 1 / among.clip(TINY), 0.0)
        value = np.broadcast_to(per_count[:, :, None, None], fish.shape)
        for s in reversed(range(len(seasons))):
            season = seasons[s] if s >= first_season else seasons[s].without_recruits()
            value = season.backward(value)
        return value

    as_themselves = 1 / fish.sum(axis=3, keepdims=True).clip(TINY)  # They add to the totals too.
    as_survivors = importance(survivors, NEVER)
    parts = [Part(members, NEVER) for members in _classes(fish, as_survivors + as_themselves)]
    of_later = importance(counts, NEVER)
    for s in reversed(range(len(seasons))):
        if seasons[s].per_egg.any():
            with_these = importance(counts, s)
            classes = _classes(fish, with_these - of_later)
            parts += [Part(members, s, recruits_alone=True) for members in classes]
            of_later = with_these
    if any(season.season.find(processes.release.Release) for season in seasons):
        parts.append(Part(np.zeros(fish.shape, np.bool_), 0, is_released=True))
    return parts


def _classes(fish: Array, importance: Array) -> list[Mask]:
    """Sort all the fish into classes by the logarithm of their importance."""
    has_fish = fish > 0
    level = np.log(importance.clip(TINY))
    brought = fish * importance.clip(0)
    ratio = np.log(_RATIO)
    while True:
        classes = np.floor(level / ratio).astype(np.int64)
        classes -= classes.min()
        shares = np.bincount(classes.ravel(), brought.ravel())
        notable = np.flatnonzero(shares > _SLIGHT)
        if len(notable) <= _MOST_CLASSES:
            break
        ratio *= 1.5
    members = [has_fish & (classes == one) for one in notable]
    rest = has_fish & ~np.isin(classes, notable)
    if rest.any():
        members.append(rest)
    return members


def expectation(
    seasons: Sequence[LinearSeason], measures: Measures, fish: Array, parts: Sequence[Part]
) -> Expectation:
    at_once = max(_VALUES_AT_ONCE // fish.size, 1)
    batches = []
    for first in range(0, len(parts), at_once):
        batches.append(_of_batch(seasons, measures, fish, parts[first : first + at_once]))
    return Expectation(*(np.concatenate(arrays) for arrays in zip(*batches, strict=True)))


def _of_batch(
    seasons: Sequence[LinearSeason], measures: Measures, start: Array, parts: Sequence[Part]
) -> Expectation:
    fish = np.concatenate([start * part.members for part in parts], axis=2)
    first_season = np.array([part.first_season for part in parts])
    alone = np.array([part.recruits_alone for part in parts])
    released = np.array([float(part.is_released) for part in parts])
    recruit_share = np.ones(len(parts))
    together = np.ones(len(parts))  # the fish that come of one event
    parents_work = np.zeros(len(parts))
    own_work = np.zeros(len(parts))
    passages = []
    for s, season in enumerate(seasons):
        are_parting = alone & (first_season == s)
        are_parents = alone & (first_season >= s)
        born = (first_season <= s).astype(np.float64)
        brood = held.clump(season, fish) * born
        recruit_share[are_parting] = 1 / brood[are_parting].clip(1)
        together *= 1 + np.where(are_parting, brood.clip(max=1), brood)

        way = held.passage(season, fish, staying=1.0 - are_parting, born=born, released=released)
        at_start = fish.sum(axis=(0, 1, 3))
        fullest = way.after if way.before_thinning is None else way.before_thinning
        at_fullest = np.maximum(fullest.sum(axis=(0, 1, 3)), way.after.sum(axis=(0, 1, 3)))
        parents_work += np.where(are_parents, at_start, 0)
        own_work += np.where(are_parents, are_parting * at_fullest, np.fmax(at_start, at_fullest))
        passages.append(_without_parents(way, ~are_parents, ~are_parents | are_parting))
        fish = way.after

    survivors = np.moveaxis(fish.sum(axis=3) * (first_season == NEVER), 2, 0)
    size = measures.of(passages, survivors, np.abs)
    squares = measures.of(passages, survivors, np.square)
    of_one_fish = np.divide(squares, size, out=np.zeros_like(size), where=size > 0)
    work = parents_work / recruit_share + own_work
    return Expectation(size, together[:, None] * of_one_fish, recruit_share, work)


def _without_parents(way: held.Passage, before: Mask, after: Mask) -> held.Passage:
    """Keep the fish of the parts that count theirs before the season's spawning, and after it."""
    before_thinning = way.before_thinning
    if before_thinning is not None:
        before_thinning = before_thinning * after[:, None]
    return held.Passage(
        before_moves=way.before_moves * before[:, None],
        after_moves=way.after_moves * before[:, None],
        before_thinning=before_thinning,
        after=way.after,
    )


def times_over(expected: Expectation, layout: Layout, precision: float, budget: float) -> Array:
    """Return how many times over each part is simulated, in all the replicates together.

    A part that brings the share p of a count of N fish, in jumps of J, is simulated

        J sqrt(p) / (N precision^2)

    times over, for the count that asks most. Its standard error is then near `precision` at most.
    The dearest parts are cut down to one cost, until all are within the budget of fish-seasons.
    """

    def of_counts(measures: Array) -> Array:
        both = np.hstack([layout.counts(measures), layout.survivors(measures)])
        return both.reshape(len(measures), -1)

    brought = of_counts(expected.size)
    jump = of_counts(expected.jump)
    counts = brought.sum(axis=0).clip(TINY)
    wanted = (jump * np.sqrt(brought / counts) / counts).max(axis=1) / precision**2
    work = expected.work.clip(TINY)
    least_cost = min(1 / precision**2, budget) / (2 * len(work))
    cost = np.maximum(wanted * work, least_cost)
    return np.minimum(cost, _ceiling(cost, budget)) / work


def _ceiling(costs: Array, budget: float) -> float:
    """Return the most that any one can cost, if all are to be within a budget."""
    for place, cost in enumerate(np.sort(costs)):
        even_share = budget / (len(costs) - place)
        if cost > even_share:
            return even_share
        budget -= cost
    return np.inf
