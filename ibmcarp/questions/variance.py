"""`variance`: demography, the environment and the parameters, and the size at which the IPM misleads."""

import math
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from ibmcarp import defaults, options
from ibmcarp.argument_types import typed
from ibmcarp.questions.doubt import FEWEST_DRAWS, checked_draws
from ibmcarp.questions.experiment import Common, Experiment
from ibmcarp.questions.importance import (
    Sample,
    importance_table,
    importance_words,
    shares_of_variance,
)
from ibmcarp.questions.sizes import limit_words, run_sizes, size_limit, sizes_table
from ibmcarp.questions.variance_parts import Parts, has_long_tail, ranks_differ, split_variance
from ibmcarp.results import Result
from ibmcarp.scenario import Scenario
from ibmcarp.store.tables import grid, stacked
from ibmcarp.words import listed, percent
from ipmref.internal import features_without_expectation
from ipmref.resolved import resolve
from ipmref.scenario import Array

_USUAL_DRAWS = 100


class _Nested(NamedTuple):
    counts: Array  # [draw of the parameters, environment, replicate, census]
    parameters: Array  # [draw, drawn number]
    varies: bool  # whether the environments differ


@typed
def variance(
    scenario: Scenario,
    *,
    environments: int = defaults.VARIANCE_ENVIRONMENTS,
    replicates: int = defaults.VARIANCE_REPLICATES,
    tolerance: float = defaults.VARIANCE_TOLERANCE,
    draws: int | None = None,
    **common: Unpack[Common],
) -> Result:
    """Split the variance of the count, and find the size below which the IPM misleads.

    Args:
        environments: How many sequences of the environment to draw.
        replicates: How many replicates share each.
        tolerance: The IPM misleads if, in some year, a replicate's typical gap from the IPM of
            its own environment is more than this share.
        draws: With [[uncertain]]: how many draws of the parameters, 100 if left out. Each has two
            or more of the sequences.

    See `Common` for the other options. The tables are `variance`, `variance_scales` and
    `variance_limit`. [[uncertain]] adds `importance`, for the last census.
    """
    experiment = Experiment("variance", scenario, common)
    environments = options.whole("environments", environments, 3, 10**6)
    replicates = options.whole("replicates", replicates, 2, 10**6)
    tolerance = options.real("tolerance", tolerance, 1e-3, 0.9)
    draws = _checked_draws(experiment.scenario, draws)

    with experiment.publishing() as publish:
        nested = _simulate(experiment, draws, environments, replicates)
        parts = split_variance(nested.counts, varies=nested.varies)
        parts, on_tails = _without_unsure_ends(parts, nested)
        years = grid(year=range(experiment.scenario.years + 1))
        tables = {"variance": stacked(parts, **years)}
        on_parts = [_parts_words(parts, experiment.scenario.calendar_start)]
        if experiment.scenario.uncertain:
            on_parts += [*on_tails, *_rank_parameters(experiment, nested, tables)]

        resolved = resolve(experiment.scenario)
        beyond_ipm = features_without_expectation(resolved)
        if beyond_ipm:
            tables["variance_scales"] = sizes_table([])
            no_limit = f"The IPM has no expectation for {', '.join(beyond_ipm)}."
            words = [*on_parts, no_limit]
        else:
            sizes = run_sizes(experiment, tolerance)
            limit = size_limit(sizes, tolerance)
            tables["variance_scales"] = sizes_table(sizes)
            tables["variance_limit"] = stacked({"fewest": limit})
            on_limit = limit_words(experiment, sizes, limit, tolerance)
            words = [on_limit, *on_parts]
            if experiment.scenario.uncertain:
                as_written = "That is for the uncertain parameters as they are written."
                words = [*on_parts, f"{on_limit} {as_written}"]
        settings = {"environments": environments, "replicates": replicates, "tolerance": tolerance}
        if experiment.scenario.uncertain:
            settings["draws"] = draws
        return publish(experiment.result(tables, words, **settings))


def _checked_draws(scenario: Scenario, draws: int | None) -> int:
    draws = checked_draws(scenario, draws)
    if not scenario.uncertain:
        return 1
    return options.whole("draws", _USUAL_DRAWS if draws is None else draws, FEWEST_DRAWS, 10**6)


def _simulate(experiment: Experiment, draws: int, environments: int, replicates: int) -> _Nested:
    scenario = experiment.scenario
    environments_each = max(math.ceil(environments / draws), 2)
    total = draws * environments_each * replicates
    sequences = experiment.environments(scenario, range(total // replicates))  # one, if none varies
    parameters = experiment.parameters(scenario, range(draws))
    counts = experiment.individuals(
        scenario,
        range(total),
        draws=sequences.repeat(total // len(sequences), axis=0),
        parameters=parameters.repeat(total // draws, axis=0),
        bar=True,
    )
    nested = counts.totals.reshape(draws, environments_each, replicates, -1)
    return _Nested(nested, parameters, varies=bool(np.ptp(sequences, axis=0).any()))


def _without_unsure_ends(parts: Parts, nested: _Nested) -> tuple[Parts, list[str]]:
    """Where rare draws give far the most fish, a sample that lacks them shows no sign of its error."""
    if len(nested.counts) == 1:
        return parts, []
    is_skewed = has_long_tail(nested.counts)
    opened = dict(parts)
    for name in ("demographic", "environmental", "parameters"):
        part = parts[name]
        is_open = is_skewed & (part.upper > 0)
        opened[name] = part._replace(upper=np.where(is_open, np.nan, part.upper))
    if not is_skewed[-1]:
        return opened, []
    return opened, [
        "A few draws give far more fish than the rest. So the variances themselves are likely to be "
        "too low, and the table gives them no upper end."
    ]


def _rank_parameters(
    experiment: Experiment, nested: _Nested, tables: dict[str, pd.DataFrame]
) -> list[str]:
    """Add the table `importance`, if the parameters are shown to matter at the last census."""
    # A draw's environments are its independent repeats.
    numbers = resolve(experiment.scenario).drawn
    sample = Sample(nested.counts[..., -1].mean(axis=2), nested.parameters, numbers)
    if not ranks_differ(sample.values):
        return []
    keys = [number.name for number in numbers]
    tables["importance"] = importance_table(keys, shares_of_variance(sample))
    return importance_words(keys, sample, "the last year's variance over the draws")


def _parts_words(parts: Parts, start: int) -> str:
    share = parts["demographic_share"]
    years = np.flatnonzero(~np.isnan(share.estimate))
    if not len(years):
        return "The count does not vary between replicates."
    if "parameters" in parts:
        return _three_way_words(parts, int(years[-1]), start)
    if not parts["environmental"].upper.any() and (share.lower[years] == 1).all():
        return (
            "The environment does not vary between replicates, so all the variance is demographic."
        )
    quoted_years = sorted({years[0], years[len(years) // 2], years[-1]})
    shares = [f"{share.at(year).words(percent)} in year {start + year}" for year in quoted_years]
    return (
        f"Demographic chance makes this share of the variance: {listed(shares)}. "
        "The environment makes the rest."
    )


def _three_way_words(parts: Parts, year: int, start: int) -> str:
    of_parameters, environmental, demographic = (
        parts[f"{part}_share"].at(year).words(percent)
        for part in ("parameter", "environmental", "demographic")
    )
    return (
        f"In year {start + year}, the uncertain parameters make {of_parameters} of the variance, the "
        f"environment {environmental}, and demographic chance {demographic}. Better data can "
        "remove only the first."
    )
