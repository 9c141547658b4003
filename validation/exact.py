"""Exact answers for the coverage study, from Markov chains and sums. Neither engine is used."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import stats

import ibmcarp
from ipmref.scenario.base import Array

_MOST_FISH = 250
_FOR_EVER = 300  # years


def _median(by_then: Array) -> float:
    return float(np.argmax(by_then >= 0.5))


@cache
def branching(
    start: int, survival: float, eggs: float, years: int, threshold: int
) -> dict[str, float]:
    """Return the measures of `risk`, where each survivor has a Poisson number of young."""
    n = np.arange(_MOST_FISH)
    survivors = stats.binom.pmf(n, n[:, None], survival)
    step = survivors @ stats.poisson.pmf(n - n[:, None], eggs * n[:, None] + 1e-300)
    low = n <= threshold
    laws = np.array([np.linalg.matrix_power(step, year)[start] for year in range(years + 1)])

    def kept_above(level: int) -> Array:
        """Return the chance, for each year, of having been above a level throughout."""
        killed = step * (n > level)
        return np.array([np.linalg.matrix_power(killed, t)[start].sum() for t in range(years + 1)])

    def stays_low(more_years: int) -> Array:
        return np.linalg.matrix_power(step * low, more_years).sum(axis=1) * low

    risk = 1 - kept_above(threshold)
    first_loss = np.diff(risk, prepend=0)
    lasting = sum(
        np.linalg.matrix_power(step * ~low, year - 1)[start] @ step @ stays_low(years - year)
        for year in range(1, years + 1)
    )
    above_twice = laws[:-1].sum(axis=0)[:, None] * step * np.outer(~low, ~low)
    log_ratios = np.log(n.clip(1)) - np.log(n.clip(1))[:, None]
    return {
        "risk": risk[-1],
        "terminal_risk": laws[-1] @ low,
        "gone": laws[-1, 0],
        "lasting_loss": lasting,
        "refilled": risk[-1] - lasting,
        "median_time": _median(risk),
        "restricted_mean_time": (1 - risk[:-1]).sum(),
        "mean_time_if_lost": first_loss @ np.arange(years + 1) / risk[-1],
        "minimum_size": sum(kept_above(level)[-1] for level in range(start)),
        "final_size": laws[-1] @ n,
        "final_size_if_surviving": laws[-1] @ (n * ~low) / (laws[-1] @ ~low),
        "stochastic_growth_rate": (above_twice * log_ratios).sum() / above_twice.sum(),
        "first_loss in 6": first_loss[6],
        "terminal_risk in 6": laws[6] @ low,
        "lost_to_the_end in 6": laws[6] @ stays_low(years - 6),
        "size in 6": laws[6] @ n,
        "size_if_surviving in 6": laws[6] @ (n * ~low) / (laws[6] @ ~low),
    }


@cache
def recovering(years: int) -> tuple[ibmcarp.Scenario, dict[str, float]]:
    """Return a scenario, and its measures of `recovery`. The times are not cut short by the run.

    A pond holds 10 females, which never die of age. In year 0, 10 sterile males crowd out a random
    half of all the fish, and are then fished out. Each female has a Poisson number of
    young a year, until the pond is full. Five more males are put in another pond, and die slowly.
    """
    length = {"form": "normal", "mean": 50, "sd": 5}
    males = {"group": "sterile_male", "length": length, "season": "spring", "last_year": 0}
    eggs = 0.15
    survival = 0.7
    scenario = ibmcarp.Scenario(
        years=years,
        nodes=["pond", "other"],
        length={"unit": "cm", "min": 0, "max": 100},
        mesh={"points": 20},
        season=[
            {"name": "spring", "processes": ["survive", "spawn"]},
            {"name": "autumn", "processes": []},
        ],
        life={"survival": 1, "spawning": 1, "eggs": eggs, "egg_survival": 1, "mating": "none"}
        | {
            "female_fraction": 1,
            "recruit_length": length,
            "capacity": {"form": "ceiling", "k": 10},
        },
        override=[{"node": "other", "survival": survival}],
        initial=[{"node": "pond", "group": "female", "count": 10, "length": length}],
        release=[males | {"node": "pond", "count": 10}, males | {"node": "other", "count": 5}],
        harvest=[{"node": "pond", "group": "sterile_male", "season": "autumn", "rate": 1}],
    )
    n = np.arange(11)
    step = stats.poisson.pmf(n - n[:, None], eggs * n[:, None] + 1e-300)
    step[:, 10] = 1 - step[:, :10].sum(axis=1)
    law = stats.hypergeom.pmf(n, 20, 10, 10)
    times = [0.0]
    chances = [law[10]]
    for year in range(1, _FOR_EVER):
        law = law * (n < 10)
        times += list(year - 0.1 / (10 - n[:10]))  # 9.9 is crossed between two censuses.
        chances += list(law[:10] * step[:10, 10])
        law = law @ step
    order = np.argsort(times)
    by_then = np.cumsum(np.array(chances)[order])
    gone = (1 - survival ** np.arange(_FOR_EVER)) ** 5
    return scenario, {
        "persistence": (1 - gone).sum(),
        "median_persistence": _median(gone),
        "recovered": np.dot(np.array(times) <= years - 1, chances),
        "recovery_time": np.dot(times, chances),
        "median_recovery_time": np.array(times)[order][int(_median(by_then))],
    }


def indices(
    measure: Callable[[Array, Array], Array],
    first: tuple[float, float],
    second: tuple[float, float],
) -> dict[str, float]:
    """Return Sobol's and Morris's indices of the first of two keys."""
    nodes, weights = np.polynomial.legendre.leggauss(20)
    weights = weights / 2
    values = measure(np.interp(nodes, (-1, 1), first)[:, None], np.interp(nodes, (-1, 1), second))
    mean = weights @ values @ weights
    variance = weights @ values**2 @ weights - mean**2
    levels = measure(np.linspace(*first, 4)[:, None], np.linspace(*second, 4))
    return {
        "first_order": (weights @ (values @ weights) ** 2 - mean**2) / variance,
        "total_order": 1 - ((weights @ values) ** 2 @ weights - mean**2) / variance,
        "mu_star": np.abs(levels[2:] - levels[:2]).mean() / (2 / 3),
    }
