"""The individuals' bias from the IPM at the scenario's own size. It is a finding, and never fails."""

import numpy as np
import pandas as pd

from ibmcarp.checking.findings import FINDING
from ibmcarp.checking.statistics import TINY, standard_error, t_limit
from ibmcarp.checking.study import Study, longest_horizon
from ibmcarp.checking.trajectory import trajectory
from ibmcarp.errors import RunStopped
from ipmref.internal import has_own_rates
from ipmref.scenario import Array

_BUDGET = 1.5e8  # fish-seasons
_OVERSPEND = 4  # times the budget, which the fewest replicates may take before years are cut
_FEWEST_REPLICATES = 8
_MOST_REPLICATES = 400
_MOST_WITH_VARYING_RATES = 32  # Each replicate then has an IPM of its own.
_ALPHA = 0.01  # the chance of finding a bias where there is none
_ROUNDING = 1e-9  # fish


def bias_at_own_size(study: Study) -> str:
    """Compare the yearly totals at the scenario's own size, each replicate in its own environment."""
    affordable_scale = study.largest_scale(_OVERSPEND * _BUDGET, _FEWEST_REPLICATES)
    years = longest_horizon(affordable_scale < 1)
    if years < 1:
        return "The scenario's own size is too large to measure its bias."
    replicates = _replicates(study, years)
    run = study.ensemble("own size", 1, years, replicates)
    try:
        run.run(study.executor, "own size")
    except RunStopped:
        return "At the scenario's own size, a replicate grew too large to measure the bias."
    ipm = trajectory(run.scenario, run.draws).counts.sum(axis=(2, 3))
    gaps = run.counts.sum(axis=(2, 3)) - ipm  # [replicate, census]
    expected = ipm.mean(axis=0)
    bias = gaps.mean(axis=0)
    error = standard_error(gaps)
    study.tables["check_bias"] = pd.DataFrame(
        {
            "year": np.arange(years + 1, dtype=np.int32),
            "ipm": expected,
            "individuals": expected + bias,
            "standard_error": error,
            "margin": t_limit(0.05, 1, replicates) * error,
        }
    )
    return _in_words(study, expected, bias, error, replicates)


def _replicates(study: Study, years: int) -> int:
    most = _MOST_REPLICATES
    if has_own_rates(study.scenario):
        most = _MOST_WITH_VARYING_RATES
    affordable = _BUDGET * study.effort / max(study.work(years), 1)
    return int(np.clip(affordable, _FEWEST_REPLICATES, most))


def _in_words(study: Study, expected: Array, bias: Array, error: Array, replicates: int) -> str:
    """Report the widest clear bias, or else the last year's. The arrays are fish, by census.

    A bias is clear where the IPM has at least one fish, and

        |bias| / standard error > the limit on Student's t that holds 1% over all the years.
    """
    years = len(expected) - 1
    relative = bias / expected.clip(TINY)

    def gap_in(year: int, comparisons: int) -> str:
        margin = t_limit(0.05, comparisons, replicates) * error[year] / max(expected[year], TINY)
        return f"{relative[year]:+.2%} from the IPM in year {study.dated(year)} (give or take {margin:.2%})"

    by_chance = t_limit(_ALPHA, years, replicates) * error + _ROUNDING
    clear = (np.abs(bias) > by_chance) & (expected >= 1)
    clear[0] = False  # A stable start is only rounded to whole fish.
    if clear.any():
        widest = int(np.where(clear, np.abs(relative), 0).argmax())
        # The widest gap is chosen among the years, so its margin must hold for them all.
        gap = gap_in(widest, comparisons=years)
        return (
            f"{FINDING} at the scenario's own size, the individuals' mean total is as far as {gap}."
        )
    no_bias = f"At the scenario's own size, {replicates} replicates show no clear bias"
    if expected[years] < 1:
        return f"{no_bias}."
    return f"{no_bias}: {gap_in(years, comparisons=1)}."
