"""The outcomes by which alternatives are compared. Each is a mean of one value a replicate."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from ibmcarp.errors import InputError
from ibmcarp.questions.analysis.as_measure import LAMBDA, lambdas
from ibmcarp.questions.counts import Counts
from ibmcarp.questions.dips import (
    Recovery,
    campaign_controls,
    recovery_of,
    recovery_of_each,
    release_span,
    without_releases,
)
from ibmcarp.questions.events import (
    at_or_below,
    eradicates,
    first_of_last_absence,
    has_happened,
    left_words,
    lost_words,
)
from ibmcarp.questions.experiment import Experiment
from ibmcarp.questions.intervals import (
    Estimate,
    censored_mean,
    exactly,
    mean_of,
    wilson,
)
from ibmcarp.questions.programme import Programme, Series, present_value
from ibmcarp.questions.stopping import is_wrongly_declared
from ibmcarp.questions.variants import in_the_variant
from ibmcarp.scenario import Scenario
from ibmcarp.words import CHANCES, listed, number, percent
from ipmref.scenario import Array, suggest

MEASURES = {
    "risk": "the chance that the {what} have been {lost}",
    "final_size": "the mean number of {what} at the end",
    "minimum_size": "the expected minimum number of {what}",
    "recovered": "the chance that the {what} recover after the releases",
    "recovery_time": "the mean years that the {what} take to recover",
    "persistence": "the mean years that released fish persist",
    "establishment": "the chance that {left} are there at the end",
    "years_to_eradication": "the mean years until the {what} are {lost} for good",
    "false_success": "the chance that the surveys stop the control with {left} still there",
    "biomass": "the mean biomass of {all_fish} at the end",
    "catch": "the mean catch of {all_fish} over the run",
    "catch_biomass": "the mean weight of the catch of {all_fish} over the run",
    "cost": "the mean cost of the run{discounted}",
}

TIMES = ("recovery_time", "persistence", "years_to_eradication")
_AFTER_RELEASES = ("recovered", "recovery_time", "persistence")
# What a run must record for a measure, besides the count.
_SERIES: dict[str, tuple[Series, ...]] = {
    "false_success": ("declarations",),
    "biomass": ("biomass",),
    "catch": ("catch",),
    "catch_biomass": ("catch_biomass",),
    "cost": ("cost",),
}


def distinct_names(names: str | Iterable[str]) -> list[str]:
    """Return one name or several as a list, in their order and without repeats."""
    if isinstance(names, str):
        return [names]
    return list(dict.fromkeys(names))


def checked_measures(names: str | Iterable[str], *also_known: str) -> list[str]:
    measures = distinct_names(names)
    known = [*MEASURES, *also_known]
    unknown = set(measures).difference(known)
    if not measures:
        unknown = {""}
    if unknown:
        name = unknown.pop()
        raise InputError(f'"{name}" is not a measure. {suggest(name, known)}')
    return measures


def checked_variant(
    experiment: Experiment, name: str, changes: Mapping[str, object], measures: Iterable[str]
) -> Scenario:
    """Return a variant, checked before any is run."""
    scenario = experiment.variant(name, changes)
    if any(measure in _AFTER_RELEASES for measure in measures):
        with in_the_variant(name):
            release_span(scenario)  # refuses releases that do not end in time
    return scenario


def measure_words(measure: str, experiment: Experiment, threshold: int, engine: str) -> str:
    if measure == LAMBDA:
        return "lambda in the IPM" if engine == "ipm" else "lambda of the individuals"
    all_fish = replace(experiment.counted, of="all", above=None).words(experiment.scenario)
    parts = {
        "what": experiment.what,
        "lost": lost_words(threshold),
        "left": left_words(experiment, threshold),
        "all_fish": f"all {all_fish}",
        "discounted": "",
    }
    if experiment.discount:
        parts["discounted"] = f" (discounted at {100 * experiment.discount:g}% a year)"
    words = MEASURES[measure]
    if measure in ("biomass", "catch_biomass") and experiment.scenario.weight_unit:
        parts["unit"] = experiment.scenario.weight_unit
        words += " (in {unit})"
    if measure == "risk" and engine != "ipm" and eradicates(experiment, threshold):
        words = "the chance of eradication (no {what} left)"
    if engine == "ipm":
        parts["lost"] = f"below {threshold + 1:,}"
        parts["left"] = f"at least {threshold + 1:,} {experiment.what}"
        return f"{words.format(**parts)} in the IPM"
    return words.format(**parts)


def is_exact(experiment: Experiment, scenario: Scenario, engine: str, measure: str) -> bool:
    """The IPM's lambda is, since it is that of the mean environment."""
    is_one_lambda = measure == LAMBDA and engine == "ipm" and not scenario.uncertain
    return experiment.is_exact(scenario, engine) or is_one_lambda


