"""Whether each 95% interval covers an exact answer as often as it says, over many seeds.

Those of `fit` are in `fitting`, those of `rare` in `viability`, and those of draws in `uncertainty`.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import ibmcarp
from validation import exact
from validation.case import Case, on_all_cores

Interval = tuple[float, float, float, float]  # the truth, the estimate, lower and upper
Found = dict[str, Interval]

_FALSE_ALARM = 0.01  # over all the intervals
_LENGTH = {"form": "normal", "mean": 50, "sd": 5}


def _scenario(
    life: dict[str, object], females: int, years: int, **keys: object
) -> ibmcarp.Scenario:
    """Females that need no mate, and whose length plays no part."""
    rates = {"survival": 1, "spawning": 1, "eggs": 0, "egg_survival": 1, "recruit_length": _LENGTH}
    return ibmcarp.Scenario(
        years=years,
        length={"unit": "cm", "min": 0, "max": 100},
        mesh={"points": 20},
        season=[{"name": "year", "processes": ["survive", "spawn"]}],
        life=rates | {"mating": "none", "female_fraction": 1} | life,
        initial=[{"group": "female", "count": females, "length": _LENGTH}],
        **keys,
    )


def row_of(table: pd.DataFrame, truth: float, query: str, column: str = "estimate") -> Interval:
    (row,) = table.query(query)[[column, "lower", "upper"]].to_numpy()
    return truth, *row


def _risk(seed: int) -> Found:
    """A branching process near its edge, whose sizes are skewed, with dips that are refilled."""
    scenario = _scenario({"survival": 0.6, "eggs": 0.6}, 6, 12)
    truth = exact.branching(6, 0.6, 0.6, 12, threshold=1)
    found = {}
    for replicates in (50, 1000):
        result = ibmcarp.risk(scenario, threshold=1, replicates=replicates, seed=seed, threads=1)
        for name in result.risk_summary["measure"]:
            query = f"measure == '{name}'"
            found[f"risk, {replicates} replicates: {name}"] = row_of(
                result.risk_summary, truth[name], query
            )
    for name in result.risk_years["measure"].unique():
        query = f"measure == '{name}' and year == 6"
        found[f"risk, in year 6: {name}"] = row_of(result.risk_years, truth[f"{name} in 6"], query)
    query = "measure == 'terminal_risk' and threshold == 0"
    found["risk, at another threshold"] = row_of(result.risk_thresholds, truth["gone"], query)
    found["risk: occupancy"] = row_of(
        result.occupancy, 1 - truth["gone"], "year == 12", "probability"
    )
    result = ibmcarp.risk(scenario, threshold=1, replicates=20, precision=0.1, seed=seed, threads=1)
    found["risk, to a precision"] = row_of(result.risk, truth["risk"], "year == 12", "probability")
    return found


def _quoted(text: str) -> list[tuple[float, ...]]:
    """Return each estimate and interval in a sentence."""
    figure = r"(-?[\d,.]*\d(?:e-?\d+)?)%?"
    quoted = re.findall(rf"{figure} \(95% interval {figure} to {figure}\)", text)
    return [tuple(float(word.replace(",", "")) for word in words) for words in quoted]


def _sweep(seed: int) -> Found:
    """Twelve variants with one answer and different random numbers, so the highest is luck."""
    groups = ["female", "male", "yy_male", "yy_female", "sterile_male", "sterile_female"]
    variants = {
        f"{group} {node}": {"initial.group": group, "initial.node": node}
        for group in groups
        for node in "ab"
    }
    scenario = _scenario({"survival": 0.8, "spawning": 0}, 10, 5)
    scenario = scenario.with_values({"nodes": ["a", "b"], "initial.node": "a"})
    result = ibmcarp.sweep(
        scenario, variants=variants, of="all", measures="final_size", seed=seed, threads=1
    )
    truth = 10 * 0.8**5
    names_a_winner = float("runs from" in result.summary)
    return {
        "sweep: a variant": row_of(result.sweep, truth, "variant == 'male a'"),
        "sweep: the highest of 12, in the summary": (truth, *_quoted(result.summary)[1]),
        "sweep: no winner among equals": (names_a_winner, 0, 0, 0),
    }


def _solve(seed: int) -> Found:
    def solved(truth: float, scenario: ibmcarp.Scenario, **options: object) -> Interval:
        table = ibmcarp.solve(scenario, seed=seed, threads=1, **options).solve
        return row_of(table, truth, "reached", "value")

    survival = partial(solved, key="life.survival", between=(0.99, 0.5))
    size = {"measure": "final_size"}
    target = np.random.default_rng(seed).uniform(150, 250)
    few = _scenario({"survival": 0.8}, 10, 5)
    many = _scenario({"survival": 0.9}, 1000, 10)
    return {
        "solve: a risk": survival((1 - 0.5**0.1) ** 0.2, few, at_least=0.5),
        "solve: a risk near 1": survival(
            (1 - 0.95**0.5) ** 0.1, _scenario({}, 2, 10), at_least=0.95
        ),
        "solve: a precise mean, where the step dominates": survival(
            0.2**0.1, many, at_most=200, **size
        ),
        "solve: the IPM, where the step is all": survival(
            (target / 1000) ** 0.1, many, at_most=target, engine="ipm", **size
        ),
        "solve: a whole number": solved(
            int(20 / 0.8**5), few, key="initial.count", between=(200, 1), at_most=20, **size
        ),
    }


def _recovery(seed: int) -> Found:
    # Sterile males that weigh next to nothing shift the random numbers, and not the mean.
    density = {"form": "beverton_holt", "on": "biomass", "a": 1, "b": 0.02}
    males = {
        "group": "sterile_male",
        "count": 2,
        "length": _LENGTH,
        "first_year": 3,
        "last_year": 5,
    }
    harmless = _scenario(
        {"survival": 0.7, "eggs": 1, "weight": 1, "density": density},
        67,
        30,
        override=[{"group": "sterile_male", "weight": 0.2}],
        release=[males],
    )
    table = ibmcarp.recovery(harmless, engine="individuals", seed=seed, threads=1).recovery
    found = {"recovery: a dip under 1% is none": row_of(table, 0, "measure == 'recovery_time'")}
    for years in (120, 8):  # The shorter run ends before many replicates recover.
        scenario, truth = exact.recovering(years)
        table = ibmcarp.recovery(scenario, engine="individuals", seed=seed, threads=1).recovery
        for name, value in truth.items():
            found[f"recovery in {years} years: {name}"] = row_of(
                table, value, f"measure == '{name}'"
            )
    return found


def _local(seed: int) -> Found:
    options = {"engine": "individuals", "seed": seed, "threads": 1}
    growing = _scenario({"survival": 0.7, "eggs": 0.5}, 20, 12)
    result = ibmcarp.sensitivity(growing, keys=["life.eggs", "initial.count"], **options)
    elasticity = "measure == 'elasticity' and key == "
    long_run = result.sensitivity_long_run
    dying = _scenario({"survival": 0.6}, 10, 5)
    risk = ibmcarp.sensitivity(dying, keys="life.survival", measure="risk", **options).sensitivity
    slope = np.diff((1 - np.array([0.57, 0.63]) ** 5) ** 10)[0] / 0.06
    size = ibmcarp.sensitivity(
        dying, keys="life.survival", measure="final_size", **options
    ).sensitivity
    return {
        "sensitivity: long-run growth": row_of(long_run, 0.5 / 1.5, elasticity + "'life.eggs'"),
        "sensitivity: long-run growth, no effect": row_of(
            long_run, 0, elasticity + "'initial.count'"
        ),
        "sensitivity: one year's growth": row_of(
            result.sensitivity, 0.5 / 1.5, f"year == 5 and {elasticity} 'life.eggs'"
        ),
        "sensitivity: a risk": row_of(risk, slope, "measure == 'sensitivity'"),
        "sensitivity: a size": row_of(size, (1.05**5 - 0.95**5) / 0.1, "measure == 'elasticity'"),
    }


def _global(seed: int) -> Found:
    """The size is 50 (survival (1 - harvest))^2."""
    scenario = _scenario({}, 50, 2, harvest=[{"rate": 0}])
    ranges = {"life.survival": (0.3, 0.9), "harvest.rate": (0.0, 0.5)}
    truth = exact.indices(
        lambda survival, rate: 50 * (survival * (1 - rate)) ** 2, *ranges.values()
    )
    options = {
        "keys": ranges,
        "measure": "final_size",
        "replicates": 25,
        "seed": seed,
        "threads": 1,
    }
    found = {}
    designs = [("morris", 20, "ipm"), ("sobol", 32, "ipm")]
    designs += [("morris", 10, "individuals"), ("sobol", 16, "individuals")]
    for method, samples, engine in designs:
        table = ibmcarp.sensitivity(
            scenario, method=method, samples=samples, engine=engine, **options
        ).sensitivity
        for name in ["mu_star"] if method == "morris" else ["first_order", "total_order"]:
            query = f"measure == '{name}' and key == 'life.survival'"
            found[f"sensitivity, {method} on {engine}: {name}"] = row_of(table, truth[name], query)
    # The number of fish changes their random numbers, and not their growth rate.
    options |= {
        "keys": {"initial.count": (20, 90)},
        "measure": "growth_rate",
        "engine": "individuals",
    }
    dying = _scenario({"survival": 0.8}, 50, 5)
    table = ibmcarp.sensitivity(dying, method="sobol", samples=8, **options).sensitivity
    found["sensitivity, sobol: no effect is named"] = float(table["estimate"].any()), 0, 0, 0
    return found


def _variance(seed: int) -> Found:
    """Next year's fish are Poisson, with a mean of 40 times a beta(2, 2) draw."""
    life = {"survival": 0, "spawners_must_survive": False, "eggs": 0.4}
    beta = {"recruitment": {"form": "beta", "a": 2, "b": 2}}
    result = ibmcarp.variance(
        _scenario(life, 100, 1, environment=beta), tolerance=0.15, seed=seed, threads=1
    )
    parts = {"demographic": 20, "environmental": 80, "demographic_share": 0.2}
    found = {
        f"variance: {name}": row_of(result.variance, truth, f"year == 1 and measure == '{name}'")
        for name, truth in parts.items()
    }
    # Fish that are put in for a year, and then thinned: 30 years are independent, and equally bad.
    fresh = {"group": "female", "count": 200, "length": _LENGTH, "season": "in"}
    seasons = [{"name": "in", "processes": ["survive"]}, {"name": "out", "processes": []}]
    thinned = _scenario({"survival": 0}, 200, 30).with_values(
        {"season": seasons, "release": [fresh], "harvest": [{"rate": 0.8, "season": "out"}]}
    )
    result = ibmcarp.variance(thinned, environments=3, tolerance=0.1, seed=seed, threads=1)
    gap = row_of(result.variance_scales, (0.8 / 40) ** 0.5, "scale == 1", "gap")
    limit = row_of(result.variance_limit, 0.8 / 0.1**2, "measure == 'fewest'")
    return found | {"variance: the gap in the worst of 30 years": gap, "variance: the limit": limit}


