"""The benchmark model written the obvious ways, to time the engine against."""

import numba
import numpy as np

from ibmcarp import Scenario
from ibmcarp.engine.core.draws import fill_normal, fill_uniform
from ibmcarp.engine.core.fish import BLOCK
from ibmcarp.engine.core.streams import branch


def vectorised_numpy(scenario: Scenario, replicates: int) -> int:
    """Simulate a benchmark scenario with whole-array NumPy, and return the fish-years done.

    It has the savings that a careful author would find: one array for each sex, one logarithm for
    each fish, one Poisson draw for all broods, and clipping in place of truncation.
    """
    life = scenario.life
    rng = np.random.default_rng(1)
    fish_years = 0
    weight = life.weight
    survival = life.survival
    spawning = life.spawning
    growth = life.growth

    def logistic(curve, log_z):
        odds = np.exp(curve.slope * (log_z - np.log(curve.midpoint)))
        return curve.min + (curve.max - curve.min) / (1 + odds)

    def lengths(law, count):
        return rng.lognormal(np.log(law.median), law.sdlog, count)

    for _ in range(replicates):
        sexes = [lengths(stocking.length, stocking.count) for stocking in scenario.initial]
        for _ in range(scenario.years):
            fish_years += sum(map(len, sexes))
            logs = [np.log(z) for z in sexes]
            weights = [np.exp(weight.intercept * np.log(10) + weight.slope * x) for x in logs]
            alive = [rng.random(len(x)) < logistic(survival, x) for x in logs]
            mothers = logs[0][alive[0]]
            spawns = rng.random(len(mothers)) < logistic(spawning, mothers)
            eggs = life.eggs.rate * (weights[0][alive[0]] @ spawns)
            mean = eggs * life.egg_survival * np.exp(-life.density.b * sum(map(np.sum, weights)))
            for sex, z in enumerate(sexes):
                z = z[alive[sex]]
                z += growth.rate * (growth.asymptote - z) + growth.sd * rng.standard_normal(len(z))
                recruits = lengths(life.recruit_length, rng.poisson(mean / 2))
                sexes[sex] = np.concatenate([z.clip(0.01, scenario.length.max), recruits])
    return fish_years


@numba.njit
def _loop(initial, years, density_rate, per_kg, rng):
    """The benchmark's other rates are written in, which can only help the compiler."""
    length = rng.lognormal(np.log(50), 0.2, initial)
    female = np.arange(initial) < initial // 2
    fish_years = 0
    for _ in range(years):
        fish_years += len(length)
        biomass = 0.0
        spawners = 0.0
        kept = 0
        for i in range(len(length)):
            x = np.log(length[i] / 40)
            weight = 10**-4.33 * 40**2.77 * np.exp(2.77 * x)
            biomass += weight
            if rng.random() < 0.1 + 0.8 / (1 + np.exp(-5 * x)):
                if female[i] and rng.random() < 1 / (1 + np.exp(-4 * x)):
                    spawners += weight
                grown = 0.85 * length[i] + 27 + 10 * rng.standard_normal()
                length[kept] = min(max(grown, 0.01), 300)
                female[kept] = female[i]
                kept += 1
        born = rng.poisson(per_kg * spawners * np.exp(-density_rate * biomass))
        length = np.concatenate((length[:kept], rng.lognormal(np.log(10), np.log(2), born)))
        female = np.concatenate((female[:kept], rng.random(born) < 0.5))
    return fish_years


def plain_numba(scenario: Scenario, replicates: int) -> int:
    """One loop over the fish, with branches and the library's log and exp."""
    life = scenario.life
    rng = np.random.default_rng(1)
    initial = sum(s.count for s in scenario.initial)
    rates = life.density.b, life.eggs.rate * life.egg_survival
    return sum(_loop(initial, scenario.years, *rates, rng) for _ in range(replicates))


@numba.njit
def _draws_alone(length, years):
    u = np.zeros(BLOCK, np.float32)
    noise = np.zeros(BLOCK, np.float32)
    for year in range(years):
        key = branch(np.uint64(1), year)
        for start in range(0, len(length), BLOCK):
            z = length[start : start + BLOCK]
            fill_uniform(key, start, u[: len(z)])
            fill_normal(key, start, noise, len(z))
            for i in range(len(z)):
                z[i] += noise[i] * u[i]
    return len(length) * years


def floor(scenario: Scenario, replicates: int) -> int:
    """Only the engine's draws, a uniform and a normal for each fish, and one pass over a column."""
    settled = 2 * sum(stocking.count for stocking in scenario.initial)
    return _draws_alone(np.zeros(settled, np.float32), scenario.years * replicates)
