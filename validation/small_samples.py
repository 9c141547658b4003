"""Fits to small, unbalanced samples, as field work gives them: do the intervals still cover?

The samples are drawn here from the equations, with no use of the simulator.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import ibmcarp
from ipmref.scenario.base import Array
from validation.case import Case, on_all_cores

_SEEDS = 400
_FALSE_ALARMS = 0.01  # of all the tests together
_GROWTH = {"asymptote": 600.0, "k": 0.2, "sd": 12.0}
_FIRST_MEAN = 180.0  # at age 1
_T0 = 1 + np.log(1 - _FIRST_MEAN / _GROWTH["asymptote"]) / _GROWTH["k"]


class Sample(NamedTuple):
    kind: str
    table: dict[str, Array]
    truth: dict[str, float]
    options: dict[str, Any] = {}  # noqa: RUF012


class Hits(NamedTuple):
    covers: dict[str, bool]
    half_covers: dict[str, bool]  # the planted fault: an interval of half the width
    has_outliers: bool


def _grown(rng: np.random.Generator, lengths: Array, years: Array) -> Array:
    kept = np.exp(-_GROWTH["k"] * years)
    variance = _GROWTH["sd"] ** 2 * (1 - kept**2) / (1 - np.exp(-2 * _GROWTH["k"]))
    mean = _GROWTH["asymptote"] + (lengths - _GROWTH["asymptote"]) * kept
    return rng.normal(mean, np.sqrt(variance))


def _aged(by_age: list[int], first_sd: float, rng: np.random.Generator) -> Sample:
    ages = np.repeat(np.arange(1.0, len(by_age) + 1), by_age)
    lengths = _grown(rng, rng.normal(_FIRST_MEAN, first_sd, len(ages)), ages - 1)
    return Sample("length-at-age", {"age": ages, "length": lengths}, _GROWTH | {"t0": _T0})


def _aged_with_constant_cv(rng: np.random.Generator) -> Sample:
    """The spread is not the model's, so only the curve has a true value."""
    ages = np.repeat(np.arange(1.0, 11), [2, 15, 20, 14, 8, 5, 3, 2, 1, 1])
    mean = _GROWTH["asymptote"] * -np.expm1(-_GROWTH["k"] * (ages - _T0))
    truth = {"asymptote": _GROWTH["asymptote"], "k": _GROWTH["k"], "t0": _T0}
    return Sample("length-at-age", {"age": ages, "length": rng.normal(mean, 0.08 * mean)}, truth)


def _recaptured(fish: int, shortest: float, error: float, rng: np.random.Generator) -> Sample:
    first = 160 + rng.exponential(90, fish)
    years = shortest + rng.exponential(0.7, fish)
    table = {
        "length": rng.normal(first, error),
        "next_length": rng.normal(_grown(rng, first, years), error),
        "years": years,
    }
    return Sample("recaptures", table, _GROWTH)


def _logistic(truth: dict[str, float], lengths: Array) -> Array:
    least = truth.get("min", 0)
    return least + (truth["max"] - least) / (1 + (lengths / truth["midpoint"]) ** truth["slope"])


def _matured(fish: int, most: float, rng: np.random.Generator) -> Sample:
    truth = {"max": most, "midpoint": 40, "slope": -12, "L95": 40 * 19 ** (1 / 12)}
    lengths = rng.lognormal(np.log(48), 0.25, fish)
    mature = rng.random(fish) < _logistic(truth, lengths)
    return Sample("spawning", {"length": lengths, "mature": 1.0 * mature}, truth)


def _survived(rng: np.random.Generator) -> Sample:
    truth = {"min": 0.2, "max": 0.9, "midpoint": 45, "slope": -5}
    lengths = np.arange(10.0, 110, 10)
    trials = np.array([3, 40, 45, 25, 15, 10, 6, 3, 2, 1])
    survived = rng.binomial(trials, _logistic(truth, lengths))
    return Sample("survival", {"length": lengths, "survived": survived, "trials": trials}, truth)


