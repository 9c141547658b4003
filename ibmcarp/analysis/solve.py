"""`solve`: the least control that reaches a target."""

from collections.abc import Callable, Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from ibmcarp import defaults
from ibmcarp.analysis.experiment import Common, Experiment, engines, replicate_count
from ibmcarp.analysis.intervals import Estimate
from ibmcarp.analysis.measures import (
    SHARES,
    Outcome,
    checked_measures,
    checked_threshold,
    measure_words,
)
from ibmcarp.analysis.sweep import changed
from ibmcarp.errors import InputError
from ibmcarp.results import Result
from ibmcarp.runs import options
from ibmcarp.scenario import Scenario
from ibmcarp.words import number, percent
from ipmref.model.numbers import number_at

_SCANNED = 7
_MOST_HALVINGS = 30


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
    holds the values at which the measure's own 95% interval covers the target.
    """
    experiment = Experiment("solve", scenario, common)
    (measure,), (engine,) = checked_measures([measure]), engines(engine)
    threshold, replicates = checked_threshold(threshold), replicate_count(replicates)
    if (at_least is None) == (at_most is None):
        raise InputError(
            "Give the target as either --at-least or --at-most, such as --at-least 0.95."
        )
    sign = 1 if at_most is None else -1
    target = options.real(
        "The target", at_least if at_most is None else at_most, 0, 1 if measure in SHARES else 1e15
    )
    years = experiment.scenario.years if by is None else options.whole("by", by, 1, 10**6)
    ends = [options.real("between", end, -1e15, 1e15) for end in between]
    if len(ends) != 2 or ends[0] == ends[1]:
        raise InputError("between needs two different values: the least control, then the most.")

    def variant(value: float) -> Scenario:
        return changed(experiment, f"{key}={value:g}", {"years": years, key: value}, [measure])

    whole = isinstance(number_at(variant(ends[0]), key), int)
    variant(ends[1])
    with experiment.publishing() as publish:
        with experiment.display.bar("Trials") as update:

            def trial(value: float) -> Estimate:
                update(len(search.trials) / (len(search.trials) + 5))
                return Outcome(experiment, variant(value), engine, replicates, threshold).estimate(
                    measure
                )

            exact = experiment.is_exact(experiment.scenario, engine)
            search: _Search = _Search(trial, ends[0], ends[1], whole, 1e-4 if exact else 0.01)
            found = search.first(lambda e: sign * (e.estimate - target) >= 0)
            could = search.first(lambda e: max(sign * (end - target) for end in e) >= 0)
            surely = search.first(lambda e: all(sign * (end - target) >= 0 for end in e))
        lower, upper = (could, surely) if ends[0] < ends[1] else (surely, could)
        row = {
            "key": key,
            "reached": not np.isnan(found),
            "value": found,
            "lower": lower,
            "upper": upper,
        }
        trials = pd.DataFrame(
            [(v, *e) for v, e in sorted(search.trials.items())],
            columns=["value", *Estimate._fields],
        )
        show = percent if measure in SHARES else number
        goal = measure_words(measure, experiment, threshold, engine)
        goal += f" at {'least' if sign > 0 else 'most'} {show(target)} by year {years}"
        words = _words(key, goal, search, Estimate(found, could, surely), sign, show)
        settings = {
            "key": key,
            "between": ends,
            "measure": measure,
            "at_least": at_least,
            "at_most": at_most,
            "by": by,
        }
        settings |= {"engine": engine, "threshold": threshold, "replicates": replicates}
        return publish(
            experiment.result(
                {"solve": pd.DataFrame([row]), "solve_trials": trials}, words, **settings
            )
        )


class _Search:
    """Scans the range, since more control is not always better, and then halves the first step."""

    def __init__(
        self,
        trial: Callable[[float], Estimate],
        least: float,
        most: float,
        whole: bool,
        resolution: float,
    ) -> None:
        self.trial, self.least, self.most = trial, least, most
        self.whole, self.resolution = whole, resolution
        self.trials: dict[float, Estimate] = {}
        self.wide = min(least, most) > 0 and max(least / most, most / least) >= 50

    def at(self, value: float) -> Estimate:
        if value not in self.trials:
            self.trials[value] = self.trial(value)
        return self.trials[value]

    def rounded(self, value: float) -> float:
        return float(round(value) if self.whole else f"{value:.6g}")

    def first(self, meets: Callable[[Estimate], bool]) -> float:
        """Return the first value that meets a condition, or NaN."""
        scan = (np.geomspace if self.wide else np.linspace)(self.least, self.most, _SCANNED)
        values = {self.least, self.most, *map(self.rounded, scan[1:-1]), *self.trials}
        short = np.nan
        for enough in sorted(values, reverse=self.least > self.most):
            if meets(self.at(enough)):
                break
            short = enough
        else:
            return np.nan
        for _ in range(0 if np.isnan(short) else _MOST_HALVINGS):
            middle = self.rounded(np.sqrt(short * enough) if self.wide else (short + enough) / 2)
            if middle in (short, enough) or abs(enough - short) <= self.resolution * abs(enough):
                break
            short, enough = (short, middle) if meets(self.at(middle)) else (middle, enough)
        return enough


def _words(
    key: str, goal: str, search: _Search, found: Estimate, sign: int, show: Callable[[float], str]
) -> list[str]:
    value, could, surely = found
    if np.isnan(value):
        best, estimate = max(
            search.trials.items(),
            key=lambda trial: np.nan_to_num(sign * trial[1].estimate, nan=-np.inf),
        )
        words = [
            f"No {key} from {number(search.least)} to {number(search.most)} makes {goal}.",
            f"Of {len(search.trials)} values tried, the nearest is {estimate.words(show)}, at {number(best)}.",
        ]
        return words + [
            "That is within sampling error of the target: more replicates could tell."
        ] * (not np.isnan(could))
    if value == search.least:
        words = [f"Even {key} = {number(value)}, the least control in the range, makes {goal}."]
    else:
        words = [f"{key} = {number(value)} is the least control that makes {goal}."]
    if np.isnan(surely):
        words.append(
            f"It could be {number(could)}, but no value in the range is sure to. More replicates would narrow this."
        )
    elif could != surely:
        words.append(
            f"With sampling error, it could be anywhere from {number(could)} to {number(surely)} (95% interval)."
        )
    return words
