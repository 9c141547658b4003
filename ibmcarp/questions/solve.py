"""`solve`: the least control that reaches a target."""

from collections.abc import Callable, Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from ibmcarp import defaults, options
from ibmcarp.argument_types import typed
from ibmcarp.errors import InputError
from ibmcarp.questions.experiment import Common, Experiment, engines, replicate_count
from ibmcarp.questions.intervals import Estimate
from ibmcarp.questions.measures import (
    SHARES,
    TIMES,
    Outcome,
    changed,
    checked_measures,
    checked_threshold,
    measure_words,
    outlasting_words,
)
from ibmcarp.questions.search import Search, Trial
from ibmcarp.results import Result
from ibmcarp.scenario import Scenario
from ibmcarp.words import number, percent
from ipmref.internal import number_at
from ipmref.notes import CALENDAR
from ipmref.scenario import evaluate, flattenings, located, part_notes, probe, read_curve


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
    replicates: int = 2 * defaults.COMPARED_REPLICATES,
    **common: Unpack[Common],
) -> Result:
    """Find the first value of `key` at which a measure reaches a target.

    Args:
        between: The value with the least control and that with the most, such as (0, 50000) for a
            release or (1, 0) for a barrier's passage.
        measure: As in `sweep`. Give its target as either `at_least` or `at_most`.
        by: The year at which the target must be met. The scenario's last if left out.

    See `Common` for the other options. The tables are `solve` and `solve_trials`. The interval
    holds the values at which the measure's own 95% interval covers the target, and the search's last
    step. To scale a curve, give a key such as "harvest.rate.scale".
    """
    experiment = Experiment("solve", scenario, common)
    (measure,) = checked_measures([measure])
    (engine,) = engines(engine)
    threshold = checked_threshold(threshold)
    replicates = replicate_count(replicates)
    if (at_least is None) == (at_most is None):
        raise InputError(
            "Give the target as either --at-least or --at-most, such as --at-least 0.95."
        )
    target = options.real(
        "The target", at_least if at_most is None else at_most, 0, 1 if measure in SHARES else 1e15
    )
    years = _last_year(experiment.scenario, key, by)
    ends = [options.real("between", end, -1e15, 1e15) for end in between]
    if len(ends) != 2 or ends[0] == ends[1]:
        raise InputError("between needs two different values: the least control, then the most.")

    def variant(value: float) -> Scenario:
        return changed(experiment, f"{key}={value:g}", {"years": years, key: value}, [measure])

    whole = isinstance(number_at(variant(ends[0]), key), int)
    experiment.average_steps([key], engine)
    experiment.take_notes({f"{key}={end:g}": variant(end) for end in ends})

    with experiment.publishing() as publish:
        with experiment.display.bar("Trials") as update:

            def trial(value: float) -> Trial:
                update(len(search.trials) / (len(search.trials) + 5))
                outcome = Outcome(experiment, variant(value), engine, replicates, threshold)
                return Trial.judged(outcome, measure, target, at_least=at_most is None)

            search: Search = Search(trial, ends[0], ends[1], whole)
            search.run()

        show = percent if measure in SHARES else number
        goal = measure_words(measure, experiment, threshold, engine)
        goal += f" at {'least' if at_most is None else 'most'} "
        goal += f"{100 * target:.10g}%" if measure in SHARES else f"{target:,.10g}"
        if key != "years":
            goal += f" by year {years}"
        if years > experiment.scenario.years:
            goal += f", in a run lengthened from the scenario's {experiment.scenario.years} years"
        written = experiment.scenario.to_dict()
        if flattenings(written, {key: ends[0]}):
            goal += ", with that one number in place of the whole curve"
        if part_notes(written, {key: ends[0]}, experiment.scenario._past.pieces):
            goal += ", though that key acts on only a part, as the note says"
        value = search.step("meets").enough
        if np.isnan(value):
            words = _failure_words(key, goal, search, show)
        else:
            answer = variant(value)
            words = _success_words(key, goal, search, experiment.is_exact(answer, engine))
            words += _peak_words(answer, key)
        settings = {
            "key": key,
            "between": ends,
            "measure": measure,
            "at_least": at_least,
            "at_most": at_most,
            "by": by,
        }
        settings |= {"engine": engine, "threshold": threshold, "replicates": replicates}
        return publish(experiment.result(_tables(key, measure, search), words, **settings))


