"""`recovery`: how long released fish persist, and how long the population takes to come back."""

from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from ibmcarp import defaults
from ibmcarp.argument_types import typed
from ibmcarp.questions.dips import RECOVERED, release_span
from ibmcarp.questions.experiment import Common, Experiment, engines, replicate_count
from ibmcarp.questions.intervals import Estimate, censored_median, exactly, mean_of
from ibmcarp.questions.measures import Outcome
from ibmcarp.results import Result
from ibmcarp.scenario import Scenario
from ibmcarp.store.tables import grid, stacked
from ibmcarp.words import percent


class _Estimates(NamedTuple):
    """One engine's rows of the table `recovery`."""

    persistence: Estimate
    recovered: Estimate
    recovery_time: Estimate
    median_persistence: Estimate
    median_recovery_time: Estimate


@typed
def recovery(
    scenario: Scenario,
    *,
    engine: str = "both",
    replicates: int = defaults.COMPARED_REPLICATES,
    **common: Unpack[Common],
) -> Result:
    """Time what follows the last release, on "individuals", the "ipm" or "both".

    Recovery is to 99% of the count at the census before the first release, or of the count without
    the releases if that is less. `of` is "wild" unless given.

    See `Common` for the other options. The tables are `recovery` and `recovery_years`.
    """
    experiment = Experiment("recovery", scenario, common, of="wild")
    chosen_engines = engines(engine, both=True)
    replicates = replicate_count(replicates)
    span = release_span(experiment.scenario)
    overall = []
    by_year = []
    words = []
    with experiment.publishing() as publish:
        with experiment.display.bar("Engines") as update:
            for done, name in enumerate(chosen_engines, 1):
                outcome = Outcome(experiment, experiment.scenario, name, replicates)
                estimates = _estimates(outcome)
                overall.append(_table(outcome, estimates))
                by_year.append(_by_year(outcome))
                words.append(_words(outcome, estimates))
                update(done / len(chosen_engines))
        start = experiment.scenario.calendar_start
        words.append(
            f"Times count from year {start + span.after}, after the last release. "
            f"Recovery is to {RECOVERED:.0%} of the number in year {start + span.before}, or of what it "
            "would be without the releases if that is less."
        )
        tables = {
            "recovery": pd.concat(overall, ignore_index=True),
            "recovery_years": pd.concat(by_year, ignore_index=True),
        }
        return publish(experiment.result(tables, words, engine=engine, replicates=replicates))


def _estimates(outcome: Outcome) -> _Estimates:
    return _Estimates(
        persistence=outcome.estimate("persistence"),
        recovered=outcome.estimate("recovered"),
        recovery_time=outcome.estimate("recovery_time"),
        median_persistence=_median(outcome, "persistence"),
        median_recovery_time=_median(outcome, "recovery_time"),
    )


def _median(outcome: Outcome, measure: str) -> Estimate:
    median = censored_median(outcome.times(measure))
    if outcome.exact:
        return exactly(median.estimate)
    if measure == "recovery_time" and not outcome.recovery.dips:
        # The interval allows for a dip that is too slight for these replicates.
        at_most = outcome.recovery.at_most
        upper = 0.0
        if at_most.any():
            upper = censored_median(at_most).upper
        return Estimate(median.estimate, 0.0, upper)
    return median


def _table(outcome: Outcome, estimates: _Estimates) -> pd.DataFrame:
    table = stacked(estimates._asdict(), engine=outcome.engine)
    measures = [name.removeprefix("median_") for name in estimates._fields]
    return table.assign(censored=[outcome.censored(measure) for measure in measures])


def _by_year(outcome: Outcome) -> pd.DataFrame:
    sizes = {
        "size": mean_of(outcome.totals),
        "released": mean_of(outcome.released),
        "size_without_releases": mean_of(outcome.untreated),
    }
    years = grid(year=range(outcome.scenario.years + 1))
    return stacked(sizes, engine=outcome.engine, **years)


def _words(outcome: Outcome, estimates: _Estimates) -> str:
    if outcome.engine == "ipm":
        engine = "In the IPM"
    else:
        engine = "Among individuals"
    persistence = _persistence_words(outcome, estimates.median_persistence)
    recovery = _recovery_words(outcome, estimates.recovered, estimates.median_recovery_time)
    text = f"{engine}, {persistence}, and {recovery}."
    later_depth = outcome.recovery.later_depth
    if later_depth:
        text += f" Later and lesser dips, of up to {percent(later_depth)}, are not counted."
    return text


def _persistence_words(outcome: Outcome, median: Estimate) -> str:
    if not outcome.released.any():
        return "no released fish is ever among those counted"
    if outcome.engine == "ipm":
        if outcome.released.max() < 1:
            return "released fish never number as many as one among those counted"
        persist = "released fish number one or more"
    else:
        persist = "released fish persist"

    if np.isnan(median.estimate):
        if outcome.exact:
            return f"{persist} to the end of the run"
        return f"{persist} to the end of the run more often than not"
    if outcome.exact:
        return f"{persist} for {median.words()} years"
    return f"{persist} for a median of {median.words()} years"


def _recovery_words(outcome: Outcome, recovered: Estimate, median: Estimate) -> str:
    what = outcome.experiment.what
    if np.isnan(recovered.estimate):
        return f"the replicates are too few to tell whether the releases make the {what} dip"
    if not outcome.recovery.dips:
        text = f"the releases leave no dip in the {what}, so their recovery takes 0 years"
        hidden_depth = outcome.recovery.hidden_depth
        if hidden_depth > 1 - RECOVERED:
            text += f" (chance could hide a dip of up to {percent(min(hidden_depth, 1))})"
        return text
    if outcome.exact:
        if recovered.estimate:
            return f"the {what} recover after {median.words()} years"
        return f"the {what} do not recover within the run"

    cases = "replicates"
    if outcome.engine == "ipm":
        cases = "draws" if outcome.scenario.uncertain else "environments"
    text = f"the {what} recover within the run in {recovered.words(percent)} of {cases}"
    if not np.isnan(median.estimate):
        text += f", and the median of all is {median.words()} years"
    lost_anyway = (outcome.untreated[:, -1] == 0).mean()
    if lost_anyway:
        text += f" (in {percent(lost_anyway)} they are lost without the releases too)"
    return text
