"""A measure as a function of some keys, and ranking their effects in words."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ibmcarp.questions.experiment import Experiment
from ibmcarp.questions.intervals import Estimate, Numbers
from ibmcarp.questions.measures import Outcome, checked_variant, is_exact, measure_words
from ibmcarp.scenario import Scenario
from ibmcarp.words import listed, percent
from ipmref.scenario import Array

Changes = Mapping[str, float]
_TIE = 1e-3  # Finite differences are no more exact than this.


class Effects(NamedTuple):
    """What a method of `sensitivity` found."""

    tables: dict[str, pd.DataFrame]
    words: list[str]


class Response:
    """One measure on one engine, to be sampled at any values of the keys."""

    def __init__(
        self, experiment: Experiment, measure: str, engine: str, replicates: int, threshold: int
    ) -> None:
        self.experiment = experiment
        self.measure = measure
        self.is_growth_rate = measure == "growth_rate"
        self.exact = is_exact(experiment, experiment.scenario, engine, measure)
        self._engine = engine
        self._replicates = replicates
        self._threshold = threshold
        self.most_censored = 0.0  # the largest share of any sample's times that outlast the run

    def variant(self, changes: Changes) -> Scenario:
        name = ", ".join(f"{key}={value:g}" for key, value in changes.items())
        return checked_variant(self.experiment, name, changes, [self.measure])

    def sample(self, changes: Changes) -> Array:
        """Return each replicate's value, or for the growth rate its count at each census."""
        scenario = self.variant(changes)
        outcome = Outcome(
            self.experiment,
            scenario,
            self._engine,
            self._replicates,
            self._threshold,
            [self.measure],
        )
        if self.is_growth_rate:
            return outcome.totals
        censored = outcome.censored(self.measure)
        self.most_censored = max(self.most_censored, censored)
        values = outcome.values(self.measure)
        least, most = outcome.bounds(self.measure)
        if (least < most).any():
            self.experiment.remark(
                "At some values these replicates show no dip, so the fish count as recovered at once. "
                "A slight dip may be hidden, which the intervals do not allow for. Use more replicates."
            )
        if censored == 1:
            return np.full_like(values, np.nan)
        return values

    def statistic(self, sample: Array, growth_years: int) -> Numbers:
        """Return the measure of a sample: its mean, or its growth rate over the last years."""
        if self.is_growth_rate:
            return growth_over(sample, growth_years)
        return np.mean(sample)

    def what(self, growth_words: str) -> str:
        """Name the measure, once it is sampled. Each method has its words for the growth rate."""
        if self.is_growth_rate:
            return growth_words
        words = measure_words(self.measure, self.experiment, self._threshold, self._engine)
        if 0 < self.most_censored < 1:
            share = percent(self.most_censored)
            words += f", cut short at the end of the run, which up to {share} of replicates outlast"
        return words


def growth_over(totals: Array, years: int) -> Array:
    """Return the geometric mean of the yearly growth of the mean count, over the last years.

    With N the mean of totals[replicate, census], it is (N[end] / N[end - years])^(1 / years), or
    NaN if there are no fish to start from.
    """
    mean = totals.mean(axis=0)
    start = mean[-1 - years]
    growth = mean[-1] / np.where(start > 0, start, np.nan)
    return growth ** (1 / years)


def ranking_words(effects: Mapping[str, Estimate], keys: int, what: str, index: str) -> list[str]:
    """Rank the effects that were shown, of so many keys. Those that may be as large share the lead."""
    ranked = sorted(effects, key=lambda key: -abs(effects[key].estimate))
    top_key = ranked[0]
    top = effects[top_key]
    to_reach = (1 - _TIE) * _least_size(top)
    leaders = [key for key in ranked if _greatest_size(effects[key]) >= to_reach]
    if len(leaders) == 1 and keys == 1:
        return [f"The {index} of {top_key}, for {what}, is {_effect_words(top)}."]

    if len(leaders) == 1:
        lead = f"{top_key} matters most to {what}: its {index} is {_effect_words(top)}"
    elif top.lower == top.upper:
        lead = f"{listed(leaders)} matter most to {what}, equally"
    else:
        lead = (
            f"{listed(leaders)} matter most to {what}, and sampling error leaves their order open"
        )
    words = [f"Of these keys, {lead}."]
    if len(ranked) > 1:
        figures = "; ".join(f"{key} {_effect_words(effects[key])}" for key in ranked)
        words.append(f"By {index}: {figures}.")
    return words


def _least_size(effect: Estimate) -> float:
    """Return the least absolute value in an interval."""
    if effect.lower <= 0 <= effect.upper:
        return 0
    return min(abs(effect.lower), abs(effect.upper))


def _greatest_size(effect: Estimate) -> float:
    """Return the greatest absolute value in an interval."""
    return max(abs(effect.lower), abs(effect.upper))


def _effect_words(effect: Estimate) -> str:
    if effect.lower == effect.upper:
        return f"{effect.estimate:.4g}"
    return effect.words()