def _check(seed: int) -> Found:
    """Without interaction, the slope is -1/2 and there is no bias."""
    scenario = _scenario({"survival": 0.7, "eggs": 0.5}, 50, 4)
    checks = ibmcarp.check(scenario, effort=0.01, seed=seed, threads=1).checks
    (message,) = checks.query("check == 'convergence'")["message"]
    bias, margin = map(float, re.findall(r"([-+][\d.]+)% from .*? take ([\d.]+)%", message)[0])
    return {
        "check: the slope": (-0.5, *_quoted(message)[0]),
        "check: the bias at the scenario's size": (0, bias, bias - margin, bias + margin),
    }


Study = Callable[[int], Found]


def _all_studies(studies: Sequence[Study], seed: int) -> list[tuple[object, ...]]:
    return [(name, seed, *row) for study in studies for name, row in study(seed).items()]


def run(case: Case) -> None:
    judge(case, (_risk, _sweep, _solve, _recovery, _local, _global, _variance, _check))


def judge(case: Case, studies: Sequence[Study]) -> None:
    seeds = range(2 if case.quick else 200)
    rows = [row for found in on_all_cores(partial(_all_studies, studies), seeds) for row in found]
    table = pd.DataFrame(rows, columns=["interval", "seed", "truth", "estimate", "lower", "upper"])
    case.save_table("intervals", table)
    is_given = table[["lower", "upper"]].notna().any(axis=1).groupby(table["interval"]).any()
    if not case.quick:
        case.require(
            "each interval is given on some seed", is_given.all(), list(is_given.index[~is_given])
        )
    table = table.fillna({"lower": -np.inf, "upper": np.inf})  # An open end claims nothing.

    def covered(width: float) -> pd.Series:
        centre = table["estimate"].fillna(table["truth"])
        lower = centre + width * (table["lower"] - centre)
        upper = centre + width * (table["upper"] - centre)
        inside = table["truth"].between(lower - 1e-12, upper + 1e-12)
        return inside.groupby(table["interval"], sort=False).sum()

    counts = covered(1)
    least = stats.binom.ppf(_FALSE_ALARM / len(counts), len(seeds), 0.95)
    for name, count in counts.items():
        case.covers(str(name), count, len(seeds), least)
    if not case.quick:
        caught = (covered(0.5) < least).sum()
        said = f"{caught} of {len(counts)}"
        case.require("intervals of half the width would fail", caught > len(counts) / 2, said)
