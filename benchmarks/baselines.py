"""The benchmark model written the obvious ways, to time the engine against."""

import numpy as np

from ibmcarp import Scenario


def vectorised_numpy(scenario: Scenario, replicates: int) -> int:
    """Simulate a benchmark scenario with whole-array NumPy, and return the fish-years done.

    It has the savings that a careful author would find: one array for each sex, one logarithm for
    each fish, one Poisson draw for all broods, and clipping in place of truncation.
    """
    life, rng, fish_years = scenario.life, np.random.default_rng(1), 0
    weight, survival, spawning, growth = life.weight, life.survival, life.spawning, life.growth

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