class Outcome:
    """One scenario on one engine. It runs when one of its `measures` is first asked for.

    Its counts are [replicate, census]. A time is censored if it outlasts the run.
    """

    def __init__(
        self,
        experiment: Experiment,
        scenario: Scenario,
        engine: str,
        replicates: int,
        threshold: int = 0,
        measures: Iterable[str] = (),
    ) -> None:
        self._series = [name for measure in measures for name in _SERIES.get(measure, ())]
        self.experiment = experiment
        self.scenario = scenario
        self.engine = engine
        self.replicates = replicates
        self.threshold = threshold
        self.exact = experiment.is_exact(scenario, engine)

    def is_exact(self, measure: str) -> bool:
        return is_exact(self.experiment, self.scenario, self.engine, measure)

    @cached_property
    def lambdas(self) -> Array:
        return lambdas(self.experiment, self.scenario, self.engine, self.replicates)

    @cached_property
    def _individuals(self) -> Counts:
        replicates = range(self.replicates)
        return self.experiment.individuals(self.scenario, replicates, series=self._series)

    @cached_property
    def programme(self) -> Programme:
        if self.engine == "ipm":
            return self.experiment.ipm_programme(self.scenario, range(self.replicates))
        return self._individuals.programme

    @cached_property
    def totals(self) -> Array:
        if self._series and self.engine != "ipm":
            return self._individuals.totals
        return self.experiment.totals(self.scenario, self.engine, self.replicates)

    @cached_property
    def released(self) -> Array:
        return self.experiment.totals(self.scenario, self.engine, self.replicates, of="released")

    @cached_property
    def untreated(self) -> Array:
        """The count in the same replicates, without the releases."""
        controls = campaign_controls(self.scenario)
        if controls:
            self.experiment.remark(
                f"Recovery is from the releases together with {listed(controls, 4)}, since that "
                "control is confined to their years."
            )
        return self.experiment.totals(without_releases(self.scenario), self.engine, self.replicates)

    @cached_property
    def recovery(self) -> Recovery:
        before, after = release_span(self.scenario)
        if self.scenario.uncertain:
            if self.engine == "ipm" and not self.experiment.varies(self.scenario):
                return recovery_of_each(self.totals, self.untreated, before, after)
            self.experiment.remark(
                "The dip is sought in the mean over the draws, so one that few of them have can be "
                "missed. --engine ipm with --mean-environment follows each draw."
            )
        return recovery_of(self.totals, self.untreated, before, after, exact=self.exact)

    def longest(self, measure: str) -> int:
        """Return the years that the run leaves for a time."""
        if measure in _AFTER_RELEASES:
            return self.scenario.years - release_span(self.scenario).after
        return self.scenario.years

    @cached_property
    def persistence_times(self) -> Array:
        """Years from the last release until no released fish is counted again, or infinity.

        They can enter the counted nodes or sizes long after their release.
        """
        after = release_span(self.scenario).after
        return first_of_last_absence(~at_or_below(self.released[:, after:], 0))

    def times(self, measure: str) -> Array:
        if measure == "years_to_eradication":
            return first_of_last_absence(~at_or_below(self.totals, self.threshold))
        if measure == "persistence":
            return self.persistence_times
        return self.recovery.times

    def censored(self, measure: str) -> float:
        """Return the share of replicates in which a time outlasts the run."""
        if measure not in TIMES:
            return 0.0
        return float(np.isinf(self.times(measure)).mean())

    def is_open_ended(self, measure: str) -> bool:
        """Say whether a time may be longer than the run can show."""
        if measure == "recovery_time":
            return bool(np.isinf(self.recovery.at_most).any())
        return self.censored(measure) > 0

    def values(self, measure: str) -> Array:
        """Return each replicate's value. A time that the run cut short counts as its length."""
        if measure == LAMBDA:
            return self.lambdas
        if measure == "recovered":
            times = self.recovery.times
            return np.where(np.isnan(times), np.nan, np.isfinite(times))
        if measure in TIMES:
            return self.times(measure).clip(max=self.longest(measure))
        if measure in _SERIES:
            return self._of_the_programme(measure)
        if measure == "establishment":
            return has_happened(measure, self.totals, self.threshold)[:, -1].astype(np.float64)
        if measure == "final_size":
            return self.totals[:, -1].copy()
        minimum = self.totals.min(axis=1)
        if measure == "risk":
            return at_or_below(minimum, self.threshold).astype(np.float64)
        return minimum

    def bounds(self, measure: str) -> tuple[Array, Array]:
        """Return the least and the most that the `values` can be. They differ if a dip may be hidden."""
        values = self.values(measure)
        if measure not in ("recovered", "recovery_time") or self.recovery.dips:
            return values, values
        at_most = np.where(np.isnan(values), np.nan, self.recovery.at_most)
        if measure == "recovered":
            return values * np.isfinite(at_most), values
        return values, at_most.clip(max=self.longest(measure))

    def _of_the_programme(self, measure: str) -> Array:
        if measure == "false_success":
            return is_wrongly_declared(self.programme, self.threshold).astype(np.float64)
        (name,) = _SERIES[measure]
        by_year = self.programme[name]
        if measure == "biomass":
            return by_year[:, -1].copy()
        if measure == "cost":
            return present_value(by_year, self.experiment.discount)
        return by_year.sum(axis=1)

    def estimate(self, measure: str, compared: int = 1) -> Estimate:
        """Return the mean of the `values`. The upper end is NaN if any time is censored."""
        if measure in ("recovered", "recovery_time") and not self.recovery.dips:
            return self._without_a_dip(measure, compared)
        values = self.values(measure)
        if self.is_exact(measure) and not self.censored(measure):
            return exactly(values[0])
        if measure in TIMES:
            return censored_mean(self.times(measure), self.longest(measure), compared)
        if measure in CHANCES:
            return wilson(values.sum(), len(values), compared)
        return mean_of(values, compared=compared)

    def _without_a_dip(self, measure: str, compared: int) -> Estimate:
        """There is nothing to recover from, but for a dip too slight for these replicates."""
        value = self.values(measure)[0]  # All the replicates have the same.
        at_most = self.recovery.at_most
        if not at_most.any():
            return exactly(value)
        if measure == "recovered":
            at_worst = wilson(np.isfinite(at_most).sum(), len(at_most), compared)
            return Estimate(value, at_worst.lower, 1.0)
        at_worst = censored_mean(at_most, self.longest(measure), compared)
        return Estimate(value, 0.0, at_worst.upper)


def outlasting_words(time: Estimate, censored: float) -> str:
    """Say what is known of a mean time when this share of the replicates outlast the run."""
    bound = number(time.lower)
    if censored == 1:
        return f"more than {bound}, since it outlasts the run"
    return f"at least {bound}, since it outlasts the run in {percent(censored)} of replicates"
