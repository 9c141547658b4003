"""`risk`: quasi-extinction, as population viability analysis reports it."""

import copy
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ibmcarp import defaults, options
from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError, RunStopped, TooManyFish
from ibmcarp.questions.counting import last_turn
from ibmcarp.questions.experiment import Common, Counts, Experiment, replicate_count
from ibmcarp.questions.intervals import Estimate, Z, censored_median, jackknife, mean_of, wilson
from ibmcarp.questions.measures import checked_threshold, first_census, lost_words
from ibmcarp.results import Result
from ibmcarp.scenario import Scenario
from ibmcarp.store.tables import grid, stacked
from ibmcarp.words import number, percent, plural
from ipmref.scenario import Array

_THRESHOLDS = 60
_PILOT_REPLICATES = 100
_PILOT_REACH = 10  # times the ceiling


@typed
def risk(
    scenario: Scenario,
    *,
    threshold: int = 0,
    replicates: int = defaults.RISK_REPLICATES,
    precision: float | None = None,
    ceiling: int | None = None,
    resume: bool = False,
    scheduler: Any = None,
    **common: Unpack[Common],
) -> Result:
    """Estimate the chance that the counted fish fall to a threshold, and how they fare otherwise.

    Args:
        threshold: Quasi-extinction is this many counted fish, or fewer, at a census.
        precision: Add replicates until no year's 95% interval is wider than this.
        ceiling: Take a replicate to be safe once it has this many, and hold it there. It acts only
            after the controls last change, and is refused if a pilot run finds it unsafe.

    See `simulate` for `resume` and `scheduler`, and `Common` for the other options.
    The tables are `risk`, `risk_summary`, `risk_years`,
    `risk_thresholds` and `occupancy`.
    """
    experiment = Experiment("risk", scenario, common, resume=resume)
    threshold = checked_threshold(threshold)
    replicates = replicate_count(replicates)
    precision = None if precision is None else options.real("precision", precision, 1e-4, 1)
    ceiling = None if ceiling is None else options.whole("ceiling", ceiling, threshold + 1, 10**15)
    if result := experiment.finished(
        threshold=threshold, replicates=replicates, precision=precision, ceiling=ceiling
    ):
        return result
    with experiment.publishing(scheduler) as publish:
        if ceiling:
            _require_safe_ceiling(experiment, threshold, replicates, ceiling)
        try:
            counts = _simulate(experiment, threshold, replicates, precision, ceiling)
        except TooManyFish as error:
            turn = last_turn(experiment.scenario)
            advice = "Or count large populations as safe with --ceiling."
            if turn >= 0:
                advice += f" That acts only after year {turn}, when the controls last change."
            raise TooManyFish(f"{error} {advice}") from None
        totals = counts.totals
        summary = _summary(totals, threshold)
        tables = _tables(experiment.scenario, counts, threshold, summary)
        words = _words(experiment, totals, threshold, summary, ceiling)
        settings = {"threshold": threshold, "replicates": len(totals), "ceiling": ceiling}
        return publish(experiment.result(tables, words, precision=precision, **settings))


def _ever(totals: Array, threshold: int) -> Estimate:
    return wilson((np.minimum.accumulate(totals, axis=1) <= threshold).sum(axis=0), len(totals))


def _at_ceiling(scenario: Scenario, totals: Array, ceiling: int) -> NDArray[np.bool_]:
    """Say whether each replicate has been taken to be safe by each census."""
    reached = totals >= ceiling
    reached[:, : last_turn(scenario) + 1] = False
    return np.logical_or.accumulate(reached, axis=1)


def _require_safe_ceiling(
    experiment: Experiment, threshold: int, replicates: int, ceiling: int
) -> None:
    """Follow some replicates past the ceiling, and refuse it if any of them is then lost."""
    pilot = copy.copy(experiment)
    pilot.executor = replace(experiment.executor, journal=None, cluster=None)
    try:
        chosen = range(min(replicates, _PILOT_REPLICATES))
        totals = pilot.individuals(
            experiment.scenario, chosen, ceiling=_PILOT_REACH * ceiling
        ).totals
    except RunStopped:
        return  # They outgrow the limits, as the ceiling expects. The headline has its warning.
    safe = _at_ceiling(experiment.scenario, totals, ceiling)
    if lost := int((safe & (totals <= threshold)).any(axis=1).sum()):
        raise InputError(
            f"A ceiling of {ceiling:,} would change the answer: of {safe[:, -1].sum()} replicates that "
            f"reached it and were followed on, {lost} were later {lost_words(threshold)}. "
            "Raise --ceiling, or leave it out."
        )


