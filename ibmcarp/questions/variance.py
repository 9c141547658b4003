"""`variance`: demographic against environmental chance, and the size at which the IPM misleads."""

from collections.abc import Callable
from typing import NamedTuple, Unpack

import numpy as np

from ibmcarp import options
from ibmcarp.argument_types import typed
from ibmcarp.questions.experiment import Common, Experiment
from ibmcarp.questions.intervals import Estimate, exactly, jackknife
from ibmcarp.questions.sizes import limit_words, run_sizes, size_limit, sizes_table
from ibmcarp.results import Result
from ibmcarp.scenario import Scenario
from ibmcarp.store.tables import grid, stacked
from ibmcarp.words import listed, percent
from ipmref.internal import features_without_expectation
from ipmref.resolved import resolve
from ipmref.scenario import Array


class _Parts(NamedTuple):
    """The measures of the table `variance`, each by census. The variances are in fish^2."""

    demographic: Estimate
    environmental: Estimate
    demographic_share: Estimate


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
        parts = _simulate_parts(experiment, environments, replicates)
        years = grid(year=range(experiment.scenario.years + 1))
        tables = {"variance": stacked(parts._asdict(), **years)}
        resolved = resolve(experiment.scenario)
        beyond_ipm = features_without_expectation(resolved)
        if beyond_ipm:
            tables["variance_scales"] = sizes_table([])
            no_limit = f"The IPM has no expectation for {', '.join(beyond_ipm)}."
            words = [_parts_words(parts), no_limit]
        else:
            sizes = run_sizes(experiment, tolerance)
            limit = size_limit(sizes, tolerance)
            tables["variance_scales"] = sizes_table(sizes)
            tables["variance_limit"] = stacked({"fewest": limit})
            words = [limit_words(experiment, sizes, limit, tolerance), _parts_words(parts)]
        settings = {"environments": environments, "replicates": replicates, "tolerance": tolerance}
        return publish(experiment.result(tables, words, **settings))


def _simulate_parts(experiment: Experiment, environments: int, replicates: int) -> _Parts:
    scenario = experiment.scenario
    total = environments * replicates
    draws = experiment.environments(scenario, range(environments))  # one row, if nothing varies
    by_replicate = draws.repeat(total // len(draws), axis=0)
    counts = experiment.individuals(scenario, range(total), draws=by_replicate, bar=True)
    nested = counts.totals.reshape(environments, replicates, -1)
    varies = bool(np.ptp(draws, axis=0).any())
    return _split_variance(nested, varies=varies)


def _split_variance(nested: Array, *, varies: bool) -> _Parts:
    """Split the variance of counts[environment, replicate, census].

    This is a one-way analysis of variance, with the environments as its groups of r replicates.
    With W the mean variance within a group, and M the variance of the groups' means,

        demographic = W
        environmental = max(M - W / r, 0)
        demographic_share = W / (W + environmental)
    """
    replicates = nested.shape[1]
    demographic = _log_jackknife(_variance_within, nested)
    if not varies:
        environmental = exactly(np.zeros_like(demographic.estimate))
        share = exactly(np.where(demographic.estimate > 0, 1.0, np.nan))
        return _Parts(demographic, environmental, share)

    of_means = _log_jackknife(_variance_of_means, nested)
    environmental = _environmental_part(of_means, demographic, replicates)
    ratio = _log_jackknife(_variance_ratio, nested)
    share = Estimate(*(_demographic_share(value, replicates) for value in ratio))
    return _Parts(demographic, environmental, share)


def _variance_within(nested: Array) -> Array:
    return nested.var(axis=1, ddof=1).mean(axis=0)


def _variance_of_means(nested: Array) -> Array:
    return nested.mean(axis=1).var(axis=0, ddof=1)


def _variance_ratio(nested: Array) -> Array:
    return _variance_within(nested) / _variance_of_means(nested)


def _environmental_part(of_means: Estimate, demographic: Estimate, replicates: int) -> Estimate:
    """Return M - W / r. On each side, the margins of its two terms add in squares.

    The variance of an environment's mean is the environmental part, and a share of the other.
    """
    noise = Estimate(*(value / replicates for value in demographic))
    between = of_means.estimate - noise.estimate
    below = np.hypot(of_means.estimate - of_means.lower, noise.upper - noise.estimate)
    above = np.hypot(of_means.upper - of_means.estimate, noise.estimate - noise.lower)
    return Estimate(
        estimate=np.clip(between, 0, None),
        lower=np.clip(between - below, 0, None),
        upper=np.clip(between + above, 0, None),
    )


def _demographic_share(ratio: Array, replicates: int) -> Array:
    """Return W / (W + max(M - W / r, 0)) from the ratio W / M."""
    with np.errstate(invalid="ignore", divide="ignore"):
        environmental_over_demographic = (1 / ratio - 1 / replicates).clip(0)
        return 1 / (1 + environmental_over_demographic)


def _log_jackknife(statistic: Callable[[Array], Array], nested: Array) -> Estimate:
    """Return exp of the jackknife's interval for ln(statistic), leaving out environments.

    A variance's sampling error is skewed, and that of its logarithm far less so.
    """
    logs = jackknife(lambda counts: np.log(statistic(counts)), [nested])
    with np.errstate(over="ignore"):
        value, lower, upper = np.exp(logs)
    is_certain = (value == 0) | np.isinf(value)
    return Estimate(value, np.where(is_certain, value, lower), np.where(is_certain, value, upper))


def _parts_words(parts: _Parts) -> str:
    share = parts.demographic_share
    years = np.flatnonzero(~np.isnan(share.estimate))
    if not len(years):
        return "The count does not vary between replicates."
    if not parts.environmental.upper.any() and (share.lower[years] == 1).all():
        return (
            "The environment does not vary between replicates, so all the variance is demographic."
        )
    quoted_years = sorted({years[0], years[len(years) // 2], years[-1]})
    shares = [f"{share.at(year).words(percent)} in year {year}" for year in quoted_years]
    return (
        f"Demographic chance makes this share of the variance: {listed(shares)}. "
        "The environment makes the rest."
    )
