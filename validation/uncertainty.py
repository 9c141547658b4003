"""Drawn parameters against closed forms, and the coverage of the intervals that describe them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, stats

import ibmcarp
from validation import coverage
from validation.case import Case
from validation.control import aged, by_year, dying, stopping_chances, stopping_rule
from validation.coverage import Found, row_of
from validation.scenarios import plain, seasons, stock


def uniform(key: str, low: float, high: float) -> dict[str, object]:
    return {"key": key, "distribution": {"form": "uniform", "min": low, "max": high}}


def _over(function: Callable[[float], Any], low: float, high: float) -> Any:
    """Return the mean of a function of a uniform number."""
    return integrate.quad_vec(function, low, high)[0] / (high - low)


def _draws(case: Case) -> None:
    options = {"replicates": 2000 if case.quick else 20_000, "seed": 1}
    years = np.arange(1, 11)
    scenario = dying(10, 0.75, 10, uncertain=[uniform("life.survival", 0.6, 0.9)])
    sizes = by_year(ibmcarp.simulate(scenario, **options).census)
    lost = _over(lambda survival: (1 - survival**years) ** 10, 0.6, 0.9)
    drawn_each_year = (1 - 0.75**years) ** 10
    case.mean_is(
        "a draw lasts for all the years", sizes[:, 5:] == 0, lost[4:], wrong=drawn_each_year[4:]
    )

    # Both rows leave 0.45 of the fish. Crossed at random, they would leave 0.25, 0.45 or 0.81.
    rows = {"life.survival": [0.9, 0.5], "harvest.rate": [0.5, 0.1]}
    scenario = dying(100, 0.7, 2, harvest=[{"rate": 0.3}], uncertain=[{"values": rows}])
    crossed = 100 * np.mean(np.square([0.25, 0.45, 0.45, 0.81]))
    final = by_year(ibmcarp.simulate(scenario, **options).census)[:, 2]
    case.mean_is("a table's rows are kept together", final, 100 * 0.45**2, wrong=crossed)

    # The equilibrium is (eggs - 1) / b, which is 500 or 2,000.
    density = {"form": "beverton_holt", "on": "biomass", "a": 1, "b": 1e-3}
    scenario = aged(density).with_values({"uncertain": [{"values": {"life.eggs": [1.5, 3]}}]})
    result = ibmcarp.simulate(scenario, replicates=2000, seed=1)
    equilibria = (result.parameters["value"].to_numpy() - 1) / 1e-3
    gaps = by_year(result.census)[:, 1] - equilibria
    case.mean_is("each draw starts at its own equilibrium", gaps, 0, wrong=1000 - equilibria.mean())


def _risk(seed: int) -> Found:
    """Three fish are lost in 4 years with the chance (1 - (survival (1 - rate))^4)^3."""
    draws = [uniform("life.survival", 0.6, 1), uniform("harvest.rate", 0, 0.2)]
    scenario = dying(3, 0.8, 4, harvest=[{"rate": 0.1}], uncertain=draws)
    result = ibmcarp.risk(scenario, seed=seed, threads=1)

    shares = (np.arange(1000) + 0.5) / 1000
    chances = (1 - np.outer(0.6 + 0.4 * shares, 1 - 0.2 * shares) ** 4) ** 3
    low, median, high = np.quantile(chances, [0.05, 0.5, 0.95])
    spread = {"percentile_5": low, "median": median, "percentile_95": high, "sd": chances.std()}
    found = {
        "risk: the pooled chance": row_of(result.risk, chances.mean(), "year == 4", "probability")
    }
    for name, truth in spread.items():
        found[f"risk, over the draws: {name}"] = row_of(
            result.risk_spread, truth, f"measure == '{name}'"
        )
    return found | _shares(result, chances, "risk")


def _sharp_turn(seed: int) -> Found:
    """With 200 fish, the chance of 100 or fewer is all but a step in survival (1 - rate)."""
    draws = [uniform("life.survival", 0.4, 0.9), uniform("harvest.rate", 0, 0.3)]
    scenario = dying(200, 0.7, 1, harvest=[{"rate": 0.1}], uncertain=draws)
    result = ibmcarp.risk(scenario, threshold=100, seed=seed, threads=1)
    shares = (np.arange(300) + 0.5) / 300
    chances = stats.binom.cdf(100, 200, np.outer(0.4 + 0.5 * shares, 1 - 0.3 * shares))
    return _shares(result, chances, "risk at a sharp turn")


def _shares(result: ibmcarp.Result, chances: np.ndarray, name: str) -> Found:
    """`chances` is [survival, rate]."""
    found = {}
    for key, other_axis in (("life.survival", 1), ("harvest[0].rate", 0)):
        share = chances.mean(axis=other_axis).var() / chances.var()
        found[f"{name}: the share of {key}"] = row_of(
            result.importance, share, f"key == '{key}'", "share"
        )
    return found


def _idle_draws(seed: int) -> Found:
    """The number of males plays no part, so the chance is the same at every draw."""
    scenario = dying(3, 0.8, 4).with_values(
        {
            "initial": [stock("female", 3), stock("male", 3)],
            "uncertain": [uniform("initial[1].count", 1, 9)],
        }
    )
    result = ibmcarp.risk(scenario, seed=seed, threads=1)
    is_named = float("importance" in result.tables)
    highest = row_of(result.risk_spread, (1 - 0.8**4) ** 3, "measure == 'percentile_95'")
    return {
        "risk: idle draws are not said to matter": (is_named, 0, 0, 0),
        "risk: their percentile_95": highest,
    }


def _variance(seed: int) -> Found:
    """Next year's fish are Poisson, with a mean of 100 times the eggs times a beta(2, 2) draw."""
    life = {"survival": 0, "spawners_must_survive": False, "eggs": 0.4, "mating": "none"}
    scenario = plain(
        life | {"female_fraction": 1},
        mesh={"points": 50},
        season=seasons(year="survive spawn"),
        initial=[stock("female", 100)],
        environment={"recruitment": {"form": "beta", "a": 2, "b": 2}},
        uncertain=[uniform("life.eggs", 0.1, 0.7)],
    )
    table = ibmcarp.variance(scenario, tolerance=0.5, seed=seed, threads=1).variance
    of_eggs = 60**2 / 12
    parts = {"demographic": 20, "environmental": (40**2 + of_eggs) / 20, "parameters": of_eggs / 4}
    parts["parameter_share"] = parts["parameters"] / sum(parts.values())
    return {
        f"variance in three parts: {name}": row_of(
            table, truth, f"year == 1 and measure == '{name}'"
        )
        for name, truth in parts.items()
    }