def _weighed(rng: np.random.Generator) -> Sample:
    lengths = 20 + rng.exponential(15, 12)
    weights = 10 ** (-4.3 + rng.normal(0, 0.05, 12)) * lengths**2.8
    truth = {"intercept": -4.3, "slope": 2.8}
    return Sample("weight", {"length": lengths, "weight": weights}, truth)


def _stripped(rng: np.random.Generator) -> Sample:
    lengths = 40 + rng.exponential(12, 25)
    eggs = lengths**3 * rng.gamma(16, 1 / 16, 25)
    truth = {"intercept": 0.0, "slope": 3.0}
    return Sample("eggs", {"length": lengths, "eggs": eggs}, truth, {"form": "log10_linear"})


def _crowded(b: float, rng: np.random.Generator) -> Sample:
    crowding = rng.exponential(300, 15)
    survival = 0.3 * np.exp(-b * crowding) * rng.gamma(16, 1 / 16, 15)
    return Sample("density", {"crowding": crowding, "survival": survival}, {"a": 0.3, "b": b})


DESIGNS: dict[str, Callable[[np.random.Generator], Sample]] = {
    "one youngest fish of 55": partial(_aged, [1] + [6] * 9, 15),
    "one oldest fish of 24": partial(_aged, [8, 7, 4, 2, 1, 1, 0, 0, 0, 1], 25),
    "one fish at both ends of 15": partial(_aged, [1, 0, 4, 5, 3, 1, 0, 0, 1], 8),
    "71 ages with a constant CV": _aged_with_constant_cv,
    "12 recaptures": partial(_recaptured, 12, 0.5, 0),
    "40 recaptures, some within days, with errors": partial(_recaptured, 40, 0.005, 3),
    "40 fish, all mature when long": partial(_matured, 40, 1),
    "100 fish, 80% spawning when long": partial(_matured, 100, 0.8),
    "survival of 150, with few long fish": _survived,
    "12 weights": _weighed,
    "25 egg counts": _stripped,
    "15 years of crowding": partial(_crowded, 0.003),
    "15 years with no effect of crowding": partial(_crowded, 0),
}


def hits(design: str, seed: int) -> Hits:
    sample = DESIGNS[design](np.random.default_rng(seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = ibmcarp.fit(sample.kind, pd.DataFrame(sample.table), **sample.options)
    rows = {
        row.parameter: row for table in (fit.parameters, fit.derived) for row in table.itertuples()
    }
    found = Hits({}, {}, bool(fit.outliers))
    for name, truth in sample.truth.items():
        row: Any = rows[name]
        found.covers[name] = row.lower <= truth <= row.upper
        half_lower = (row.lower + row.estimate) / 2
        half_upper = (row.upper + row.estimate) / 2
        found.half_covers[name] = half_lower <= truth <= half_upper
    return found


def _of_seed(seed: int) -> dict[str, Hits]:
    return {design: hits(design, seed) for design in DESIGNS}


def run(case: Case) -> None:
    seeds = range(2 if case.quick else _SEEDS)
    of_each_seed = on_all_cores(_of_seed, seeds)
    rows = []
    for design in DESIGNS:
        samples = [found[design] for found in of_each_seed]
        flagged = sum(sample.has_outliers for sample in samples)
        case.report(f"{design}: tables with a false outlier", f"{flagged} of {len(seeds)}")
        for name in samples[0].covers:
            covered = sum(sample.covers[name] for sample in samples)
            half_covered = sum(sample.half_covers[name] for sample in samples)
            rows.append((design, name, covered, half_covered))
    table = pd.DataFrame(rows, columns=["design", "parameter", "covered", "half_covered"])
    case.save_table("coverage", table)

    least = stats.binom.ppf(_FALSE_ALARMS / len(rows), len(seeds), 0.95)
    for design, name, covered, _ in rows:
        case.covers(f"{design}: {name}", covered, len(seeds), least)
    if not case.quick:
        caught = table[table["half_covered"] < least]
        case.require(
            "intervals of half the width would fail",
            len(caught) == len(rows),
            f"{len(caught)} of {len(rows)} intervals would",
        )