def _simulate(
    experiment: Experiment,
    threshold: int,
    replicates: int,
    precision: float | None,
    ceiling: int | None,
) -> Counts:
    counts = experiment.individuals(
        experiment.scenario, range(replicates), ceiling=ceiling, bar=True
    )
    while precision:
        found = _ever(counts.totals, threshold)
        done = len(counts.totals)
        if (found.upper - found.lower).max() <= precision:
            break
        share = found.estimate
        needed = int(max((2 * Z / precision) ** 2 * (share * (1 - share)).max(), Z**2 / precision))
        more = range(done, max(needed, done + done // 20) + 1)
        added = experiment.individuals(experiment.scenario, more, ceiling=ceiling, bar=True)
        counts = Counts(np.vstack([counts.totals, added.totals]), counts.occupied + added.occupied)
    return counts


def _summary(totals: Array, threshold: int) -> dict[str, Estimate]:
    low = totals <= threshold
    n = len(totals)
    times = first_census(low)
    ended = low[:, -1]
    refilled = (np.logical_or.accumulate(low, axis=1) & ~low).any(axis=1)
    both = ~low[:, :-1] & ~low[:, 1:]
    growth = np.diff(np.log(totals.clip(1)), axis=1).sum(axis=1, where=both)
    return {
        "risk": wilson(low.any(axis=1).sum(), n),
        "terminal_risk": wilson(ended.sum(), n),
        "lasting_loss": wilson((ended & ~refilled).sum(), n),
        "refilled": wilson(refilled.sum(), n),
        "median_time": censored_median(times),
        "restricted_mean_time": mean_of(times.clip(max=totals.shape[1] - 1)),
        "mean_time_if_lost": mean_of(np.nan_to_num(times, posinf=0), np.isfinite(times)),
        "minimum_size": mean_of(totals.min(axis=1)),
        "final_size": mean_of(totals[:, -1]),
        "final_size_if_surviving": mean_of(totals[:, -1], ~ended),
        "stochastic_growth_rate": jackknife(
            lambda g, y: g.sum() / y.sum(), [growth, both.sum(axis=1)]
        ),
    }


def _probabilities(axes: dict[str, Any], estimate: Estimate) -> pd.DataFrame:
    columns = dict(zip(("probability", "lower", "upper"), map(np.ravel, estimate), strict=True))
    return pd.DataFrame(axes | columns)


def _tables(
    scenario: Scenario, counts: Counts, threshold: int, summary: dict[str, Estimate]
) -> dict[str, pd.DataFrame]:
    totals = counts.totals
    years = grid(year=range(scenario.years + 1))
    low = totals <= threshold
    n = len(totals)
    times = first_census(low)
    by_year = {
        "first_loss": wilson(
            np.bincount(times[np.isfinite(times)].astype(int), minlength=low.shape[1]), n
        ),
        "terminal_risk": wilson(low.sum(axis=0), n),
        "lost_to_the_end": wilson(
            np.logical_and.accumulate(low[:, ::-1], axis=1).sum(axis=0)[::-1], n
        ),
        "size": mean_of(totals),
        "size_if_surviving": mean_of(totals, ~low),
    }
    sizes = {"risk": np.sort(totals.min(axis=1)), "terminal_risk": np.sort(totals[:, -1])}
    steps = np.geomspace(1, max(sizes["terminal_risk"][-1], 1), _THRESHOLDS).round()
    near = np.quantile(
        [*sizes.values()], np.linspace(0, 1, _THRESHOLDS // 2), axis=1, method="nearest"
    )
    levels = np.unique(np.r_[0, threshold, steps, near.ravel()]).astype(np.int64)
    curves = {
        name: wilson(np.searchsorted(size, levels, "right"), n) for name, size in sizes.items()
    }
    places = grid(year=range(scenario.years + 1), node=scenario.nodes)
    return {
        "risk": _probabilities(years, _ever(totals, threshold)),
        "risk_summary": stacked(summary),
        "risk_years": stacked(by_year, **years),
        "risk_thresholds": stacked(curves, threshold=levels),
        "occupancy": _probabilities(places, wilson(counts.occupied, n)),
    }


def _words(
    experiment: Experiment,
    totals: Array,
    threshold: int,
    found: dict[str, Estimate],
    ceiling: int | None,
) -> list[str]:
    years = experiment.scenario.years
    lost = lost_words(threshold)
    held = (
        int(_at_ceiling(experiment.scenario, totals[:, :-1], ceiling)[:, -1].sum())
        if ceiling
        else 0
    )
    headline = (
        f"The chance that the {experiment.what} have been {lost} by year {years} is "
        f"{found['risk'].words(percent)}, from {plural(len(totals), 'replicate')}"
    )
    if held:
        headline += (
            f"; it could be higher, since {held:,} reached the ceiling of {ceiling:,} and were "
            "taken to be safe"
        )
    words = [f"{headline}."]
    if (totals[:, 0] <= threshold).any():
        words.append("Some replicates start at or below the threshold, and count from year 0.")
    if found["refilled"].estimate:
        words.append(
            f"In {found['refilled'].words(percent)} they came back after a dip. In "
            f"{percent(found['lasting_loss'].estimate)} the first loss lasted, and in "
            f"{percent(found['terminal_risk'].estimate)} they are {lost} at the end."
        )
    elif found["risk"].estimate:
        words.append("Every loss lasted to the end of the run.")
    if not np.isnan(found["median_time"].estimate):
        words.append(
            f"Half of all the replicates have been {lost} by year {found['median_time'].words()}."
        )
    elif found["risk"].estimate:
        year = found["mean_time_if_lost"].words()
        words.append(f"Fewer than half are lost. Among those, the mean year of loss is {year}.")
    if held:
        stopped = "The replicates at the ceiling stopped there, so the tables' sizes, growth rate"
        return [*words, f"{stopped} and risks at other thresholds are not those of the whole run."]
    sizes = f"The expected minimum is {found['minimum_size'].words()}."
    sizes += f" The mean at the end is {found['final_size'].words()}"
    if 0 < found["terminal_risk"].estimate < 1:
        sizes += f", or {number(found['final_size_if_surviving'].estimate)} among survivors"
    words.append(f"{sizes}.")
    if not np.isnan(found["stochastic_growth_rate"].estimate):
        words.append(
            f"While they survive, the stochastic growth rate r is {found['stochastic_growth_rate'].words()}."
        )
    return words