def _rare_event(seed: int) -> Found:
    """Thirty fish are lost in 10 years only at the few draws with the lowest survival."""
    law = {"form": "beta", "mean": 0.88, "sd": 0.04}
    scenario = dying(30, 0.88, 10, uncertain=[{"key": "life.survival", "distribution": law}])
    table = ibmcarp.risk(scenario, seed=seed, threads=1).risk_spread
    size = 0.88 * 0.12 / 0.04**2 - 1
    survivals = stats.beta(0.88 * size, 0.12 * size).ppf((np.arange(20_000) + 0.5) / 20_000)
    chances = (1 - survivals**10) ** 30
    truths = {"sd": chances.std(), "percentile_95": np.quantile(chances, 0.95)}
    return {
        f"a rare event, over the draws: {name}": row_of(table, truth, f"measure == '{name}'")
        for name, truth in truths.items()
    }


def _long_tail(seed: int) -> Found:
    """Of 1,000 fish, a binomial number with the chance survival^8 are left."""
    scenario = dying(1000, 0.6, 8, uncertain=[uniform("life.survival", 0.3, 0.9)])
    table = ibmcarp.variance(scenario, tolerance=0.9, seed=seed, threads=1).variance
    chance = _over(lambda survival: survival**8, 0.3, 0.9)
    square = _over(lambda survival: survival**16, 0.3, 0.9)
    between = 1000**2 * (square - chance**2)
    within = 1000 * (chance - square)
    truths = {"parameters": between, "parameter_share": between / (between + within)}
    return {
        f"variance with a long tail: {name}": row_of(
            table, truth, f"year == 8 and measure == '{name}'"
        )
        for name, truth in truths.items()
    }


def _fitted_draws(seed: int) -> Found:
    """Fifteen years of survival against crowding, with 20% scatter about the mean."""
    generator = np.random.default_rng(seed)
    crowding = generator.uniform(0, 2000, 15)
    survival = 0.3 * np.exp(-crowding / 1000) * generator.lognormal(-0.02, 0.2, 15)
    data = pd.DataFrame({"crowding": crowding, "survival": survival})
    try:
        draws = ibmcarp.fit("density", data, on="biomass").draws(300, seed)["life.density.a"]
        ends = draws.quantile([0.5, 0.025, 0.975]).tolist()
    except ibmcarp.InputError:  # The data do not identify it, so nothing is claimed.
        ends = [np.nan] * 3
    return {"fit: the middle 95% of the draws": (0.3, *ends)}


def _decisions(seed: int) -> Found:
    """The third strategy takes as many as the first, by other random numbers."""
    harvests = {"usual": [0.19], "harder": [0.3], "in two hauls": [0.1, 0.1]}
    variants = {
        name: {"harvest": [{"rate": rate} for rate in rates]} for name, rates in harvests.items()
    }
    scenario = dying(5, 0.8, 4, uncertain=[uniform("life.survival", 0.6, 1)])
    table = ibmcarp.sweep(
        scenario, variants=variants, measures=["risk", "final_size"], seed=seed, threads=1
    ).decisions

    exact = {
        "risk": lambda rate: _over(lambda s: (1 - (s * (1 - rate)) ** 4) ** 5, 0.6, 1),
        "final_size": lambda rate: _over(lambda s: 5 * (s * (1 - rate)) ** 4, 0.6, 1),
    }
    found: Found = {}
    for measure, mean in exact.items():
        name = f"{measure}_difference"
        (harder,) = table.query("variant == 'harder'")[
            [name, f"{name}_lower", f"{name}_upper"]
        ].to_numpy()
        found[f"sweep: a paired difference in {measure}"] = mean(0.3) - mean(0.19), *harder
        is_split = float(table[f"{measure}_versus"].iloc[2] != "tie")
        found[f"sweep: equals tie in {measure}"] = is_split, 0, 0, 0
    return found


def _stopping(seed: int) -> Found:
    table = ibmcarp.risk(stopping_rule(), seed=seed, threads=1).stopping
    return {
        f"stopping: {name}": row_of(table, truth, f"measure == '{name}'")
        for name, truth in stopping_chances().items()
    }


def run(case: Case) -> None:
    _draws(case)
    of_risk = (_risk, _sharp_turn, _rare_event, _idle_draws)
    coverage.judge(case, (*of_risk, _variance, _long_tail, _fitted_draws, _decisions, _stopping))