def _last_year(scenario: Scenario, key: str, by: int | None) -> int:
    if by is None:
        return scenario.years
    year = options.whole("by", by, 1, 10**6)
    if key == "years":
        raise InputError("--by fixes the years, which are also to be varied. Leave it out.")
    if year in CALENDAR and year > scenario.years:
        raise InputError(
            f"by is {year}, and the scenario runs for {scenario.years} years. Count years from 0, "
            f"not by the calendar. If you do mean {year:,} years, add --set years={year}."
        )
    return year


def _tables(key: str, measure: str, search: Search) -> dict[str, pd.DataFrame]:
    value = search.step("meets").enough
    lower, upper = search.interval() if search.least < search.most else search.interval()[::-1]
    row = {
        "key": key,
        "reached": not np.isnan(value),
        "value": value,
        "lower": lower,
        "upper": upper,
    }
    tried = sorted(search.trials.items())
    trials = pd.DataFrame(
        [(value, *trial.found) for value, trial in tried], columns=["value", *Estimate._fields]
    )
    if measure in TIMES:
        trials["censored"] = [trial.censored for _, trial in tried]
    return {"solve": pd.DataFrame([row]), "solve_trials": trials}


def _value(value: float) -> str:
    return f"{value:,.10g}"


def _failure_words(key: str, goal: str, search: Search, show: Callable[[float], str]) -> list[str]:
    span = f"{key} from {_value(search.least)} to {_value(search.most)}"
    trials = search.trials.values()
    last = search.trials[search.most]
    if any(trial.could and trial.censored for trial in trials):
        words = [f"The run is too short to tell whether any {span} makes {goal}."]
    elif any(trial.could for trial in trials):
        words = [f"No {span} was seen to make {goal}, but more replicates could find one."]
    else:
        words = [f"No {span} makes {goal}."]
    if last.censored:
        at_most_control = outlasting_words(last.found, last.censored)
    else:
        at_most_control = "not known" if np.isnan(last.found.estimate) else last.found.words(show)
    words.append(
        f"At {_value(search.most)}, the most control in the range, it is {at_most_control}."
    )
    estimates = np.array([trial.found.estimate for trial in trials])
    if not np.isnan(estimates).any() and not any(trial.censored for trial in trials):
        low = show(estimates.min())
        high = show(estimates.max())
        seen = f"were all {low}" if low == high else f"ran from {low} to {high}"
        words[-1] += f" The estimates at the {len(estimates)} values tried {seen}."
    return words


def _success_words(key: str, goal: str, search: Search, exact: bool) -> list[str]:
    short, value = search.step("meets")
    could, surely = search.interval()
    setting = f"{key} = {_value(value)}"
    if np.isnan(short):
        words = [f"Even {setting}, the least control in the range, makes {goal}."]
    elif search.trials[short].could and search.trials[short].censored:
        return [
            f"{setting} is enough to make {goal}, but less may do.",
            f"From {_value(could)} on, the time outlasts the run in some replicates, so that only "
            "its lower bound is known. Run for more years.",
        ]
    else:
        words = [f"{setting} is the least control that makes {goal}."]
    if np.isnan(surely):
        words.append(
            f"It could be {_value(could)}, but no value in the range is sure to. More replicates "
            "would narrow this."
        )
    elif could != surely and not exact:
        words.append(
            f"With sampling error, it could be anywhere from {_value(could)} to {_value(surely)} "
            "(95% interval)."
        )
    return words


def _peak_words(scenario: Scenario, key: str) -> list[str]:
    """Say what a scale comes to, if the key is that of a whole curve."""
    curve_key, _, name = key.rpartition(".")
    written = located(scenario.to_dict(), curve_key)[1] if name == "scale" else None
    if not isinstance(written, dict) or written.get("form") in (None, "per_weight"):
        return []
    curve = read_curve(written)
    peak = evaluate(curve, *probe([curve], scenario.length.min, scenario.length.max)).max()
    return [f"At that scale, the curve {curve_key} peaks at {number(peak)}."]
