"""`recovery`: how long released fish persist, and how long the population takes to come back."""

from typing import Unpack

import numpy as np
import pandas as pd

from ibmcarp import defaults
from ibmcarp.analysis.experiment import Common, Experiment, engines, replicate_count
from ibmcarp.analysis.intervals import Estimate, censored_median, exactly, mean_of
from ibmcarp.analysis.measures import RECOVERED, Outcome, release_span
from ibmcarp.results import Result
from ibmcarp.runs.tables import grid, stacked
from ibmcarp.scenario import Scenario
from ibmcarp.words import percent


def recovery(
    scenario: Scenario,
    *,
    engine: str = "both",
    replicates: int = defaults.COMPARED_REPLICATES,
    **common: Unpack[Common],
) -> Result:
    """Time what follows the last release, on "individuals", the "ipm" or "both".

    Recovery is to 99% of the count at the census before the first release; `of` is "wild" unless
    given. See `Common` for the other options. The tables are `recovery` and `recovery_years`.
    """
    experiment = Experiment("recovery", scenario, common, of="wild")
    chosen, replicates = engines(engine, both=True), replicate_count(replicates)
    before, after = release_span(experiment.scenario)
    years = grid(year=range(experiment.scenario.years + 1))
    tables, by_year, words = [], [], []
    with experiment.publishing() as publish:
        with experiment.display.bar("Engines") as update:
            for done, name in enumerate(chosen, 1):
                outcome = Outcome(experiment, experiment.scenario, name, replicates)
                found = _estimates(outcome)
                tables.append(stacked(found, engine=name))
                sizes = {"size": mean_of(outcome.totals), "released": mean_of(outcome.released)}
                by_year.append(stacked(sizes, engine=name, **years))
                words.append(_words(outcome, found))
                update(done / len(chosen))
        words.append(
            f"Times count from year {after}, after the last release. "
            f"Recovery is to {RECOVERED:.0%} of the number in year {before}."
        )
        both = {
            "recovery": pd.concat(tables, ignore_index=True),
            "recovery_years": pd.concat(by_year, ignore_index=True),
        }
        return publish(experiment.result(both, words, engine=engine, replicates=replicates))


def _estimates(outcome: Outcome) -> dict[str, Estimate]:
    found = {name: outcome.estimate(name) for name in ("persistence", "recovered", "recovery_time")}
    for name, times in (
        ("persistence", outcome.persistence_times),
        ("recovery_time", outcome.recovery_times),
    ):
        median = censored_median(times)
        found[f"median_{name}"] = exactly(median.estimate) if outcome.exact else median
    return found


def _words(outcome: Outcome, found: dict[str, Estimate]) -> str:
    persistence, time, what = (
        found["median_persistence"],
        found["median_recovery_time"],
        outcome.experiment.what,
    )
    median = "" if outcome.exact else "a median of "
    text = (
        "In the IPM, released fish number one or more"
        if outcome.engine == "ipm"
        else "Among individuals, released fish persist"
    )
    text += (
        " to the end of the run"
        if np.isnan(persistence.estimate)
        else f" for {median}{persistence.words()} years"
    )
    if not found["recovered"].estimate:
        return f"{text}, and the {what} do not recover within the run."
    text += f", and the {what} recover"
    if not outcome.exact:
        text += f" in {found['recovered'].words(percent)} of "
        text += "environments" if outcome.engine == "ipm" else "replicates"
    return text + ("." if np.isnan(time.estimate) else f" after {median}{time.words()} years.")
