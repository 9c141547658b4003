"""Nested analysis of variance: of draws of the parameters, their environments, and their replicates."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from ibmcarp.questions.intervals import ALPHA, Estimate, Mask, exactly, jackknife
from ipmref.scenario import Array

_LONG_TAIL = 1  # a skewness

# The measures of the table `variance`, by census. Variances are in fish^2.
Parts = dict[str, Estimate]


def split_variance(nested: Array, *, varies: bool) -> Parts:
    """Split that of counts[draw, environment, replicate, census]. `varies` is of the environment."""
    if len(nested) == 1:
        return _two_ways(nested[0], varies=varies)
    return _three_ways(nested, varies=varies)


def has_long_tail(nested: Array) -> Mask:
    """Say for each census whether the means of the draws are strongly skewed upwards."""
    means = nested.mean(axis=(1, 2))
    deviations = means - means.mean(axis=0)
    return (deviations**3).mean(axis=0) > _LONG_TAIL * (deviations**2).mean(axis=0) ** 1.5


def ranks_differ(values: Array) -> bool:
    """Test at 5% whether the rows of values[draw, repeat] differ, by an analysis of variance of ranks."""
    draws, repeats = values.shape
    ranks = np.array(pd.Series(values.ravel()).rank(), np.float64).reshape(draws, repeats)
    between = repeats * _variance_of_means(ranks)
    limit = special.fdtri(draws - 1, draws * (repeats - 1), 1 - ALPHA)
    return bool(between > limit * _variance_within(ranks))


def _three_ways(nested: Array, *, varies: bool) -> Parts:
    """Each draw has e environments of r replicates. With W the mean variance within an environment,
    E that of the environments' means within a draw, and D the variance of the draws' means,

        demographic = W,   environmental = max(E - W / r, 0),   parameters = max(D - E / e, 0)
    """
    draws, environments, replicates, censuses = nested.shape
    if varies:
        demographic = _log_jackknife(
            lambda counts: counts.var(axis=2, ddof=1).mean(axis=(0, 1)), nested
        )
        repeats = nested.mean(axis=2)
        within_draws = _log_jackknife(_variance_within, repeats)
        environmental = _part_between(within_draws, demographic, replicates)
    else:
        repeats = nested.reshape(draws, environments * replicates, censuses)
        within_draws = _log_jackknife(_variance_within, repeats)
        demographic = within_draws
        environmental = exactly(np.zeros(censuses))
    of_means = _log_jackknife(_variance_of_means, repeats)
    of_parameters = _part_between(of_means, within_draws, repeats.shape[1])
    return {
        "demographic": demographic,
        "environmental": environmental,
        "parameters": of_parameters,
        "demographic_share": _share(demographic, environmental, of_parameters),
        "environmental_share": _share(environmental, demographic, of_parameters),
        "parameter_share": _share(of_parameters, demographic, environmental),
    }


def _share(part: Estimate, *others: Estimate) -> Estimate:
    """Each end of the interval puts the other parts at their opposite ends, so it errs on the wide side."""
    rest = Estimate(*np.sum(others, axis=0))
    with np.errstate(invalid="ignore"):
        return Estimate(
            estimate=part.estimate / (part.estimate + rest.estimate),
            lower=part.lower / (part.lower + rest.upper),
            upper=part.upper / (part.upper + rest.lower),
        )


def _two_ways(nested: Array, *, varies: bool) -> Parts:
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
        return {
            "demographic": demographic,
            "environmental": environmental,
            "demographic_share": share,
        }

    of_means = _log_jackknife(_variance_of_means, nested)
    environmental = _part_between(of_means, demographic, replicates)
    ratio = _log_jackknife(_variance_ratio, nested)
    share = Estimate(*(_demographic_share(value, replicates) for value in ratio))
    return {"demographic": demographic, "environmental": environmental, "demographic_share": share}


def _variance_within(nested: Array) -> Array:
    return nested.var(axis=1, ddof=1).mean(axis=0)


def _variance_of_means(nested: Array) -> Array:
    return nested.mean(axis=1).var(axis=0, ddof=1)


def _variance_ratio(nested: Array) -> Array:
    return _variance_within(nested) / _variance_of_means(nested)


def _part_between(of_means: Estimate, within: Estimate, replicates: int) -> Estimate:
    """Return M - W / r. On each side, the margins of its two terms add in squares.

    The variance of a group's mean is the part between the groups, and a share of that within.
    """
    noise = Estimate(*(value / replicates for value in within))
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
    """Return exp of the jackknife's interval for ln(statistic), leaving out the first axis's rows.

    A variance's sampling error is skewed, and that of its logarithm far less so.
    """
    logs = jackknife(lambda counts: np.log(statistic(counts)), [nested])
    with np.errstate(over="ignore"):
        value, lower, upper = np.exp(logs)
    is_certain = (value == 0) | np.isinf(value)
    return Estimate(value, np.where(is_certain, value, lower), np.where(is_certain, value, upper))
