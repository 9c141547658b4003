"""A measure as a function of some keys, and ranking their effects in words."""

from collections.abc import Mapping

import numpy as np

from ibmcarp.questions.experiment import Experiment
from ibmcarp.questions.intervals import Estimate
from ibmcarp.questions.measures import Outcome, changed, measure_words
from ibmcarp.scenario import Scenario
from ibmcarp.words import listed, percent
from ipmref.scenario import Array

Changes = Mapping[str, float]
_TIE = 1e-3  # Finite differences are no more exact than this.


class Response:
    def __init__(
        self, experiment: Experiment, measure: str, engine: str, replicates: int, threshold: int
    ) -> None:
        self.experiment = experiment
        self.measure = measure
        self.exact = experiment.is_exact(experiment.scenario, engine)
        self._engine = engine
        self._replicates = replicates
        self._threshold = threshold
        self.most_censored = 0.0  # the largest share of any sample's times that outlast the run

    def variant(self, changes: Changes) -> Scenario:
        name = ", ".join(f"{key}={value:g}" for key, value in changes.items())
        return changed(self.experiment, name, changes, [self.measure])

    def sample(self, changes: Changes) -> Array:
        """Return each replicate's value, or for the growth rate its count at each census."""
        scenario = self.variant(changes)
        outcome = Outcome(
            self.experiment, scenario, self._engine, self._replicates, self._threshold
        )
        if self.measure == "growth_rate":
            return outcome.totals
        censored = outcome.censored(self.measure)
        self.most_censored = max(self.most_censored, censored)
        values = outcome.values(self.measure)
        return values * np.nan if censored == 1 else values

    def what(self, growth_rate: str) -> str:
        """Name the measure. `growth_rate` has a place for the fish that are counted."""
        if self.measure == "growth_rate":
            return growth_rate.format(self.experiment.what)
        words = measure_words(self.measure, self.experiment, self._threshold, self._engine)
        if 0 < self.most_censored < 1:
            share = percent(self.most_censored)
            words += f", cut short at the end of the run, which up to {share} of replicates outlast"
        return words


def growth_over(totals: Array, years: int) -> Array:
    """Return the geometric mean of the yearly growth of the mean count, over the last years."""
    mean = totals.mean(axis=0)
    start = mean[-1 - years]
    return (mean[-1] / np.where(start > 0, start, np.nan)) ** (1 / years)


def ranking_words(effects: Mapping[str, Estimate], keys: int, what: str, index: str) -> list[str]:
    """Rank the effects that were shown, of so many keys. Those that may be as large share the lead."""
    ranked = sorted(effects, key=lambda key: -abs(effects[key].estimate))
    top = effects[ranked[0]]
    least_of_top = 0 if top.lower <= 0 <= top.upper else min(abs(top.lower), abs(top.upper))
    leaders = [
        key
        for key in ranked
        if max(abs(effects[key].lower), abs(effects[key].upper)) >= (1 - _TIE) * least_of_top
    ]
    if len(leaders) == 1 and keys == 1:
        return [f"The {index} of {ranked[0]}, for {what}, is {_figure(top)}."]
    if len(leaders) == 1:
        headline = (
            f"Of these keys, {ranked[0]} matters most to {what}: its {index} is {_figure(top)}."
        )
    else:
        how = "equally" if top.lower == top.upper else "and sampling error leaves their order open"
        headline = f"Of these keys, {listed(leaders)} matter most to {what}, {how}."
    if len(ranked) == 1:
        return [headline]
    figures = "; ".join(f"{key} {_figure(effects[key])}" for key in ranked)
    return [headline, f"By {index}: {figures}."]


def _figure(effect: Estimate) -> str:
    return effect.words("{:.4g}".format) if effect.lower == effect.upper else effect.words()
