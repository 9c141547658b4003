"""Real newborn females, each followed until she dies. Her daughters are counted, and not followed."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from ibmcarp.ensemble.restarts import age_and_maturity
from ibmcarp.errors import TooManyFish
from ibmcarp.questions.analysis.enough_lives import Expected, expected_of
from ibmcarp.questions.analysis.following import (
    BLOCKS,
    FEWEST_EVENTS,
    Follower,
    Work,
    batch_sizes,
    sums_by,
)
from ibmcarp.questions.analysis.one_year import if_enough
from ibmcarp.questions.analysis.subject import UNMEASURED, Measure, beside
from ibmcarp.questions.intervals import Estimate, jackknife, mean_of, t95, wilson
from ipmref.scenario import Array

_BUDGET = 2e7  # fish
_MOST_NEWBORN = 400_000
_OLDEST = 2000  # A cohort that outlasts this is not measured.
_MOST_AGES = 200  # in the life table
_LAST_SHOWN = 1e-6  # the survivorship at which that ends
_NEARLY_PARENT_AGE = 0.95  # the generation time, as a share of that age
_SAME_NEWBORN = 1e-7


class _Lives(NamedTuple):
    """The first three are [female], and the others [block, age - 1]."""

    censuses: Array  # at which she was alive
    daughters: Array
    age_at_maturity: Array  # NaN if she never matured
    alive: Array
    born: Array
    mothers: Array


class Cohort(NamedTuple):
    measures: dict[str, Measure]
    tables: dict[str, pd.DataFrame]
    times_generations: bool = False  # whether it has measured the generation time by itself


def cohort(work: Work) -> Cohort:
    life = work.subject.life
    r0, of_generations = life.generations
    newborn = life.newborn
    spent = None if newborn is None else life.lifetime(newborn)
    names = ("life_expectancy", "age_at_maturity", "chance_of_maturing", "lifetime_daughters")
    measures = {
        name: Measure(np.nan) for name in (*names, "lifetime_variance", "chance_of_daughters")
    }
    measures |= {"R0": Measure(r0), "generation_time": Measure(life.generation_time)}
    if newborn is None:
        return Cohort(measures, {})
    if spent is None:
        share_maturing, age = life.maturing(newborn)
        measures["life_expectancy"] = Measure(np.inf)
        measures["chance_of_maturing"] = Measure(share_maturing)
        measures["age_at_maturity"] = Measure(age)
        return Cohort(measures, {})

    lives = _follow(work, "cohort", newborn)
    expected = expected_of(work.subject, newborn)
    shows_variance = lives is not None and expected.shows_variance(len(lives.censuses))
    measures |= _of_lifetimes(work, newborn, spent, lives, expected)
    is_one_kind = (
        of_generations is not None and np.abs(of_generations - newborn).sum() < _SAME_NEWBORN
    )
    times_generations = False
    if is_one_kind and lives is not None:
        measures["R0"] = Measure(r0, measures["lifetime_daughters"].individuals)
        # In a fast decline, Euler and Lotka's sum is ruled by ages that too few fish reach.
        is_near_parent_age = life.generation_time * life.elasticity_of_f > _NEARLY_PARENT_AGE
        times_generations = is_near_parent_age and shows_variance
        if times_generations:
            measures["generation_time"] = Measure(life.generation_time, _by_euler_lotka(lives))
    elif of_generations is not None:
        others = _follow(work, "generations", of_generations)
        of_others = expected_of(work.subject, of_generations)
        measures["R0"] = Measure(r0, _mean_daughters(others, of_others))
    tables = {"life_table": _life_table(work, newborn, lives, with_daughters=shows_variance)}
    if lives is not None:
        tables["lifetime_reproduction"] = _reproduction_table(lives.daughters)
    return Cohort(measures, tables, times_generations)


def _follow(work: Work, purpose: str, newborn: Array) -> _Lives | None:
    """Return None if some of them outlast the oldest age, or have too many recruits."""
    subject = work.subject
    follower = work.follower(purpose)
    spent = subject.life.lifetime(newborn)
    assert spent is not None
    fish_each = 1 + len(subject.system.groups) * float((spent * subject.daughters).sum())
    cost = fish_each + spent.sum() * follower.cost_of_a_replicate
    count = work.effort * min(_BUDGET / cost, _MOST_NEWBORN)
    batches = []
    for size in batch_sizes(count, fish_each):
        try:
            lives = _batch(follower, newborn, size)
        except TooManyFish:
            return None
        if lives is None:
            return None
        batches.append(lives)
    return _Lives(
        censuses=np.concatenate([lives.censuses for lives in batches]),
        daughters=np.concatenate([lives.daughters for lives in batches]),
        age_at_maturity=np.concatenate([lives.age_at_maturity for lives in batches]),
        alive=np.sum([lives.alive for lives in batches], axis=0),
        born=np.sum([lives.born for lives in batches], axis=0),
        mothers=np.sum([lives.mothers for lives in batches], axis=0),
    )


def _batch(follower: Follower, newborn: Array, count: int) -> _Lives | None:
    must_mature = follower.subject.grid.maturities > 1
    lives = _Lives(
        censuses=np.zeros(count),
        daughters=np.zeros(count),
        age_at_maturity=np.full(count, np.nan),
        alive=np.zeros((BLOCKS, _OLDEST)),
        born=np.zeros((BLOCKS, _OLDEST)),
        mothers=np.zeros((BLOCKS, _OLDEST)),
    )
    fish = follower.draw(newborn, count).fish
    for age in range(1, _OLDEST + 1):
        who = fish.replicate
        if not len(who):
            return lives
        after, spawnings = follower.year(fish._replace(replicate=np.arange(len(who))), len(who))
        daughters = np.bincount(after.replicate[after.are_recruits], minlength=len(who))
        is_mature = age_and_maturity(fish.traits)[1] if must_mature else spawnings > 0
        lives.censuses[who] += 1
        lives.daughters[who] += daughters
        lives.age_at_maturity[who[is_mature]] = np.fmin(lives.age_at_maturity[who[is_mature]], age)
        block = who % BLOCKS
        lives.alive[:, age - 1] = np.bincount(block, minlength=BLOCKS)
        lives.born[:, age - 1] = sums_by(block, daughters, BLOCKS)
        lives.mothers[:, age - 1] = sums_by(block, daughters > 0, BLOCKS)
        fish = after.where(~after.are_recruits)
        fish = fish._replace(replicate=who[fish.replicate])
    return None


def _of_lifetimes(
    work: Work, newborn: Array, spent: Array, lives: _Lives | None, expected: Expected
) -> dict[str, Measure]:
    share_maturing, age = work.subject.life.maturing(newborn)
    daughters = expected.daughters
    ipm = {
        "life_expectancy": float(spent.sum()),
        "age_at_maturity": age,
        "chance_of_maturing": share_maturing,
        "lifetime_daughters": daughters.mean,
        "lifetime_variance": daughters.variance,
        "chance_of_daughters": daughters.any,
    }
    found = {}
    if lives is not None:
        count = len(lives.censuses)
        matured = lives.age_at_maturity[~np.isnan(lives.age_at_maturity)]
        mothers = np.count_nonzero(lives.daughters)
        found["life_expectancy"] = mean_of(lives.censuses)
        found["chance_of_maturing"] = wilson(len(matured), count)
        found["chance_of_daughters"] = wilson(mothers, count)
        found["lifetime_daughters"] = _mean_daughters(lives, expected)
        if len(matured) >= FEWEST_EVENTS:
            found["age_at_maturity"] = mean_of(matured)
        if mothers >= FEWEST_EVENTS and expected.shows_variance(count):
            found["lifetime_variance"] = mean_of((lives.daughters - lives.daughters.mean()) ** 2)
    return {name: Measure(value, found.get(name, UNMEASURED)) for name, value in ipm.items()}


def _mean_daughters(lives: _Lives | None, expected: Expected) -> Estimate:
    """A cohort that is too small to show the variance gets an interval no narrower than the IPM's gives."""
    if lives is None or np.count_nonzero(lives.daughters) < FEWEST_EVENTS:
        return UNMEASURED
    count = len(lives.daughters)
    if not expected.shows_mean(count):
        return UNMEASURED
    found = mean_of(lives.daughters)
    if expected.shows_variance(count):
        return found
    margin = t95(count) * np.sqrt(expected.daughters.variance / count)
    lower = np.minimum(found.lower, found.estimate - margin).clip(0)
    return Estimate(found.estimate, lower, np.maximum(found.upper, found.estimate + margin))


