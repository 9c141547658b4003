"""`recovery`: how long released fish persist, and how long the population takes to come back."""

from typing import Unpack

import numpy as np
import pandas as pd

from ibmcarp import defaults
from ibmcarp.argument_types import typed
from ibmcarp.questions.dips import RECOVERED, release_span
from ibmcarp.questions.experiment import Common, Experiment, engines, replicate_count
from ibmcarp.questions.intervals import Estimate, censored_median, exactly, mean_of
from ibmcarp.questions.measures import TIMES, Outcome
from ibmcarp.results import Result
from ibmcarp.scenario import Scenario
from ibmcarp.store.tables import grid, stacked
from ibmcarp.words import percent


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
    chosen = engines(engine, both=True)
    replicates = replicate_count(replicates)
    before, after = release_span(experiment.scenario)
    years = grid(year=range(experiment.scenario.years + 1))
    tables = []
    by_year = []
    words = []
    with experiment.publishing() as publish:
        with experiment.display.bar("Engines") as update:
            for done, name in enumerate(chosen, 1):
                outcome = Outcome(experiment, experiment.scenario, name, replicates)
                found = _estimates(outcome)
                table = stacked(found, engine=name)
                censored = [outcome.censored(str(m).removeprefix("median_")) for m in found]
                tables.append(table.assign(censored=censored))
                sizes = {"size": mean_of(outcome.totals), "released": mean_of(outcome.released)}
                sizes["size_without_releases"] = mean_of(outcome.untreated)
                by_year.append(stacked(sizes, engine=name, **years))
                words.append(_words(outcome, found))
                update(done / len(chosen))
        words.append(
            f"Times count from year {after}, after the last release. "
            f"Recovery is to {RECOVERED:.0%} of the number in year {before}, or of what it would "
            "be without the releases if that is less."
        )
        both = {
            "recovery": pd.concat(tables, ignore_index=True),
            "recovery_years": pd.concat(by_year, ignore_index=True),
        }
        return publish(experiment.result(both, words, engine=engine, replicates=replicates))


def _estimates(outcome: Outcome) -> dict[str, Estimate]:
    found = {name: outcome.estimate(name) for name in ("persistence", "recovered", "recovery_time")}
    for name in TIMES[::-1]:
        median = censored_median(outcome.times(name))
        if name == "recovery_time" and not outcome.recovery.dips:
            at_most = outcome.recovery.at_most
            upper = censored_median(at_most).upper if at_most.any() else 0.0
            median = Estimate(median.estimate, 0.0, upper)
        found[f"median_{name}"] = exactly(median.estimate) if outcome.exact else median
    return found


def _words(outcome: Outcome, found: dict[str, Estimate]) -> str:
    engine = "In the IPM" if outcome.engine == "ipm" else "Among individuals"
    text = f"{engine}, {_persistence_words(outcome, found)}, and {_recovery_words(outcome, found)}."
    if echo := outcome.recovery.echo:
        text += f" Later and lesser dips, of up to {percent(echo)}, are not counted."
    return text


def _persistence_words(outcome: Outcome, found: dict[str, Estimate]) -> str:
    if not outcome.released.any():
        return "no released fish is ever among those counted"
    if outcome.engine == "ipm" and outcome.released.max() < 1:
        return "released fish never number as many as one among those counted"
    text = (
        "released fish number one or more" if outcome.engine == "ipm" else "released fish persist"
    )
    time = found["median_persistence"]
    if np.isnan(time.estimate):
        return f"{text} to the end of the run" + ("" if outcome.exact else " more often than not")
    return f"{text} for {'' if outcome.exact else 'a median of '}{time.words()} years"


def _recovery_words(outcome: Outcome, found: dict[str, Estimate]) -> str:
    what = outcome.experiment.what
    recovered = found["recovered"]
    time = found["median_recovery_time"]
    if np.isnan(recovered.estimate):
        return f"the replicates are too few to tell whether the releases make the {what} dip"
    if not outcome.recovery.dips:
        text = f"the releases leave no dip in the {what}, so their recovery takes 0 years"
        if outcome.recovery.hidden > 1 - RECOVERED:
            text += (
                f" (chance could hide a dip of up to {percent(min(outcome.recovery.hidden, 1))})"
            )
        return text
    if outcome.exact:
        ending = f"recover after {time.words()} years"
        return f"the {what} {ending if recovered.estimate else 'do not recover within the run'}"
    cases = "environments" if outcome.engine == "ipm" else "replicates"
    text = f"the {what} recover within the run in {recovered.words(percent)} of {cases}"
    if not np.isnan(time.estimate):
        text += f", and the median of all is {time.words()} years"
    if lost := (outcome.untreated[:, -1] == 0).mean():
        text += f" (in {percent(lost)} they are lost without the releases too)"
    return text
