"""The measures and tables of `risk`, from the counts of its replicates.

The counts N are totals[replicate, census]. A replicate is low where N is at or below the threshold,
and T is the first census at which it is. Chances have Wilson's interval.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ibmcarp.questions.counts import Counts
from ibmcarp.questions.events import first_census, has_happened
from ibmcarp.questions.intervals import (
    Estimate,
    Mask,
    censored_median,
    jackknife,
    mean_of,
    wilson,
)
from ibmcarp.scenario import Scenario
from ibmcarp.store.tables import grid, stacked
from ipmref.scenario import Array

# `risk_thresholds` has thresholds spaced evenly on a logarithmic axis, and others at quantiles.
_SPACED_THRESHOLDS = 60
_QUANTILE_THRESHOLDS = 30
_OF_THE_END = ("terminal_risk", "final_size", "final_size_if_surviving")


class Viability(NamedTuple):
    """The rows of the table `risk_summary`."""

    risk: Estimate  # P(low at any census)
    terminal_risk: Estimate  # P(low at the last)
    lasting_loss: Estimate  # P(low at every census from T on)
    refilled: Estimate  # P(not low at some census after T)
    median_time: Estimate  # the median of T
    restricted_mean_time: Estimate  # E[min(T, the run's years)]
    mean_time_if_lost: Estimate  # E[T | low at any census]
    minimum_size: Estimate  # E[the least N]
    final_size: Estimate  # E[the last N]
    final_size_if_surviving: Estimate  # E[the last N | not low at the last]
    stochastic_growth_rate: Estimate  # per year


def viability_of(totals: Array, threshold: int) -> Viability:
    replicates, censuses = totals.shape
    final = totals[:, -1]
    low = totals <= threshold
    ends_low = low[:, -1]
    has_been_low = np.logical_or.accumulate(low, axis=1)
    refilled = (has_been_low & ~low).any(axis=1)
    times = first_census(low)

    def within_run(time: Estimate) -> Estimate:
        return time._replace(upper=np.minimum(time.upper, censuses - 1))

    return Viability(
        risk=wilson(low.any(axis=1).sum(), replicates),
        terminal_risk=wilson(ends_low.sum(), replicates),
        lasting_loss=wilson((ends_low & ~refilled).sum(), replicates),
        refilled=wilson(refilled.sum(), replicates),
        median_time=censored_median(times),
        restricted_mean_time=within_run(mean_of(times.clip(max=censuses - 1))),
        mean_time_if_lost=within_run(
            mean_of(np.nan_to_num(times, posinf=0), where=np.isfinite(times))
        ),
        minimum_size=mean_of(totals.min(axis=1)),
        final_size=mean_of(final),
        final_size_if_surviving=mean_of(final, where=~ends_low),
        stochastic_growth_rate=_stochastic_growth_rate(totals, low),
    )


def _stochastic_growth_rate(totals: Array, low: Mask) -> Estimate:
    """Return the mean of ln(N[t+1] / N[t]) over the years that neither begin nor end low.

    The years of all the replicates are pooled, and the jackknife leaves out whole replicates.
    """
    counted = ~low[:, :-1] & ~low[:, 1:]
    log_growth = np.diff(np.log(totals.clip(1)), axis=1)
    growth_by_replicate = log_growth.sum(axis=1, where=counted)
    years_by_replicate = counted.sum(axis=1)

    def pooled(growth: Array, years: Array) -> float:
        return growth.sum() / years.sum()

    return jackknife(pooled, [growth_by_replicate, years_by_replicate])


def risk_by_year(totals: Array, threshold: int, event: str) -> Estimate:
    """Return P(T <= t) for each census t, or for establishment P(not low at t)."""
    return wilson(has_happened(event, totals, threshold).sum(axis=0), len(totals))


def risk_tables(
    scenario: Scenario,
    counts: Counts,
    threshold: int,
    event: str,
    viability: Viability,
    counted_nodes: Sequence[str] | None,
) -> dict[str, pd.DataFrame]:
    totals = counts.totals
    years = grid(year=range(scenario.years + 1))
    years_and_nodes = grid(year=range(scenario.years + 1), node=scenario.nodes)
    by_year = risk_by_year(totals, threshold, event)
    measures = viability._asdict()
    # A first loss means nothing to fish that start below the threshold.
    if event == "establishment":
        measures = {event: by_year.at(-1)} | {name: measures[name] for name in _OF_THE_END}
    occupancy = _probability_table(years_and_nodes, wilson(counts.occupied, len(totals)))
    is_counted = occupancy["node"].isin(counted_nodes or scenario.nodes)
    occupancy.loc[~is_counted, ["probability", "lower", "upper"]] = np.nan
    return {
        "risk": _probability_table(years, by_year),
        "risk_summary": stacked(measures),
        "risk_years": stacked(_yearly_measures(totals, threshold), **years),
        "risk_thresholds": _thresholds_table(totals, threshold),
        "occupancy": occupancy,
    }


def _probability_table(axes: Mapping[str, object], chance: Estimate) -> pd.DataFrame:
    columns = {
        **axes,
        "probability": np.ravel(chance.estimate),
        "lower": np.ravel(chance.lower),
        "upper": np.ravel(chance.upper),
    }
    return pd.DataFrame(columns)


def _yearly_measures(totals: Array, threshold: int) -> dict[str, Estimate]:
    """Return for each census t: P(T = t), P(low at t), P(low from t on), E[N] and E[N | not low]."""
    replicates, censuses = totals.shape
    low = totals <= threshold
    times = first_census(low)
    times_of_loss = times[np.isfinite(times)].astype(int)
    first_losses = np.bincount(times_of_loss, minlength=censuses)
    stays_low = np.logical_and.accumulate(low[:, ::-1], axis=1)[:, ::-1]
    return {
        "first_loss": wilson(first_losses, replicates),
        "terminal_risk": wilson(low.sum(axis=0), replicates),
        "lost_to_the_end": wilson(stays_low.sum(axis=0), replicates),
        "size": mean_of(totals),
        "size_if_surviving": mean_of(totals, where=~low),
    }


def _thresholds_table(totals: Array, threshold: int) -> pd.DataFrame:
    """Return P(the least N <= K) and P(the last N <= K), for a range of thresholds K."""
    replicates = len(totals)
    minima = np.sort(totals.min(axis=1))
    finals = np.sort(totals[:, -1])
    spaced = np.geomspace(1, max(finals[-1], 1), _SPACED_THRESHOLDS).round()
    shares = np.linspace(0, 1, _QUANTILE_THRESHOLDS)
    quantiles = np.quantile([minima, finals], shares, axis=1, method="nearest")
    thresholds = np.unique(np.r_[0, threshold, spaced, quantiles.ravel()]).astype(np.int64)
    curves = {
        "risk": wilson(np.searchsorted(minima, thresholds, "right"), replicates),
        "terminal_risk": wilson(np.searchsorted(finals, thresholds, "right"), replicates),
    }
    return stacked(curves, threshold=thresholds)
