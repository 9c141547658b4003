"""The chance that some founding females leave no female: by diffusion, exactly, and simulated.

Founders are drawn from the initial females. Their lines are independent in a given environment, so
that of n founders is q^n there, with q that of one. The diffusion (Engen, Lande and Saether) takes
their summed reproductive value V to be continuous. With S(u) the logarithm of its expected growth,

    P(extinct by t) = mean of exp(-2 V / (s_d^2 integral from 0 to t of exp(-S(u)) du))

where S is Brownian, with the drift log(stochastic lambda) and the variance s_e^2. Both variances are
taken over lambda^2.
"""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ibmcarp.engine.core.fish import GROUPS_PER_NODE
from ibmcarp.ensemble.restarts import Fish
from ibmcarp.ensemble.streams import seed_for
from ibmcarp.errors import TooManyFish
from ibmcarp.questions.analysis.following import MOST_AT_ONCE, Follower, Work
from ibmcarp.questions.analysis.subject import UNMEASURED, Measure, Subject, beside
from ibmcarp.questions.analysis.weather import Climate
from ibmcarp.questions.intervals import Estimate, mean_of, wilson
from ipmref.internal import lifetimes
from ipmref.scenario import Array

FOUNDERS = (1, 2, 5, 10, 20, 50, 100)

_MOST_YEARS = 100
_MOST_VARYING_YEARS = 50
_HORIZONS = 5  # where the environment varies
_ENVIRONMENTS = {False: 100, True: 40}  # by whether they move more than recruitment
_FOR_EVER = 500  # years, after which a line that is neither lost nor safe is left undecided
# A line is followed no further if the IPM gives it a chance under exp(-14) of being lost.
_SAFE = 14
_BUDGET = 2e7  # fish
_PILOT = 100  # lines, whose cost decides how many are followed
_MOST_LINES = 40_000
_DIGITS = 13  # of a chance that is found as 1 minus another
_PATHS = 4000  # of the diffusion's environment
_STEPS = 8  # in each of their years


class Lines(NamedTuple):
    """One founder's line. The arrays are [environment, horizon], with one row if nothing varies."""

    horizons: list[int]
    exact: Array  # the chance that it is lost
    lost: Array  # of the simulated lines
    followed: int  # in each environment, or 0 if they could not be
    eventually: Measure | None = None


class _Fates(NamedTuple):
    year_lost: Array  # infinite if the line came to be safe, and NaN if it is undecided
    work: float
    most_fish: int


def founding(subject: Subject) -> Array:
    """Return the founders' states: those of the initial females, or else the stable structure."""
    females = subject.system.initial[:, subject.yearly.female]
    if not females.any():
        return subject.life.stable
    return females / females.sum()


def lines(work: Work) -> Lines:
    if work.subject.scenario.environment.varies:
        return _in_varying_years(work)
    subject = work.subject
    start = founding(subject)
    years = min(subject.scenario.years, _MOST_YEARS)
    chances = list(islice(lifetimes.persisting(subject.yearly), years))
    exact = 1 - np.array([(chance * start).sum() for chance in chances])
    for_ever = lifetimes.persisting_for_ever(subject.life)
    is_open = for_ever is not None and for_ever.any()
    guide = for_ever if for_ever is not None and is_open else chances[-1]
    follower = work.follower("extinction")

    def follow(count: int) -> _Fates:
        return _fates(
            follower,
            count,
            years=_FOR_EVER if is_open else years,
            chance_of=lambda _, fish: follower.value(guide, fish),
        )

    year_lost = _as_many_as_fit(work, follow, environments=1)[0]
    horizons = list(range(1, years + 1))
    lost = (year_lost[:, None] <= horizons).sum(axis=0)
    eventually = Measure(np.nan)
    if for_ever is not None:
        eventually = Measure(max(round(1 - float((for_ever * start).sum()), _DIGITS), 0.0))
    if is_open and len(year_lost):
        surely = wilson(np.isfinite(year_lost).sum(), len(year_lost))
        at_most = wilson((~np.isinf(year_lost)).sum(), len(year_lost))
        eventually = Measure(eventually.ipm, surely._replace(upper=at_most.upper))
    return Lines(horizons, exact[None], lost[None], len(year_lost), eventually)


def _in_varying_years(work: Work) -> Lines:
    subject = work.subject
    start = founding(subject)
    climate = Climate(work)
    years = min(subject.scenario.years, _MOST_VARYING_YEARS)
    horizons = sorted({int(np.ceil(year)) for year in np.linspace(0, years, _HORIZONS + 1)[1:]})
    environments = int(_ENVIRONMENTS[climate.moves_rates] * np.clip(work.effort, 0.25, 10))
    draws = climate.draws("extinction", environments, years)
    exact = np.zeros((environments, len(horizons)))
    guides = np.zeros((years + 1, environments, *start.shape), np.float32)
    for row, sequence in enumerate(draws):
        chances = lifetimes.persisting_through(partial(climate.in_year, sequence), horizons)
        exact[row] = 1 - (chances[0] * start).sum(axis=(0, 2))
        guides[:, row] = chances[:, :, -1:]

    follower = work.follower("extinction")
    shoals = len(start) * GROUPS_PER_NODE

    def chance_of(census: int, fish: Fish) -> Array:
        """Each environment's nodes follow those of the one before."""
        in_its_own = fish._replace(shoal=fish.shoal + fish.replicate % environments * shoals)
        return follower.value(guides[census].reshape(-1, *start.shape[1:]), in_its_own)

    year_lost = _as_many_as_fit(
        work, lambda count: _fates(follower, count, years, chance_of, draws), environments
    )
    lost = (year_lost[:, :, None] <= horizons).sum(axis=1)
    return Lines(horizons, exact, lost, year_lost.shape[1])


