"""Sensitivities and elasticities at the scenario's own values, by central differences."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ibmcarp import defaults
from ibmcarp.ensemble.progress import Update
from ibmcarp.questions.intervals import (
    ROUNDING,
    Estimate,
    Statistic,
    exactly,
    jackknife,
    together_words,
)
from ibmcarp.questions.response import Changes, Effects, Response, growth_over, ranking_words
from ibmcarp.store.tables import stacked
from ibmcarp.words import listed, percent
from ipmref import ScenarioError
from ipmref.resolved import Jump, jumps_moved_by
from ipmref.scenario import Array

_STEP_OVER_JUMPS = 0.1  # the least, as a share of the value
_FADED = 1e-6  # A smaller elasticity of the long-run growth rate is what is left of a transient.
_UNSETTLED = 0.1  # Elasticities have not settled if they still change by this share of the largest.


class Slopes(NamedTuple):
    sensitivity: Estimate
    elasticity: Estimate


class _Difference(NamedTuple):
    """Samples on both sides of a key's value, and at it."""

    value: float
    width: float  # from the lower side to the higher
    below: Array
    above: Array
    centre: Array
    exact: bool

    def slopes(self, statistic: Statistic, compared: int = 1) -> Slopes:
        """Return the slopes of a statistic f at the key's value x, with the jackknife's intervals.

            sensitivity = (f(high) - f(low)) / (high - low)
            elasticity = sensitivity x / f(x)

        A rise that is only rounding counts as 0. Where f(x) is 0, the elasticity is NaN.
        """

        def both_slopes(below: Array, above: Array, centre: Array) -> Array:
            level = statistic(centre)
            rise = statistic(above) - statistic(below)
            is_rounding = np.abs(rise) <= ROUNDING * np.abs(level)
            sensitivity = np.where(is_rounding, 0, rise) / self.width
            elasticity = sensitivity * self.value / np.where(level != 0, level, np.nan)
            return np.array([sensitivity, elasticity])

        both = jackknife(both_slopes, [self.below, self.above, self.centre], compared)
        if self.exact:
            both = exactly(both.estimate)
        return Slopes(sensitivity=both.at(0), elasticity=both.at(1))


def local_effects(response: Response, base: Changes, step: float, update: Update) -> Effects:
    """Move each key in turn from its value in `base`, down and up by the share `step`."""
    sides = {key: _sides(response, key, value, step) for key, value in base.items()}
    from_origin = {key: value - _origin(response, key, value) for key, value in base.items()}
    centre = response.sample({})
    years = response.experiment.scenario.years
    end = response.experiment.scenario.calendar_start + years
    late_years = defaults.long_run_years(years)
    statistic = partial(response.statistic, growth_years=late_years)

    rows = []
    yearly_rows = []
    together: dict[str, Slopes] = {}  # with intervals that hold for all the keys at once
    drifts: list[Estimate] = []
    for key, (low, high) in sides.items():
        difference = _Difference(
            value=from_origin[key],
            width=high - low,
            below=response.sample({key: low}),
            above=response.sample({key: high}),
            centre=centre,
            exact=response.exact,
        )
        alone = difference.slopes(statistic)
        rows.append(stacked(alone._asdict(), key=key))
        together[key] = difference.slopes(statistic, compared=len(base))
        if response.is_growth_rate:
            if not response.exact and years >= 2 * late_years:
                drift = difference.slopes(partial(_drift, years=late_years), compared=len(base))
                drifts.append(drift.elasticity)
            by_year = difference.slopes(_yearly_growth)
            year = np.arange(years, dtype=np.int32)
            yearly_rows.append(stacked(by_year._asdict(), key=key, year=year))
        update(len(rows) / len(sides))

    table = pd.concat(rows, ignore_index=True)
    fish = response.experiment.what
    what = response.what(
        f"the long-run growth rate of the {fish} (years {end - late_years} to {end})"
    )
    words = _words(response, together, from_origin, what, step)
    if not response.is_growth_rate:
        return Effects({"sensitivity": table}, words)

    yearly = pd.concat(yearly_rows, ignore_index=True)
    if response.exact:
        swing = _exact_swing(yearly, first_year=years - late_years - 1)
    else:
        swing = _swing_beyond_chance(drifts)
    words = _with_settling(words, swing, table)
    return Effects({"sensitivity": yearly, "sensitivity_long_run": table}, words)


def _origin(response: Response, key: str, value: float) -> int:
    """A date counts from the start of the run, so that the calendar changes no elasticity."""
    scenario = response.experiment.scenario
    if not 0 < scenario.calendar_start <= value:
        return 0
    is_date = key.endswith(("first_year", "last_year"))
    if is_date or Jump.by_year in jumps_moved_by(scenario, [key]):
        return scenario.calendar_start
    return 0


