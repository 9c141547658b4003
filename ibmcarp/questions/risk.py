"""`risk`: quasi-extinction, as population viability analysis reports it."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from ibmcarp import defaults, options
from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError, RunStopped, TooManyFish
from ibmcarp.questions.counting import last_control_change
from ibmcarp.questions.counts import Counts, together
from ibmcarp.questions.doubt import checked_draws, doubt
from ibmcarp.questions.events import (
    LARGEST_COUNT,
    chance_words,
    checked_event,
    checked_threshold,
    has_happened,
    left_words,
    lost_words,
)
from ibmcarp.questions.experiment import Common, Experiment, replicate_count
from ibmcarp.questions.intervals import Estimate, Mask, Z
from ibmcarp.questions.programme import Series
from ibmcarp.questions.stopping import has_rules, rules_words, stopping_of, stopping_words
from ibmcarp.questions.viability import Viability, risk_by_year, risk_tables, viability_of
from ibmcarp.results import Result
from ibmcarp.scenario import Scenario
from ibmcarp.words import decimals, number, percent, plural
from ipmref.scenario import Array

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
    event: str = "loss",
    draws: int | None = None,
    **common: Unpack[Common],
) -> Result:
    """Estimate the chance that the counted fish fall to a threshold, and how they fare otherwise.

    Args:
        threshold: Quasi-extinction is this many counted fish, or fewer, at a census.
        precision: Add replicates until no year's 95% interval is wider than this.
        ceiling: Take a replicate to be safe once it has this many, and hold it there. It acts only
            after the controls last change, and is refused if a pilot run finds it unsafe.
        event: "loss", or "establishment", which is more than `threshold` at the last census.
        draws: With [[uncertain]]: how many draws show the spread of the chance. They are run in
            further replicates, twice as many in all if this is left out. 0 runs none.

    See `simulate` for `resume` and `scheduler`, and `Common` for the other options.
    The tables are `risk`, `risk_summary`, `risk_years`, `risk_thresholds` and `occupancy`.
    [[uncertain]] adds `parameters`, `risk_spread`, `risk_draws` and `importance`. A control that a
    survey can stop adds `stopping`.
    """
    experiment = Experiment("risk", scenario, common, resume=resume)
    threshold = checked_threshold(threshold)
    replicates = replicate_count(replicates)
    if precision is not None:
        precision = options.real("precision", precision, 1e-4, 1)
    if ceiling is not None:
        ceiling = options.whole("ceiling", ceiling, threshold + 1, LARGEST_COUNT)
    event = checked_event(event)
    draws = checked_draws(experiment.scenario, draws)
    settings: dict[str, object] = {
        "precision": precision,
        "threshold": threshold,
        "replicates": replicates,
        "ceiling": ceiling,
    }
    if event != "loss":
        settings["event"] = event
    if draws is not None:
        settings["draws"] = draws
    finished = experiment.finished(**settings)
    if finished is not None:
        return finished

    with experiment.publishing(scheduler) as publish:
        if ceiling is not None:
            _require_safe_ceiling(experiment, threshold, replicates, ceiling)
        with _with_advice_on_ceiling(experiment.scenario):
            counts = _simulate(experiment, event, threshold, replicates, precision, ceiling)
        pooled = len(counts.totals)
        viability = viability_of(counts.totals, threshold)
        nodes = experiment.counted.nodes
        tables = risk_tables(experiment.scenario, counts, threshold, event, viability, nodes)
        headline, *details = _words(experiment, counts.totals, event, threshold, viability, ceiling)

        if counts.programme:
            stopping = stopping_of(counts.totals, counts.programme, threshold)
            tables["stopping"] = stopping.table()
            chances = stopping_words(stopping, left_words(experiment, threshold))
            details = [f"{chances} {rules_words(experiment.scenario)}", *details]
        elif has_rules(experiment.scenario):
            experiment.remark("With a ceiling, the chance of a false success is not measured.")

        if experiment.scenario.uncertain:
            happened = partial(has_happened, event, threshold=threshold)
            with _with_advice_on_ceiling(experiment.scenario):
                found = doubt(experiment, happened, counts.totals, draws, ceiling)
            tables |= found.tables
            details = found.words + details

        settings["replicates"] = pooled
        return publish(experiment.result(tables, [headline, *details], **settings))


def _simulate(
    experiment: Experiment,
    event: str,
    threshold: int,
    replicates: int,
    precision: float | None,
    ceiling: int | None,
) -> Counts:
    """Run the replicates, and then more until no year's interval is wider than `precision`."""
    scenario = experiment.scenario
    series: list[Series] = []
    if has_rules(scenario) and ceiling is None:
        series.append("declarations")
    run = partial(experiment.individuals, scenario, ceiling=ceiling, series=series, bar=True)
    counts = run(range(replicates))
    if precision is None:
        return counts
    while True:
        by_year = risk_by_year(counts.totals, threshold, event)
        if (by_year.upper - by_year.lower).max() <= precision:
            return counts
        done = len(counts.totals)
        needed = _replicates_needed(by_year.estimate, precision)
        last = max(needed, done + done // 20)  # Each round adds at least 5%.
        counts = together([counts, run(range(done, last + 1))])


def _replicates_needed(chances: Array, width: float) -> int:
    """Return the n at which the intervals of some chances p should have narrowed to a width.

    An interval is about 2 z sqrt(p (1 - p) / n) wide, and z^2 / n where p is 0 or 1.
    """
    largest_variance = (chances * (1 - chances)).max()
    return int(max((2 * Z / width) ** 2 * largest_variance, Z**2 / width))


def _at_ceiling(scenario: Scenario, totals: Array, ceiling: int) -> Mask:
    """Say whether each replicate has been taken to be safe by each census."""
    reached = totals >= ceiling
    reached[:, : last_control_change(scenario) + 1] = False
    return np.logical_or.accumulate(reached, axis=1)


def _require_safe_ceiling(
    experiment: Experiment, threshold: int, replicates: int, ceiling: int
) -> None:
    """Follow some replicates past the ceiling, and refuse it if any of them is then lost."""
    scenario = experiment.scenario
    pilot = copy.copy(experiment)
    pilot.executor = replace(experiment.executor, journal=None, cluster=None)
    followed = range(min(replicates, _PILOT_REPLICATES))
    try:
        counts = pilot.individuals(scenario, followed, ceiling=_PILOT_REACH * ceiling)
    except RunStopped:
        return  # They outgrow the limits, as the ceiling expects. The headline has its warning.
    thought_safe = _at_ceiling(scenario, counts.totals, ceiling)
    low = counts.totals <= threshold
    lost = int((thought_safe & low).any(axis=1).sum())
    if lost:
        reached = thought_safe[:, -1].sum()
        raise InputError(
            f"A ceiling of {ceiling:,} would change the answer: of {reached} replicates that "
            f"reached it and were followed on, {lost} were later {lost_words(threshold)}. "
            "Raise --ceiling, or leave it out."
        )


@contextmanager
def _with_advice_on_ceiling(scenario: Scenario) -> Iterator[None]:
    try:
        yield
    except TooManyFish as error:
        advice = "Or count large populations as safe with --ceiling."
        last_change = last_control_change(scenario)
        if last_change >= 0:
            year = scenario.calendar_start + last_change
            advice += f" That acts only after year {year}, when the controls last change."
        raise TooManyFish(f"{error} {advice}") from None


def _words(
    experiment: Experiment,
    totals: Array,
    event: str,
    threshold: int,
    viability: Viability,
    ceiling: int | None,
) -> list[str]:
    scenario = experiment.scenario
    start = scenario.calendar_start
    lost = lost_words(threshold)
    held = 0  # the replicates that the ceiling stopped before the last census
    if ceiling is not None:
        thought_safe = _at_ceiling(scenario, totals[:, :-1], ceiling)
        held = int(thought_safe[:, -1].sum())

    chance = risk_by_year(totals, threshold, event).at(-1)
    headline = (
        f"{chance_words(experiment, event, threshold)} is {chance.words(percent)}, "
        f"from {plural(len(totals), 'replicate')}"
    )
    if held:
        side = "higher" if event == "loss" else "lower"
        headline += (
            f"; it could be {side}, since {held:,} reached the ceiling of {ceiling:,} and were "
            "taken to be safe"
        )
    words = [f"{headline}."]
    if event == "loss":
        if (totals[:, 0] <= threshold).any():
            words.append(
                f"Some replicates start at or below the threshold, and count from year {start}."
            )
        words += _loss_words(viability, lost, start)
    if held:
        words.append(
            "The replicates at the ceiling stopped there, so the tables' sizes, growth rate "
            "and risks at other thresholds are not those of the whole run."
        )
    elif event == "loss":
        words += _size_words(viability, experiment.what)
    elif chance.estimate > 0:
        words += _establishment_words(totals, threshold, viability)
    return words


def _establishment_words(totals: Array, threshold: int, viability: Viability) -> list[str]:
    """A few long-lived founders pass a low threshold too, so the reader is told how many there are."""
    established = totals[totals[:, -1] > threshold]
    words = f"Where they are, the mean at the end is {viability.final_size_if_surviving.words()}."
    no_more = (established[:, -1] <= established[:, 0]).mean()
    if no_more:
        words += (
            f" In {percent(no_more)} of those they are no more than at the start, and may only be "
            "lingering. A higher --threshold, or more years, would tell."
        )
    return [words]


def _loss_words(viability: Viability, lost: str, start: int) -> list[str]:
    """Say whether the losses lasted, and when they came."""
    words = []
    if viability.refilled.estimate > 0:
        words.append(
            f"In {viability.refilled.words(percent)} they came back after a dip. In "
            f"{percent(viability.lasting_loss.estimate)} the first loss lasted, and in "
            f"{percent(viability.terminal_risk.estimate)} they are {lost} at the end."
        )
    elif viability.risk.estimate > 0:
        words.append("Every loss lasted to the end of the run.")

    if not np.isnan(viability.median_time.estimate):
        year = _year_words(viability.median_time, start)
        words.append(f"Half of all the replicates have been {lost} by year {year}.")
    elif viability.risk.estimate > 0:
        year = _year_words(viability.mean_time_if_lost, start)
        words.append(f"Fewer than half are lost. Among those, the mean year of loss is {year}.")
    return words


def _year_words(time: Estimate, start: int) -> str:
    if not start:
        return time.words()
    return time.words(lambda years: f"{round(start + years, 1):g}")


def _size_words(viability: Viability, what: str) -> list[str]:
    sizes = (
        f"The expected minimum number of {what} is {viability.minimum_size.words()}. "
        f"The mean at the end is {viability.final_size.words()}"
    )
    if 0 < viability.terminal_risk.estimate < 1:
        sizes += f", or {number(viability.final_size_if_surviving.estimate)} among survivors"
    words = [f"{sizes}."]
    growth = viability.stochastic_growth_rate
    if not np.isnan(growth.estimate):
        words.append(
            f"While they survive, the stochastic growth rate r is {growth.words(decimals)}."
        )
    return words