def _as_many_as_fit(work: Work, follow: Callable[[int], _Fates], environments: int) -> Array:
    """Return year_lost[environment, line], with no lines if they grow too large to follow."""
    try:
        in_pilot = environments * int(np.ceil(_PILOT / environments))
        pilot = follow(in_pilot)
        count = work.effort * min(_BUDGET * in_pilot / pilot.work, _MOST_LINES)
        at_once = min(MOST_AT_ONCE * in_pilot / pilot.most_fish / 2, count)
        each = max(int(at_once / environments), 1)
        batches = max(round(count / environments / each), 1)
        found = [follow(each * environments).year_lost for _ in range(batches)]
    except TooManyFish:
        return np.zeros((environments, 0))
    return np.concatenate(found).reshape(-1, environments).T


def _fates(
    follower: Follower,
    count: int,
    years: int,
    chance_of: Callable[[int, Fish], Array],
    draws: Array | None = None,
) -> _Fates:
    """Lines take draws[environment, year, column] in turn. `chance_of` is each fish's of lasting."""
    subject = follower.subject
    fish = follower.draw(founding(subject), count).fish
    year_lost = np.full(count, np.nan)
    work = 0.0
    most_fish = count
    for year in range(years):
        open_lines, row = np.unique(fish.replicate, return_inverse=True)
        if not len(open_lines):
            break
        expected = len(subject.system.groups) * follower.value(subject.daughters, fish).sum()
        weather = None if draws is None else draws[open_lines % len(draws), year]
        fish, _ = follower.year(fish._replace(replicate=row), len(open_lines), weather)
        row = fish.replicate
        fish = fish._replace(replicate=open_lines[row])
        most_fish = max(most_fish, int(len(row) + expected))
        work += len(row) + expected + follower.cost_of_a_replicate * len(open_lines)

        # No one fish is taken as safe, so that the individuals have the last word.
        of_each = -np.log1p(-chance_of(year + 1, fish).clip(0, 0.75))
        is_safe = np.bincount(row, of_each, len(open_lines)) > _SAFE
        year_lost[open_lines[is_safe]] = np.inf
        year_lost[open_lines[np.bincount(row, minlength=len(open_lines)) == 0]] = year + 1
        fish = fish.where(~is_safe[row])
    return _Fates(year_lost, work, most_fish)


def table(
    subject: Subject, found: Lines, measures: Mapping[str, Measure], seed: int
) -> pd.DataFrame:
    integral = _diffusion_integral(found.horizons, measures, seed)
    value = float((subject.life.value * founding(subject)).sum())
    variance = measures["demographic_variance"].ipm / subject.life.growth_rate**2
    parts = []
    for founders in FOUNDERS:
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            diffusion = np.exp(-2 * founders * value / (variance * integral)).mean(axis=0)
        columns = {
            "founders": np.int32(founders),
            "year": np.array(found.horizons, np.int32),
            "diffusion": diffusion,
            "exact": (found.exact.round(_DIGITS).clip(0) ** founders).mean(axis=0),
        }
        parts.append(pd.DataFrame(columns | beside(_simulated(found, founders))))
    return pd.concat(parts, ignore_index=True)


def _diffusion_integral(horizons: list[int], measures: Mapping[str, Measure], seed: int) -> Array:
    """Return [path, horizon]: the integral of exp(-S), with S taken as straight within each step."""
    growth_rate = measures["lambda"].ipm
    variance = measures["environmental_variance"].ipm / growth_rate**2
    paths = 1 if variance == 0 else _PATHS
    noise = np.random.default_rng(seed_for(seed, "diffusion")).standard_normal(
        (paths, _STEPS * horizons[-1])
    )
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        drift = np.log(measures["stochastic_lambda"].ipm)
        steps = drift / _STEPS + np.sqrt(variance / _STEPS) * noise
        at_starts = steps.cumsum(axis=1) - steps
        pieces = np.exp(-at_starts) * special.exprel(-steps) / _STEPS
        return pieces.cumsum(axis=1)[:, _STEPS * np.array(horizons) - 1]


def _simulated(found: Lines, founders: int) -> Estimate:
    """If the environment varies, take in each the share of the sets of n lines that were all lost."""
    environments = len(found.lost)
    if found.followed == 0 or (environments > 1 and found.followed < founders):
        return UNMEASURED
    pooled = wilson(found.lost.sum(axis=0), environments * found.followed)
    if environments == 1:
        return Estimate(*(end**founders for end in pooled))
    all_lost = special.binom(found.lost, founders) / special.binom(found.followed, founders)
    mean = mean_of(np.where(found.lost >= founders, all_lost, 0.0))
    # By the rule of three, so many environments can all lack a kind that has this share.
    unseen = 3 / environments
    lower = np.minimum(mean.lower, 1 - unseen)
    return Estimate(mean.estimate, lower, np.maximum(mean.upper, unseen).clip(max=1))