def _by_euler_lotka(lives: _Lives) -> Estimate:
    """With m(a) a newborn's daughters at age a, solve sum m(a) exp(-r a) = 1. The time is log R0 / r."""
    if np.count_nonzero(lives.daughters) < FEWEST_EVENTS:
        return UNMEASURED

    def generation_time(born: Array, alive: Array) -> float:
        (ages,) = np.nonzero(born.sum(axis=0))
        births = born.sum(axis=0)[ages] / alive[:, 0].sum()
        ages = ages + 1
        log_r0 = np.log(births.sum())
        if abs(log_r0) < 1e-9 or len(ages) == 1:
            return float(births @ ages / births.sum())

        def excess(time: float) -> float:
            return float(special.logsumexp(-ages * log_r0 / time, b=births))

        return float(optimize.brentq(excess, ages[0] / 2, 2 * ages[-1]))

    return jackknife(generation_time, [lives.born, lives.alive])


def _life_table(
    work: Work, newborn: Array, lives: _Lives | None, *, with_daughters: bool
) -> pd.DataFrame:
    alive, daughters = work.subject.life.life_table(newborn, _MOST_AGES)
    ages = max(int((alive >= _LAST_SHOWN).sum()), 1)
    found = dict.fromkeys(("survivorship", "daughters"), UNMEASURED)
    if lives is not None:
        count = len(lives.censuses)
        found["survivorship"] = wilson(lives.alive[:, :ages].sum(axis=0), count)
        if with_daughters:
            per_newborn = mean_of(lives.born[:, :ages] * BLOCKS / count)
            found["daughters"] = if_enough(per_newborn, lives.mothers[:, :ages].sum(axis=0))
    parts = []
    for measure, ipm in (("survivorship", alive), ("daughters", daughters)):
        columns = {
            "age": np.arange(1, ages + 1, dtype=np.int32),
            "measure": measure,
            "ipm": ipm[:ages],
        }
        parts.append(pd.DataFrame(columns | beside(found[measure])))
    return pd.concat(parts, ignore_index=True).astype({"measure": "category"})


def _reproduction_table(daughters: Array) -> pd.DataFrame:
    """The classes are 0, 1, 2 to 3, 4 to 7, and so on."""
    doublings = np.where(daughters > 0, np.log2(daughters.clip(1)) + 1, 0).astype(np.int64)
    females = np.bincount(doublings)
    fewest = 2 ** np.arange(len(females)) // 2
    columns = {"fewest": fewest, "most": np.maximum(2 * fewest - 1, 0)}
    return pd.DataFrame(columns | beside(wilson(females, len(daughters))))