def _sides(response: Response, key: str, value: float, step: float) -> tuple[float, float]:
    """Return the two values to compare. At the edge of what is valid, one is the value itself."""
    size = abs(value - _origin(response, key, value))
    change = step * (size or 1)
    jumps = jumps_moved_by(response.experiment.scenario, [key])
    if isinstance(value, int) or Jump.by_year in jumps:
        change = max(round(change), 1)
    elif Jump.other in jumps:
        change = max(change, _STEP_OVER_JUMPS * (abs(value) or 1))
    if jumps & {Jump.by_year, Jump.other}:
        response.experiment.remark(
            f"{key} is in a comparison, so the measure can move with it in jumps. Its slope is that "
            f"over {change:g} to each valid side. A sweep shows more."
        )

    def valid_side(side: float, other_side: float) -> float:
        try:
            response.variant({key: side})
        except ScenarioError:
            if other_side == value:
                raise  # There would be nothing left to compare.
            return value
        return side

    low = valid_side(value - change, other_side=value + change)
    high = valid_side(value + change, other_side=low)
    return low, high


def _yearly_growth(totals: Array) -> Array:
    """Return N[t+1] / N[t] for the mean count N, or NaN where N[t] is 0."""
    mean = totals.mean(axis=0)
    return mean[1:] / np.where(mean[:-1] > 0, mean[:-1], np.nan)


def _drift(totals: Array, years: int) -> Array:
    """Return the growth rate of the last years over that of as many before them.

    The elasticity of this ratio is the change in the growth rate's, from the one span to the next.
    """
    return growth_over(totals, years) / growth_over(totals[:, :-years], years)


def _exact_swing(yearly: pd.DataFrame, first_year: int) -> float:
    """Return the widest range of any key's yearly elasticity, from a year on."""
    late = yearly[(yearly["measure"] == "elasticity") & (yearly["year"] >= first_year)]
    return late.groupby("key")["estimate"].agg(np.ptp).max()


def _swing_beyond_chance(drifts: list[Estimate]) -> float:
    """Return the farthest that any drift's interval lies from 0. It is negative if all hold 0."""
    distances = [max(drift.lower, -drift.upper) for drift in drifts]
    return max(distances, default=0)


def _words(
    response: Response, slopes: Mapping[str, Slopes], base: Changes, what: str, step: float
) -> list[str]:
    elasticities = {}
    unranked = []  # the keys with an effect, but no elasticity
    unknown = []
    no_effect = []
    for key, (sensitivity, elasticity) in slopes.items():
        if np.isnan(sensitivity.estimate):
            unknown.append(key)
        elif not _shows_effect(response, slopes[key], base[key]):
            no_effect.append(key)
        elif base[key] == 0 or np.isnan(elasticity.estimate):
            unranked.append(key)
        else:
            elasticities[key] = elasticity

    words = []
    if elasticities:
        words += ranking_words(elasticities, len(slopes), what, "elasticity")
    for key in unranked:
        words.append(
            f"{key} has a sensitivity of {slopes[key].sensitivity.words()} for {what}, and no "
            "elasticity to be ranked by, since it or the measure is 0."
        )
    if unknown:
        if response.most_censored == 1:
            why = "it outlasts the run"
        else:
            why = "the measure has no value there"
        words.append(f"The effect of {listed(unknown)} on {what} cannot be found, since {why}.")
    if no_effect:
        evidence = f"a step of {percent(step)}"
        if not response.exact:
            evidence += " and these replicates"
        if words:
            words.append(f"For {listed(no_effect)}, {evidence} can show no effect.")
        else:
            words.append(f"No key has an effect on {what} that {evidence} can show.")
    if len(slopes) > 1 and elasticities and not response.exact:
        words.append(together_words(len(slopes), "keys"))
    return words


def _shows_effect(response: Response, slopes: Slopes, value: float) -> bool:
    """Say whether the sensitivity's interval leaves out 0, and the effect has not faded."""
    if response.is_growth_rate and value != 0 and abs(slopes.elasticity.estimate) < _FADED:
        return False
    return bool(slopes.sensitivity.lower > 0 or slopes.sensitivity.upper < 0)


def _with_settling(words: list[str], swing: float, long_run: pd.DataFrame) -> list[str]:
    """`swing` is how much any elasticity still changes at the end, beyond sampling error."""
    elasticities = long_run.loc[long_run["measure"] == "elasticity", "estimate"]
    largest = elasticities.abs().max()
    advice = (
        "If the population levels off, no key moves its long-run growth: use --measure final_size."
    )
    if swing > max(_UNSETTLED * largest, _FADED):
        headline, *rest = words
        return [
            f"{headline.removesuffix('.')}, but it has not settled and may be far off.",
            f"The yearly elasticities still change, so run for longer. {advice}",
            *rest,
        ]
    if largest < _FADED:
        return [*words, advice]
    return words
