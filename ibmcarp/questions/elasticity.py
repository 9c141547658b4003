"""Sensitivities and elasticities at the scenario's own values, by central differences."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ibmcarp.ensemble.progress import Update
from ibmcarp.questions.intervals import ROUNDING, Estimate, exactly, jackknife, together_words
from ibmcarp.questions.response import Changes, Response, growth_over, ranking_words
from ibmcarp.store.tables import stacked
from ibmcarp.words import listed, percent
from ipmref import ScenarioError
from ipmref.scenario import Array

_FADED = 1e-6  # A smaller elasticity of the long-run growth rate is what is left of a transient.
_UNSETTLED = 0.1  # of the largest elasticity


class Slopes(NamedTuple):
    sensitivity: Estimate
    elasticity: Estimate


class _Difference(NamedTuple):
    """Samples on both sides of a key's value, and at it."""

    value: float
    width: float
    samples: list[Array]
    exact: bool

    def slopes(self, statistic: Callable[[Array], Any], compared: int = 1) -> Slopes:
        def both(below: Array, above: Array, middle: Array) -> Array:
            level = statistic(middle)
            rise = statistic(above) - statistic(below)
            slope = np.where(np.abs(rise) <= ROUNDING * np.abs(level), 0, rise) / self.width
            return np.array([slope, slope * self.value / np.where(level != 0, level, np.nan)])

        found = jackknife(both, self.samples, compared)
        found = exactly(found.estimate) if self.exact else found
        return Slopes(*(Estimate(*(ends[row] for ends in found)) for row in (0, 1)))


def local_effects(
    response: Response, base: Changes, step: float, update: Update
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    sides = {key: _sides(response, key, value, step) for key, value in base.items()}
    centre = response.sample({})
    is_growth = response.measure == "growth_rate"
    years = response.experiment.scenario.years
    window = max(years // 4, 1)
    overall = partial(growth_over, years=window) if is_growth else np.mean
    rows = []
    yearly_rows = []
    together: dict[str, Slopes] = {}
    drifts: list[Estimate] = []
    for key, (low, high) in sides.items():
        samples = [response.sample({key: low}), response.sample({key: high}), centre]
        difference = _Difference(base[key], high - low, samples, response.exact)
        rows.append(stacked(difference.slopes(overall)._asdict(), key=key))
        together[key] = difference.slopes(overall, compared=len(base))
        if is_growth:
            if not response.exact and years >= 2 * window:
                drifts.append(
                    difference.slopes(partial(_drift, years=window), len(base)).elasticity
                )
            by_year = difference.slopes(_yearly_growth)._asdict()
            yearly_rows.append(stacked(by_year, key=key, year=np.arange(years, dtype=np.int32)))
        update(len(rows) / len(sides))

    table = pd.concat(rows, ignore_index=True)
    what = response.what(
        f"the long-run growth rate of the {{}} (years {years - window} to {years})"
    )
    words = _words(response, together, base, what, step)
    if not is_growth:
        return {"sensitivity": table}, words
    yearly = pd.concat(yearly_rows, ignore_index=True)
    if response.exact:
        late = yearly[(yearly["measure"] == "elasticity") & (yearly["year"] >= years - window - 1)]
        swing = late.groupby("key")["estimate"].agg(np.ptp).max()
    else:
        swing = max((max(drift.lower, -drift.upper) for drift in drifts), default=0)
    words = _with_settling(words, swing, table)
    return {"sensitivity": yearly, "sensitivity_long_run": table}, words


def _yearly_growth(totals: Array) -> Array:
    mean = totals.mean(axis=0)
    return mean[1:] / np.where(mean[:-1] > 0, mean[:-1], np.nan)


def _drift(totals: Array, years: int) -> Array:
    """Return the growth rate of the last years over that of as many before them."""
    return growth_over(totals, years) / growth_over(totals[:, :-years], years)


def _sides(response: Response, key: str, value: float, step: float) -> list[float]:
    """Return the two values to compare. At the edge of what is valid, one is the value itself."""
    change = step * (abs(value) or 1)
    change = max(round(change), 1) if isinstance(value, int) else change
    sides = [value - change, value + change]
    for side in (0, 1):
        try:
            response.variant({key: sides[side]})
        except ScenarioError:
            if sides[1 - side] == value:
                raise
            sides[side] = value
    return sides


def _words(
    response: Response, slopes: dict[str, Slopes], base: Changes, what: str, step: float
) -> list[str]:
    unknown = [key for key, found in slopes.items() if np.isnan(found.sensitivity.estimate)]
    shown = {key: found for key, found in slopes.items() if _is_shown(response, found, base[key])}
    absent = [key for key in slopes if key not in shown and key not in unknown]
    elastic = {
        key: found.elasticity
        for key, found in shown.items()
        if base[key] and not np.isnan(found.elasticity.estimate)
    }
    means = f"a step of {percent(step)}" + ("" if response.exact else " and these replicates")
    words = ranking_words(elastic, len(slopes), what, "elasticity") if elastic else []
    for key in (key for key in shown if key not in elastic):
        words.append(
            f"{key} has a sensitivity of {shown[key].sensitivity.words()} for {what}, and no "
            "elasticity to be ranked by, since it or the measure is 0."
        )
    if unknown:
        why = (
            "it outlasts the run"
            if response.most_censored == 1
            else "the measure has no value there"
        )
        words.append(f"The effect of {listed(unknown)} on {what} cannot be found, since {why}.")
    if absent and not words:
        words.append(f"No key has an effect on {what} that {means} can show.")
    elif absent:
        words.append(f"For {listed(absent)}, {means} can show no effect.")
    if len(slopes) > 1 and elastic and not response.exact:
        words.append(together_words(len(slopes), "keys"))
    return words


def _is_shown(response: Response, slopes: Slopes, value: float) -> bool:
    if response.measure == "growth_rate" and value and abs(slopes.elasticity.estimate) < _FADED:
        return False
    return bool(slopes.sensitivity.lower > 0 or slopes.sensitivity.upper < 0)


def _with_settling(words: list[str], swing: float, long_run: pd.DataFrame) -> list[str]:
    """`swing` is how much any elasticity still changes at the end, beyond sampling error."""
    largest = long_run.loc[long_run["measure"] == "elasticity", "estimate"].abs().max()
    advice = (
        "If the population levels off, no key moves its long-run growth: use --measure final_size."
    )
    if swing > max(_UNSETTLED * largest, _FADED):
        headline = f"{words[0].removesuffix('.')}, but it has not settled and may be far off."
        return [
            headline,
            f"The yearly elasticities still change, so run for longer. {advice}",
            *words[1:],
        ]
    return [*words, advice] if largest < _FADED else words
