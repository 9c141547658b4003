"""`variance`: demographic against environmental chance, and the size at which the IPM misleads."""

from collections.abc import Callable
from typing import Unpack

import numpy as np
import pandas as pd

from ibmcarp import options
from ibmcarp.argument_types import typed
from ibmcarp.questions.experiment import Common, Experiment
from ibmcarp.questions.intervals import Estimate, exactly, jackknife
from ibmcarp.questions.sizes import Rung, ladder, limit_words, size_limit
from ibmcarp.results import Result
from ibmcarp.scenario import Scenario
from ibmcarp.store.tables import grid, stacked
from ibmcarp.words import listed, percent
from ipmref.internal import features_without_expectation
from ipmref.resolved import resolve
from ipmref.scenario import Array


@typed
def variance(
    scenario: Scenario,
    *,
    environments: int = 50,
    replicates: int = 4,
    tolerance: float = 0.2,
    **common: Unpack[Common],
) -> Result:
    """Split the variance of the count, and find the size below which the IPM misleads.

    Args:
        environments: How many sequences of the environment to draw.
        replicates: How many replicates share each.
        tolerance: The IPM misleads if, in some year, a replicate's typical gap from the IPM of
            its own environment is more than this share.

    See `Common` for the other options. The tables are `variance`, `variance_scales` and
    `variance_limit`.
    """
    experiment = Experiment("variance", scenario, common)
    environments = options.whole("environments", environments, 3, 10**6)
    replicates = options.whole("replicates", replicates, 2, 10**6)
    tolerance = options.real("tolerance", tolerance, 1e-3, 0.9)
    with experiment.publishing() as publish:
        parts = _parts(experiment, environments, replicates)
        no_ipm = features_without_expectation(resolve(experiment.scenario))
        rungs = [] if no_ipm else ladder(experiment, tolerance)
        scales = pd.DataFrame(
            [(*r[:3], *r.gap) for r in rungs], columns=[*Rung._fields, "lower", "upper"]
        )
        years = grid(year=range(experiment.scenario.years + 1))
        tables = {"variance": stacked(parts, **years), "variance_scales": scales}
        words = [_parts_words(parts)]
        if no_ipm:
            words.append(f"The IPM has no expectation for {', '.join(no_ipm)}.")
        else:
            limit = size_limit(rungs, tolerance)
            tables["variance_limit"] = stacked({"fewest": limit})
            words.insert(0, limit_words(experiment, rungs, limit, tolerance))
        settings = {"environments": environments, "replicates": replicates, "tolerance": tolerance}
        return publish(experiment.result(tables, words, **settings))


def _parts(experiment: Experiment, environments: int, replicates: int) -> dict[str, Estimate]:
    """A one-way analysis of variance, with the environments as its groups."""
    scenario = experiment.scenario
    total = environments * replicates
    draws = experiment.environments(scenario, range(environments))
    counts = experiment.individuals(
        scenario, range(total), draws=draws.repeat(total // len(draws), 0), bar=True
    ).totals
    nested = counts.reshape(environments, replicates, -1)

    return split_variance(nested, varies=bool(np.ptp(draws, axis=0).any()))


def split_variance(nested: Array, *, varies: bool) -> dict[str, Estimate]:
    """Split the variance of counts[environment, replicate, census]."""
    replicates = nested.shape[1]

    def within(values: Array) -> Array:
        return values.var(axis=1, ddof=1).mean(axis=0)

    def of_means(values: Array) -> Array:
        return values.mean(axis=1).var(axis=0, ddof=1)

    demographic = _positive(within, nested)
    if not varies:
        share = exactly(np.where(demographic.estimate > 0, 1.0, np.nan))
        return {
            "demographic": demographic,
            "environmental": exactly(np.zeros_like(demographic.estimate)),
            "demographic_share": share,
        }

    # The variance of an environment's mean is the environmental part, and a share of the other.
    means = _positive(of_means, nested)
    carried = Estimate(*(value / replicates for value in demographic))
    between = means.estimate - carried.estimate
    below = np.hypot(means.estimate - means.lower, carried.upper - carried.estimate)
    above = np.hypot(means.upper - means.estimate, carried.estimate - carried.lower)
    environmental = (
        np.clip(value, 0, None) for value in (between, between - below, between + above)
    )
    ratio = _positive(lambda values: within(values) / of_means(values), nested)
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = [1 / (1 + (1 / value - 1 / replicates).clip(0)) for value in ratio]
    return {
        "demographic": demographic,
        "environmental": Estimate(*environmental),
        "demographic_share": Estimate(*shares),
    }


def _positive(statistic: Callable[[Array], Array], nested: Array) -> Estimate:
    """A variance's sampling error is skewed, and that of its logarithm far less so."""
    logs = jackknife(lambda values: np.log(statistic(values)), [nested])
    with np.errstate(over="ignore"):
        value, lower, upper = np.exp(logs)
    is_certain = (value == 0) | np.isinf(value)
    return Estimate(value, np.where(is_certain, value, lower), np.where(is_certain, value, upper))


def _parts_words(parts: dict[str, Estimate]) -> str:
    share = parts["demographic_share"]
    years = np.flatnonzero(~np.isnan(share.estimate))
    if not len(years):
        return "The count does not vary between replicates."
    if not parts["environmental"].upper.any() and (share.lower[years] == 1).all():
        return "The environment does not vary, so all the variance is demographic."
    shares = [
        f"{Estimate(*(values[year] for values in share)).words(percent)} in year {year}"
        for year in dict.fromkeys(years[[0, len(years) // 2, -1]])
    ]
    return f"Demographic chance makes this share of the variance: {listed(shares)}. The environment makes the rest."
