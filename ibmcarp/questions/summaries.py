"""The plain summaries of `run` and `project`."""

import numpy as np
import pandas as pd

from ibmcarp.questions.intervals import censored_median
from ibmcarp.store.stored import Tables
from ibmcarp.words import number, percent, plural
from ipmref.scenario import MOTHERS, Array


def _totals(table: pd.DataFrame, years: int) -> tuple[Array, Array]:
    """Return all fish and fertile females, each as [replicate, census]."""
    cells = table["node"].nunique() * table["group"].nunique()
    count = table["count"].to_numpy(np.float64)
    females = count * table["group"].isin(MOTHERS).to_numpy()
    return count.reshape(-1, years + 1, cells).sum(2), females.reshape(-1, years + 1, cells).sum(2)


def ipm_summary(expected: pd.DataFrame, years: int, *, environment: str = "") -> str:
    (fish,), (females,) = _totals(expected, years)
    text = (
        f"The IPM{environment} goes from {number(fish[0])} fish to {number(fish[-1])} in year "
        f"{years}, of which {number(females[-1])} are fertile females."
    )
    low = int(females.argmin())
    if 0 < low < years and females[low] < 0.9 * females[-1]:
        text += f" Females are fewest in year {low}, at {number(females[low])}."
    return text


def run_summary(result: Tables, no_ipm: str = "") -> list[str]:
    """Return paragraphs on the loss of females, the IPM and the individuals."""
    years = result.scenario.years
    fish, females = _totals(result.census, years)
    varies = ", averaged over the same environments," if result.scenario.environment.varies else ""
    individuals = f"The individuals end with {number(fish[0, -1])} fish, of which "
    individuals += f"{number(females[0, -1])} are fertile females."
    if len(fish) > 1:
        low, median, high = np.quantile(fish[:, -1], [0.05, 0.5, 0.95], method="inverted_cdf")
        individuals = (
            f"The individuals end with a mean of {number(fish[:, -1].mean())} fish, of which "
            f"{number(females[:, -1].mean())} are fertile females. The median is {number(median)} "
            f"fish, and 90% of replicates end between {number(low)} and {number(high)}."
        )
    return [
        _loss_summary(females),
        ipm_summary(result.expected, years, environment=varies)
        if "expected" in result.tables
        else f"No expected table was written. {no_ipm}",
        individuals,
    ]


def _loss_summary(females: Array) -> str:
    present = females > 0
    if not present.any():
        return "No replicate had a fertile female at any census."
    gone = ~present & np.logical_or.accumulate(present, axis=1)
    lost = gone[:, -1]
    regained = gone.any(axis=1) & present[:, -1]
    text = f"The last female was lost in {lost.sum():,} of {plural(len(lost), 'replicate')}"
    if lost.any():
        first_empty = present.shape[1] - present[lost, ::-1].argmax(axis=1)
        year = np.quantile(first_empty, 0.5, method="inverted_cdf")
        text += f" ({percent(lost.mean())}), {'half of those by' if lost.sum() > 1 else 'by'} year {year}"
    # This is the median that `risk` gives.
    median = censored_median(np.where(gone.any(axis=1), gone.argmax(axis=1), np.inf)).estimate
    if lost.any() and not np.isnan(median) and (not lost.all() or median != year):
        text += f"; half of all the replicates had been without females by year {median:.0f}"
    if regained.any():
        text += f"; in {regained.sum():,} more, females were absent for a time and came back"
    return f"{text}."
