"""`risk`: quasi-extinction, as population viability analysis reports it."""

import copy
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from ibmcarp import defaults, options
from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError, RunStopped, TooManyFish
from ibmcarp.questions.counting import last_control_change
from ibmcarp.questions.experiment import Common, Counts, Experiment, replicate_count
from ibmcarp.questions.intervals import Mask, Z
from ibmcarp.questions.measures import MOST_FISH, checked_threshold, lost_words
from ibmcarp.questions.viability import Viability, risk_by_year, risk_tables, viability_of
from ibmcarp.results import Result
from ibmcarp.scenario import Scenario
from ibmcarp.words import number, percent, plural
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
    if precision is not None:
        precision = options.real("precision", precision, 1e-4, 1)
    if ceiling is not None:
        ceiling = options.whole("ceiling", ceiling, threshold + 1, MOST_FISH)
    finished = experiment.finished(
        threshold=threshold, replicates=replicates, precision=precision, ceiling=ceiling
    )
    if finished is not None:
        return finished

    with experiment.publishing(scheduler) as publish:
        if ceiling is not None:
            _require_safe_ceiling(experiment, threshold, replicates, ceiling)
        try:
            counts = _simulate(experiment, threshold, replicates, precision, ceiling)
        except TooManyFish as error:
            raise TooManyFish(f"{error} {_ceiling_advice(experiment.scenario)}") from None
        viability = viability_of(counts.totals, threshold)
        tables = risk_tables(experiment.scenario, counts, threshold, viability)
        words = _words(experiment, counts.totals, threshold, viability, ceiling)
        settings = {
            "precision": precision,
            "threshold": threshold,
            "replicates": len(counts.totals),
            "ceiling": ceiling,
        }
        return publish(experiment.result(tables, words, **settings))


def _simulate(
    experiment: Experiment,
    threshold: int,
    replicates: int,
    precision: float | None,
    ceiling: int | None,
) -> Counts:
    """Run the replicates, and then more until no year's interval is wider than `precision`."""
    scenario = experiment.scenario
    counts = experiment.individuals(scenario, range(replicates), ceiling=ceiling, bar=True)
    if precision is None:
        return counts
    while True:
        by_year = risk_by_year(counts.totals, threshold)
        if (by_year.upper - by_year.lower).max() <= precision:
            return counts
        done = len(counts.totals)
        needed = _replicates_needed(by_year.estimate, precision)
        last = max(needed, done + done // 20)  # Each round adds at least 5%.
        added = experiment.individuals(scenario, range(done, last + 1), ceiling=ceiling, bar=True)
        counts = Counts(
            totals=np.vstack([counts.totals, added.totals]),
            occupied=counts.occupied + added.occupied,
        )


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


def _ceiling_advice(scenario: Scenario) -> str:
    advice = "Or count large populations as safe with --ceiling."
    last_change = last_control_change(scenario)
    if last_change >= 0:
        advice += f" That acts only after year {last_change}, when the controls last change."
    return advice


def _words(
    experiment: Experiment,
    totals: Array,
    threshold: int,
    viability: Viability,
    ceiling: int | None,
) -> list[str]:
    scenario = experiment.scenario
    lost = lost_words(threshold)
    held = 0  # the replicates that the ceiling stopped before the last census
    if ceiling is not None:
        thought_safe = _at_ceiling(scenario, totals[:, :-1], ceiling)
        held = int(thought_safe[:, -1].sum())

    headline = (
        f"The chance that the {experiment.what} have been {lost} by year {scenario.years} is "
        f"{viability.risk.words(percent)}, from {plural(len(totals), 'replicate')}"
    )
    if held:
        headline += (
            f"; it could be higher, since {held:,} reached the ceiling of {ceiling:,} and were "
            "taken to be safe"
        )
    words = [f"{headline}."]
    if (totals[:, 0] <= threshold).any():
        words.append("Some replicates start at or below the threshold, and count from year 0.")
    words += _loss_words(viability, lost)
    if held:
        words.append(
            "The replicates at the ceiling stopped there, so the tables' sizes, growth rate "
            "and risks at other thresholds are not those of the whole run."
        )
    else:
        words += _size_words(viability)
    return words


def _loss_words(viability: Viability, lost: str) -> list[str]:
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
        year = viability.median_time.words()
        words.append(f"Half of all the replicates have been {lost} by year {year}.")
    elif viability.risk.estimate > 0:
        year = viability.mean_time_if_lost.words()
        words.append(f"Fewer than half are lost. Among those, the mean year of loss is {year}.")
    return words


def _size_words(viability: Viability) -> list[str]:
    sizes = (
        f"The expected minimum is {viability.minimum_size.words()}. "
        f"The mean at the end is {viability.final_size.words()}"
    )
    if 0 < viability.terminal_risk.estimate < 1:
        sizes += f", or {number(viability.final_size_if_surviving.estimate)} among survivors"
    words = [f"{sizes}."]
    growth = viability.stochastic_growth_rate
    if not np.isnan(growth.estimate):
        words.append(f"While they survive, the stochastic growth rate r is {growth.words()}.")
    return words
