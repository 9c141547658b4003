"""`solve`: the least control that reaches a target."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from ibmcarp import defaults, options
from ibmcarp.argument_types import typed
from ibmcarp.describing.names import key_words, setting_words
from ibmcarp.errors import InputError
from ibmcarp.questions.events import checked_threshold
from ibmcarp.questions.experiment import Common, Experiment, engines, replicate_count
from ibmcarp.questions.intervals import Formatter
from ibmcarp.questions.measurable import require_measurable, take_discount
from ibmcarp.questions.measures import (
    TIMES,
    Outcome,
    checked_measures,
    checked_variant,
    measure_words,
    outlasting_words,
)
from ibmcarp.questions.search import Search, Target, Trial
from ibmcarp.results import Result
from ibmcarp.scenario import Scenario
from ibmcarp.words import CHANCES, capital, formatter_of, number
from ipmref.internal import number_at
from ipmref.notes import CALENDAR
from ipmref.scenario import evaluate, flattenings, located, partial_change_notes, probe, read_curve

_LARGEST = 1e15  # of a target, or an end of the range


@typed
def solve(
    scenario: Scenario,
    *,
    key: str,
    between: Sequence[float],
    measure: str = "risk",
    at_least: float | None = None,
    at_most: float | None = None,
    by: int | None = None,
    engine: str = "individuals",
    threshold: int = 0,
    replicates: int = defaults.SOLVING_REPLICATES,
    discount: float | None = None,
    **common: Unpack[Common],
) -> Result:
    """Find the first value of `key` at which a measure reaches a target.

    Args:
        between: The value with the least control and that with the most, such as (0, 50000) for a
            release or (1, 0) for a barrier's passage.
        measure: As in `sweep`. Give its target as either `at_least` or `at_most`.
        by: The year at which the target must be met. The scenario's last if left out.
        discount: As in `sweep`.

    See `Common` for the other options. The tables are `solve` and `solve_trials`. The interval
    holds the values at which the measure's own 95% interval covers the target, and the search's last
    step. To scale a curve, give a key such as "harvest.rate.scale".
    """
    experiment = Experiment("solve", scenario, common)
    (measure,) = checked_measures([measure])
    of_cost = take_discount(experiment, [measure], discount)
    (engine,) = engines(engine)
    threshold = checked_threshold(threshold)
    replicates = replicate_count(replicates)
    target = _checked_target(measure, at_least, at_most)
    years = _last_year(experiment.scenario, key, by)
    least, most = _checked_range(between)

    def variant(value: float) -> Scenario:
        changes = {"years": years, key: value}
        return checked_variant(experiment, f"{key}={value:g}", changes, [measure])

    def trial(value: float) -> Trial:
        outcome = Outcome(experiment, variant(value), engine, replicates, threshold, [measure])
        return Trial.judged(outcome, target)

    least_variant = variant(least)
    require_measurable(experiment, [least_variant, variant(most)], [measure], [engine])
    least_as_read = number_at(least_variant, key)
    search = Search(trial, least, most, whole=isinstance(least_as_read, int))
    experiment.average_steps([key], engine)
    experiment.take_notes({f"{key}={end:g}": variant(end) for end in (least, most)})

    with experiment.publishing() as publish:
        with experiment.display.bar("Trials") as update:
            search.run(update)

        what = measure_words(measure, experiment, threshold, engine)
        goal = f"{what} {_target_words(target)}"
        goal += _qualifying_words(experiment.scenario, key, least, years)
        value = search.answer().enough
        if np.isnan(value):
            words = _failure_words(least_variant, key, goal, search, formatter_of(measure))
        else:
            solved = variant(value)
            words = _success_words(solved, key, goal, search, experiment.is_exact(solved, engine))
            words += _peak_words(solved, key)
        settings = {
            "key": key,
            "between": [least, most],
            "measure": measure,
            "at_least": at_least,
            "at_most": at_most,
            "by": by,
            "engine": engine,
            "threshold": threshold,
            "replicates": replicates,
            **of_cost,
        }
        tables = {
            "solve": _answer_table(key, search),
            "solve_trials": _trials_table(measure, search),
        }
        return publish(experiment.result(tables, words, **settings))


def _checked_target(measure: str, at_least: float | None, at_most: float | None) -> Target:
    given = [bound for bound in (at_least, at_most) if bound is not None]
    if len(given) != 1:
        raise InputError(
            "Give the target as either --at-least or --at-most, such as --at-least 0.95."
        )
    largest = 1 if measure in CHANCES else _LARGEST
    value = options.real("The target", given[0], 0, largest)
    return Target(measure, value, at_least=at_least is not None)


def _last_year(scenario: Scenario, key: str, by: int | None) -> int:
    if by is None:
        return scenario.years
    start = scenario.calendar_start
    year = options.whole("by", by, start + 1, 10**6) - start
    if key == "years":
        raise InputError("--by fixes the years, which are also to be varied. Leave it out.")
    if year in CALENDAR and year > scenario.years and not start:
        raise InputError(
            f"by is {year}, and the scenario runs for {scenario.years} years. Count years from 0, "
            f"not by the calendar. If you do mean {year:,} years, add --set years={year}."
        )
    return year


def _checked_range(between: Sequence[float]) -> tuple[float, float]:
    """Return the value with the least control, and that with the most."""
    ends = [options.real("between", end, -_LARGEST, _LARGEST) for end in between]
    if len(ends) != 2 or ends[0] == ends[1]:
        raise InputError("between needs two different values: the least control, then the most.")
    return ends[0], ends[1]


def _answer_table(key: str, search: Search) -> pd.DataFrame:
    value = search.answer().enough
    if search.least < search.most:
        lower, upper = search.interval()
    else:
        upper, lower = search.interval()
    row = {
        "key": key,
        "reached": not np.isnan(value),
        "value": value,
        "lower": lower,
        "upper": upper,
    }
    return pd.DataFrame([row])


def _trials_table(measure: str, search: Search) -> pd.DataFrame:
    rows = []
    for value in sorted(search.trials):
        trial = search.trials[value]
        row = {"value": value, **trial.mean._asdict()}
        if measure in TIMES:
            row["censored"] = trial.censored
        rows.append(row)
    return pd.DataFrame(rows)


def _in_full(value: float) -> str:
    if value in CALENDAR:  # It may be a year, which has no comma.
        return f"{value:.10g}"
    return f"{value:,.10g}"


def _target_words(target: Target) -> str:
    bound = "at least" if target.at_least else "at most"
    if target.measure in CHANCES:
        return f"{bound} {100 * target.value:.10g}%"
    return f"{bound} {_in_full(target.value)}"


def _qualifying_words(scenario: Scenario, key: str, value: float, years: int) -> str:
    """Return what follows the target: its year, and what else setting the key does."""
    text = ""
    if key != "years":
        text += f" by year {scenario.calendar_start + years}"
    if years > scenario.years:
        text += f", in a run lengthened from the scenario's {scenario.years} years"
    written = scenario.to_dict()
    if flattenings(written, {key: value}):
        text += ", with that one number in place of the whole curve"
    if partial_change_notes(written, {key: value}, scenario._past.pieces):
        text += ", though that key acts on only a part, as the note says"
    return text


def _failure_words(
    scenario: Scenario, key: str, goal: str, search: Search, show: Formatter
) -> list[str]:
    span = f"{key} from {_in_full(search.least)} to {_in_full(search.most)}"
    if (in_words := key_words(scenario, key)) and key.endswith("count"):
        _, phrase = in_words
        span += phrase.removeprefix("{}")
    trials = search.trials.values()
    if any(trial.could_meet and trial.censored for trial in trials):
        headline = f"The run is too short to tell whether any {span} makes {goal}."
    elif any(trial.could_meet for trial in trials):
        headline = f"No {span} was seen to make {goal}, but more replicates could find one."
    else:
        headline = f"No {span} makes {goal}."

    last = search.trials[search.most]
    if last.censored:
        at_the_most = outlasting_words(last.mean, last.censored)
    elif np.isnan(last.mean.estimate):
        at_the_most = "not known"
    else:
        at_the_most = last.mean.words(show)
    details = f"At {_in_full(search.most)}, the most control in the range, it is {at_the_most}."

    estimates = np.array([trial.mean.estimate for trial in trials])
    if not np.isnan(estimates).any() and not any(trial.censored for trial in trials):
        low = show(estimates.min())
        high = show(estimates.max())
        if low == high:
            seen = f"were all {low}"
        else:
            seen = f"ran from {low} to {high}"
        details += f" The estimates at the {len(estimates)} values tried {seen}."
    return [headline, details]


def _success_words(solved: Scenario, key: str, goal: str, search: Search, exact: bool) -> list[str]:
    short, enough = search.answer()
    could, surely = search.interval()
    setting = f"{key} = {_in_full(enough)}"
    if in_words := setting_words(solved, key, enough):
        setting = f"{in_words} ({setting})"
    opening = capital(setting) if in_words else setting
    if np.isnan(short):
        words = [f"Even {setting}, the least control in the range, makes {goal}."]
    elif search.trials[short].could_meet and search.trials[short].censored:
        return [
            f"{opening} is enough to make {goal}, but less may do.",
            f"From {_in_full(could)} on, the time outlasts the run in some replicates, so that only "
            "its lower bound is known. Run for more years.",
        ]
    else:
        words = [f"{opening} is the least control that makes {goal}."]

    if np.isnan(surely):
        words.append(
            f"It could be {_in_full(could)}, but no value in the range is sure to. More replicates "
            "would narrow this."
        )
    elif could != surely and not exact:
        words.append(
            f"With sampling error, it could be anywhere from {_in_full(could)} to "
            f"{_in_full(surely)} (95% interval)."
        )
    return words


def _peak_words(scenario: Scenario, key: str) -> list[str]:
    """Say what a scale comes to, if the key is that of a whole curve."""
    curve_key, _, name = key.rpartition(".")
    if name != "scale":
        return []
    _, written = located(scenario.to_dict(), curve_key)
    if not isinstance(written, dict) or written.get("form") in (None, "per_weight", "formula"):
        return []
    curve = read_curve(written)
    points = probe([curve], scenario.length.min, scenario.length.max)
    peak = evaluate(curve, *points).max()
    return [f"At that scale, the curve {curve_key} peaks at {number(peak)}."]
