"""The plain summaries of `run` and `project`."""

import numpy as np
import pandas as pd

from ibmcarp.describing.names import is_eradication, weighing
from ibmcarp.errors import RunStopped
from ibmcarp.questions.intervals import censored_median, wilson
from ibmcarp.store.stored import Tables
from ibmcarp.words import NEGLIGIBLE, amount, listed, number, percent, plural
from ipmref import Model, NoExpectation, ScenarioError
from ipmref.errors import FormulaError
from ipmref.scenario import MOTHERS, Array

# The females' lowest count is mentioned if it is below this share of their last.
_NOTABLE_LOW = 0.9
# These cost a run its IPM, and not its individuals.
FAULTS_OF_THE_IPM = (NoExpectation, RunStopped, FormulaError, ScenarioError)


def _totals(table: pd.DataFrame, years: int) -> tuple[Array, Array]:
    """Return all fish and fertile females, each as [replicate, census]."""
    cells = table["node"].nunique() * table["group"].nunique()
    shape = (-1, years + 1, cells)
    fish = table["count"].to_numpy(np.float64)
    is_fertile_female = table["group"].isin(MOTHERS).to_numpy()
    females = np.where(is_fertile_female, fish, 0.0)
    return fish.reshape(shape).sum(axis=2), females.reshape(shape).sum(axis=2)


def ipm_summary(expected: pd.DataFrame, scenario: Model, *, environment: str = "") -> str:
    years = scenario.years
    start = scenario.calendar_start
    (fish,), (females,) = _totals(expected, years)  # The IPM's table has no replicates.
    text = f"The IPM{environment} goes from {number(fish[0])} fish to {amount(fish[-1])} in year {start + years}"
    if fish[-1] >= NEGLIGIBLE:
        text += f", of which {amount(females[-1])} are fertile females"
    text += "."
    low_year = int(females.argmin())
    has_risen = females[-1] >= NEGLIGIBLE
    if 0 < low_year < years and has_risen and females[low_year] < _NOTABLE_LOW * females[-1]:
        fewest = amount(females[low_year])
        if 0 < females[low_year] < NEGLIGIBLE:  # They come back from it.
            fewest = "less than a millionth of a fish"
        text += f" Females are fewest in year {start + low_year}, at {fewest}."
    return text


def run_summary(result: Tables, no_ipm: str = "") -> list[str]:
    """Return paragraphs on the loss of females, the IPM and the individuals."""
    years = result.scenario.years
    fish, females = _totals(result.census, years)
    ipm = f"No expected table was written. {no_ipm}"
    if "expected" in result.tables:
        drawn = []
        if result.scenario.environment.varies:
            drawn.append("environments")
        if result.scenario.uncertain:
            drawn.append("draws of the parameters")
        environment = f", averaged over the same {listed(drawn)}," if drawn else ""
        try:
            ipm = ipm_summary(result.expected, result.scenario, environment=environment)
        except FAULTS_OF_THE_IPM as error:  # In memory, the IPM is first projected here.
            ipm = f"The IPM cannot be projected. {error}"
    catch, effort = (
        result.table(name) if name in result.tables else None for name in ("catch", "effort")
    )
    final = _final_summary(fish[:, -1], females[:, -1])
    return [
        *_loss_summary(females, result.scenario),
        ipm,
        final,
        *control_summary(result.scenario, catch, effort),
    ]


def control_summary(
    scenario: Model, catch: pd.DataFrame | None, effort: pd.DataFrame | None
) -> list[str]:
    """Sum the catch and the effort over the run. The IPM's tables have no replicates."""
    table = effort if catch is None else catch
    if table is None:
        return []
    replicates = table["replicate"].nunique() if "replicate" in table else 1
    parts = []
    if catch is not None:
        text = f"catches {number(catch['count'].sum() / replicates)} fish"
        if catch["biomass"].notna().all():
            weight = number(catch["biomass"].sum() / replicates)
            text += f" that weigh {weighing(scenario, weight)}"
        parts.append(text)
    if effort is not None and effort["released"].any():
        parts.append(f"releases {number(effort['released'].sum() / replicates)} fish")
    if effort is not None and effort["cost"].any():
        parts.append(f"costs {number(effort['cost'].sum() / replicates)}, with no discount")
    if not parts:
        return []

    text = f"Over the run, control {listed(parts)}."
    if replicates > 1:
        text = f"Over the run and on average, control {listed(parts)}."
    if effort is not None and "quota_unmet" in effort and effort["quota_unmet"].any():
        unmet = effort.groupby(["replicate", "year"])["quota_unmet"].any().mean()
        text += f" In {percent(unmet)} of years, a quota could not be filled within its max_f."
    return [text]


def _final_summary(fish: Array, females: Array) -> str:
    """Describe the last census, from its counts by replicate."""
    if len(fish) == 1:
        return (
            f"The individuals end with {number(fish[0])} fish, of which "
            f"{amount(females[0])} are fertile females."
        )
    low, median, high = np.quantile(fish, [0.05, 0.5, 0.95], method="inverted_cdf")
    return (
        f"The individuals end with a mean of {number(fish.mean())} fish, of which "
        f"{amount(females.mean())} are fertile females. The median is {number(median)} "
        f"fish, and 90% of replicates end between {number(low)} and {number(high)}."
    )


def _loss_summary(females: Array, scenario: Model) -> list[str]:
    start = scenario.calendar_start
    replicates, censuses = females.shape
    present = females > 0
    if not present.any():
        return ["No replicate had a fertile female at any census."]
    were_present = np.logical_or.accumulate(present, axis=1)
    gone = were_present & ~present
    ever_gone = gone.any(axis=1)
    lost = gone[:, -1]
    regained = ever_gone & present[:, -1]

    text = f"The last female was lost in {lost.sum():,} of {plural(replicates, 'replicate')}"
    if lost.any():
        empty_at_the_end = present[lost, ::-1].argmax(axis=1)
        median_of_lost = np.quantile(censuses - empty_at_the_end, 0.5, method="inverted_cdf")
        by = "half of those by" if lost.sum() > 1 else "by"
        text += f" ({percent(lost.mean())}), {by} year {start + median_of_lost}"

        # This is the median that `risk` gives.
        first_gone = np.where(ever_gone, gone.argmax(axis=1), np.inf)
        median = censored_median(first_gone).estimate
        is_said_already = lost.all() and median == median_of_lost
        if not np.isnan(median) and not is_said_already:
            text += f"; half of all the replicates had been without females by year {start + median:.0f}"
    if regained.any():
        text += f"; in {regained.sum():,} more, females were absent for a time and came back"
    if never := int((~were_present[:, -1]).sum()):
        text += f"; {never:,} more never had a female"
    if is_eradication([scenario], {}) and replicates > 1:
        chance = wilson((~present[:, -1]).sum(), replicates)
        return [
            f"The chance of eradication by year {start + scenario.years} is {chance.words(percent)}.",
            f"{text}.",
        ]
    return [f"{text}."]
