"""The part of `risk` that asks how far its chance depends on the uncertain parameters.

The pooled chance has a draw for each replicate, which cannot show that. So the first of those draws are
each run again in many further replicates.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ibmcarp import options
from ibmcarp.ensemble.parameters import parameters_table
from ibmcarp.errors import InputError
from ibmcarp.questions.experiment import Experiment
from ibmcarp.questions.importance import (
    Sample,
    importance_table,
    importance_words,
    shares_of_variance,
)
from ibmcarp.questions.intervals import Mask, wilson
from ibmcarp.questions.spread import Spread, draws_differ, spread_of
from ibmcarp.scenario import Scenario
from ibmcarp.store.tables import stacked
from ibmcarp.words import percent
from ipmref.resolved import resolve
from ipmref.scenario import Array

FEWEST_DRAWS = 20
_FEWEST_REPEATS = 5
_DRAWS_PER_REPEAT = 5  # The further replicates are twice the pooled ones, in this shape.


class Doubt(NamedTuple):
    tables: dict[str, pd.DataFrame]
    words: list[str]


def checked_draws(scenario: Scenario, draws: int | None) -> int | None:
    if draws is None:
        return None
    if not scenario.uncertain:
        raise InputError("draws is for a scenario with [[uncertain]]. Leave it out.")
    if draws == 0:
        return 0
    return options.whole("draws", draws, FEWEST_DRAWS, 10**6)


def doubt(
    experiment: Experiment,
    happens: Callable[[Array], Mask],
    totals: Array,
    draws: int | None,
    ceiling: int | None,
) -> Doubt:
    """`happens` says by when the event is in totals[replicate, census]. These are the pooled replicates'."""
    scenario = experiment.scenario
    pooled = len(totals)
    own_draws = experiment.parameters(scenario, range(pooled))
    tables = {"parameters": parameters_table(scenario, own_draws)}
    pooling = (
        "That chance is pooled over the uncertain parameters, which each replicate draws. Its "
        "interval is simulation error alone, and more replicates narrow it."
    )
    if draws == 0:
        return Doubt(tables, [f"{pooling} How far it depends on the parameters was not asked."])

    repeats = max(round(math.sqrt(2 * pooled / _DRAWS_PER_REPEAT)), _FEWEST_REPEATS)
    draws = draws or _DRAWS_PER_REPEAT * repeats
    parameters = experiment.parameters(scenario, range(draws))
    if not np.ptp(np.concatenate([parameters, own_draws]), axis=0).any():
        return Doubt(
            tables, ["Every draw of the uncertain parameters is the same, so they add no doubt."]
        )
    further = range(pooled, pooled + draws * repeats)
    counts = experiment.individuals(
        scenario, further, parameters=parameters.repeat(repeats, axis=0), ceiling=ceiling, bar=True
    )
    happened = happens(counts.totals)[:, -1].reshape(draws, repeats).astype(np.float64)

    keys = [number.name for number in resolve(scenario).drawn]
    in_pooled = happens(totals)[:, -1].astype(np.float64)
    spread = spread_of(happened, wilson(in_pooled.sum(), pooled))
    tables["risk_spread"] = stacked(spread._asdict())
    tables["risk_draws"] = _draws_table(keys, parameters, happened)
    words = [pooling, _spread_words(spread, happened)]
    if draws_differ(happened):
        sample = Sample(happened, parameters, resolve(scenario).drawn, (in_pooled, own_draws))
        tables["importance"] = importance_table(keys, shares_of_variance(sample))
        words += importance_words(keys, sample, "the chance's variance over the draws")
    return Doubt(tables, words)


def _draws_table(keys: list[str], parameters: Array, happened: Array) -> pd.DataFrame:
    chance = wilson(happened.sum(axis=1), happened.shape[1])
    table = pd.DataFrame(parameters, columns=keys)
    table.insert(0, "draw", np.arange(len(table), dtype=np.int32))
    return table.assign(probability=chance.estimate, lower=chance.lower, upper=chance.upper)


def _spread_words(spread: Spread, happened: Array) -> str:
    draws, repeats = happened.shape
    low = spread.percentile_5
    high = spread.percentile_95
    sample = f"{draws:,} draws of {repeats:,} further replicates each"
    if not draws_differ(happened):
        return (
            f"The parameters are not shown to change it: {sample} differ no more than by chance. For "
            f"9 draws in 10, it could still lie anywhere from {_roughly(low.lower)} to "
            f"{_roughly(high.upper)}."
        )
    return (
        f"The doubt in the parameters is another matter, and only better data narrow it: for 9 draws "
        f"in 10, the chance lies from {_roughly(low.estimate)} to {_roughly(high.estimate)}. That is "
        f"from {sample}, which put the lower end between {_roughly(low.lower)} and "
        f"{_roughly(low.upper)}, and the upper between {_roughly(high.lower)} and "
        f"{_roughly(high.upper)}."
    )


def _roughly(chance: float) -> str:
    """A few dozen replicates cannot tell one tiny chance from another."""
    if 0 < chance < 0.001:
        return "under 0.1%"
    if 0.999 < chance < 1:
        return "over 99.9%"
    if 0.02 < chance < 0.98:
        return f"{chance:.0%}"
    return percent(round(chance, 3))
