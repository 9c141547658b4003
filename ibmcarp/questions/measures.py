"""The outcomes by which alternatives are compared. Each is a mean of one value a replicate."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ibmcarp import options
from ibmcarp.errors import InputError
from ibmcarp.questions.dips import Recovery, companions, recovery_of, release_span, without_releases
from ibmcarp.questions.experiment import Experiment, in_the_variant
from ibmcarp.questions.intervals import Estimate, censored_mean, exactly, mean_of, wilson
from ibmcarp.scenario import Scenario
from ibmcarp.words import listed, number, percent
from ipmref.scenario import Array, suggest

MEASURES = {
    "risk": "the chance that the {what} have been {lost}",
    "final_size": "the mean number of {what} at the end",
    "minimum_size": "the expected minimum number of {what}",
    "recovered": "the chance that the {what} recover after the releases",
    "recovery_time": "the mean years that the {what} take to recover",
    "persistence": "the mean years that released fish persist",
}
SHARES = ("risk", "recovered")
TIMES = ("recovery_time", "persistence")
_AFTER_RELEASES = ("recovered", *TIMES)


def checked_measures(names: str | Iterable[str], *others: str) -> list[str]:
    names = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    known = [*MEASURES, *others]
    for name in set(names or [""]).difference(known):
        raise InputError(f'"{name}" is not a measure. {suggest(name, known)}')
    return names


def checked_threshold(threshold: float) -> int:
    return options.whole("threshold", threshold, 0, 10**15)


def lost_words(threshold: int) -> str:
    return "lost" if threshold == 0 else f"down to {threshold:,} or fewer"


def measure_words(measure: str, experiment: Experiment, threshold: int, engine: str) -> str:
    lost = f"below {threshold + 1:,}" if engine == "ipm" else lost_words(threshold)
    return MEASURES[measure].format(what=experiment.what, lost=lost) + " in the IPM" * (
        engine == "ipm"
    )


def at_or_below(totals: Array, threshold: int) -> np.ndarray:
    """For whole numbers this is totals <= threshold. The IPM's fish are lost below one."""
    return totals < threshold + 1


def first_census(happened: np.ndarray) -> Array:
    """Return each row's first True, or infinity."""
    return np.where(happened.any(axis=1), happened.argmax(axis=1), np.inf)


def changed(
    experiment: Experiment, name: str, changes: Mapping[str, Any], measures: Iterable[str]
) -> Scenario:
    """Return a variant, checked before any is run."""
    scenario = experiment.variant(name, changes)
    if set(measures) & set(_AFTER_RELEASES):
        with in_the_variant(name):
            release_span(scenario)
    return scenario


class Outcome:
    """One scenario on one engine. It runs when a measure is first asked for."""

    def __init__(
        self,
        experiment: Experiment,
        scenario: Scenario,
        engine: str,
        replicates: int,
        threshold: int = 0,
    ) -> None:
        self.experiment = experiment
        self.scenario = scenario
        self.engine = engine
        self.replicates = replicates
        self.threshold = threshold
        self.exact = experiment.is_exact(scenario, engine)

    @cached_property
    def totals(self) -> Array:
        return self.experiment.totals(self.scenario, self.engine, self.replicates)

    @cached_property
    def released(self) -> Array:
        return self.experiment.totals(self.scenario, self.engine, self.replicates, of="released")

    @cached_property
    def untreated(self) -> Array:
        """The count in the same replicates, without the releases."""
        if others := companions(self.scenario):
            self.experiment.remark(
                f"Recovery is from the releases together with {listed(others, 4)}, since that control "
                "is confined to their years."
            )
        return self.experiment.totals(without_releases(self.scenario), self.engine, self.replicates)

    @cached_property
    def recovery(self) -> Recovery:
        before, after = release_span(self.scenario)
        return recovery_of(self.totals, self.untreated, before, after, exact=self.exact)

    @cached_property
    def longest_time(self) -> int:
        """The years that the run has left after the last release."""
        return self.scenario.years - release_span(self.scenario)[1]

    @cached_property
    def persistence_times(self) -> Array:
        """Years from the last release until no released fish is counted again, or infinity.

        They can enter the counted nodes or sizes long after their release.
        """
        present = ~at_or_below(self.released[:, release_span(self.scenario)[1] :], 0)
        years_without = first_census(present[:, ::-1])
        times = (present.shape[1] - years_without).clip(0)
        return np.where(present[:, -1], np.inf, times)

    def times(self, measure: str) -> Array:
        return self.persistence_times if measure == "persistence" else self.recovery.times

    def censored(self, measure: str) -> float:
        """Return the share of replicates in which a time outlasts the run."""
        return float(np.isinf(self.times(measure)).mean()) if measure in TIMES else 0.0

    def is_open_ended(self, measure: str) -> bool:
        """Say whether a time may be longer than the run can show."""
        if measure == "recovery_time":
            return bool(np.isinf(self.recovery.at_most).any())
        return bool(self.censored(measure))

    def values(self, measure: str) -> Array:
        """Return each replicate's value. A time that the run cut short counts as its length."""
        if measure == "recovered":
            times = self.recovery.times
            return np.where(np.isnan(times), np.nan, np.isfinite(times))
        if measure in TIMES:
            return self.times(measure).clip(max=self.longest_time)
        if measure == "final_size":
            return self.totals[:, -1].copy()
        least = self.totals.min(axis=1)
        return at_or_below(least, self.threshold).astype(np.float64) if measure == "risk" else least

    def estimate(self, measure: str, compared: int = 1) -> Estimate:
        """The upper end is NaN for a time that outlasts the run in any replicate."""
        if measure in ("recovered", "recovery_time") and not self.recovery.dips:
            return self._without_a_dip(measure, compared)
        values = self.values(measure)
        if self.exact and not self.censored(measure):
            return exactly(values[0])
        if measure in TIMES:
            return censored_mean(self.times(measure), self.longest_time, compared)
        if measure in SHARES:
            return wilson(values.sum(), len(values), compared)
        return mean_of(values, compared=compared)

    def _without_a_dip(self, measure: str, compared: int) -> Estimate:
        """There is nothing to recover from, but for a dip too slight for these replicates."""
        value = self.values(measure)[0]
        at_most = self.recovery.at_most
        if not at_most.any():
            return exactly(value)
        if measure == "recovered":
            return Estimate(
                value, wilson(np.isfinite(at_most).sum(), len(at_most), compared).lower, 1.0
            )
        return Estimate(value, 0.0, censored_mean(at_most, self.longest_time, compared).upper)


def outlasting_words(found: Estimate, censored: float) -> str:
    """Say what is known of a mean time when this share of the replicates outlast the run."""
    if censored == 1:
        return f"more than {number(found.lower)}, since it outlasts the run"
    share = f"it outlasts the run in {percent(censored)} of replicates"
    return f"at least {number(found.lower)}, since {share}"
