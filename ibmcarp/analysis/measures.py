"""The outcomes by which alternatives are compared. Each is a mean of one value a replicate."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ibmcarp.analysis.experiment import Experiment
from ibmcarp.analysis.intervals import Estimate, exactly, mean_of, wilson
from ibmcarp.errors import InputError
from ibmcarp.runs import options
from ibmcarp.scenario import Scenario
from ipmref.model.base import Array, suggest
from ipmref.model.schedule import Schedule

RECOVERED = 0.99
MEASURES = {
    "risk": "the chance that the {what} have been {lost}",
    "final_size": "the mean number of {what} at the end",
    "minimum_size": "the expected minimum number of {what}",
    "recovered": "the chance that the {what} recover after the releases",
    "recovery_time": "the mean years that the {what} take to recover",
    "persistence": "the mean years that released fish persist",
}
SHARES = ("risk", "recovered")
_AFTER_RELEASES = ("recovered", "recovery_time", "persistence")


def checked_measures(names: str | Iterable[str], *others: str) -> list[str]:
    names, known = (
        [names] if isinstance(names, str) else list(dict.fromkeys(names)),
        [*MEASURES, *others],
    )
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


def release_span(scenario: Scenario) -> tuple[int, int]:
    """Return the last census before any release, and the first after them all."""
    schedule = Schedule(scenario)
    releases = schedule.in_effect("release")
    releases = [r for r in releases if schedule.adds_fish(r)] or releases
    ends = [r.last_year + 1 for r in releases]
    if not releases or max(ends) >= scenario.years:
        raise InputError(
            "Recovery and persistence need releases that end before the run does. Give each "
            "[[release]] a last_year, and run for more years than that."
        )
    return min(r.first_year for r in releases), max(ends)


def require_measurable(scenario: Scenario, measures: Iterable[str]) -> None:
    if set(measures) & set(_AFTER_RELEASES):
        release_span(scenario)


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
        self.experiment, self.scenario, self.engine = experiment, scenario, engine
        self.replicates, self.threshold = replicates, threshold
        self.exact = experiment.is_exact(scenario, engine)

    @cached_property
    def totals(self) -> Array:
        return self.experiment.totals(self.scenario, self.engine, self.replicates)

    @cached_property
    def released(self) -> Array:
        return self.experiment.totals(self.scenario, self.engine, self.replicates, of="released")

    @cached_property
    def recovery_times(self) -> Array:
        """Years from the last release until the count is back, for the first time after its dip.

        The crossing is interpolated between censuses. It is infinite if the run ends first.
        """
        before, after = release_span(self.scenario)
        totals, years = self.totals, np.arange(self.scenario.years + 1)
        target = RECOVERED * totals[:, before]
        low = (totals < target[:, None]) & (years > before)
        dip = first_census(low & (years >= after))
        back = first_census(~low & (years > dip[:, None]))
        times = np.where(np.isfinite(dip) | (target == 0), np.inf, 0.0)
        for row in np.flatnonzero(np.isfinite(back)):
            below, above = totals[row, int(back[row]) - 1 : int(back[row]) + 1]
            times[row] = back[row] - (above - target[row]) / (above - below) - after
        return times

    @cached_property
    def persistence_times(self) -> Array:
        """Years from the last release until no released fish is left, or infinity."""
        return first_census(at_or_below(self.released[:, release_span(self.scenario)[1] :], 0))

    def values(self, measure: str) -> Array:
        """Return each replicate's value. A time that the run cut short counts as its length."""
        if measure == "recovered":
            return np.isfinite(self.recovery_times).astype(np.float64)
        if measure in _AFTER_RELEASES:
            times = self.persistence_times if measure == "persistence" else self.recovery_times
            longest = self.scenario.years - release_span(self.scenario)[1]
            return times.clip(max=longest) if np.isfinite(times).any() else times * np.nan
        if measure == "final_size":
            return self.totals[:, -1]
        least = self.totals.min(axis=1)
        return at_or_below(least, self.threshold).astype(np.float64) if measure == "risk" else least

    def estimate(self, measure: str) -> Estimate:
        values = self.values(measure)
        if self.exact:
            return exactly(values[0])
        return wilson(values.sum(), len(values)) if measure in SHARES else mean_of(values)
