"""The chance of declaring success wrongly, and what follows from it.

The engine's `declaring` says when success is declared. That is wrong if more than the threshold were there.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ibmcarp.questions.intervals import Estimate, Mask, mean_of, wilson
from ibmcarp.questions.programme import Programme
from ibmcarp.store.tables import stacked
from ibmcarp.words import listed, percent
from ipmref import Model
from ipmref.resolved import (
    TABLES_WITH_STRENGTH,
    end_of_campaigns,
    resolve,
    rules_that_read_surveys,
    years_with_strength,
)
from ipmref.scenario import Array, key_text

_MOST_RULES_NAMED = 5
_UNKNOWN = Estimate(np.nan, np.nan, np.nan)


def has_rules(scenario: Model) -> bool:
    return any(rules_that_read_surveys(epoch.tables) for epoch in resolve(scenario).epochs)


def has_rules_with_strength(scenario: Model) -> bool:
    resolved = resolve(scenario)
    with_strength = {(table, position) for table, position, _ in years_with_strength(resolved)}
    for epoch in resolved.epochs:
        for table, position in rules_that_read_surveys(epoch.tables):
            if table not in TABLES_WITH_STRENGTH or (table, position) in with_strength:
                return True
    return False


def is_wrongly_declared(programme: Programme, threshold: int) -> Mask:
    """Say it for each replicate."""
    declarations = programme["declarations"]
    return declarations["is_made"] & (declarations["fish"] > threshold)


class Stopping(NamedTuple):
    """The rows of the table `stopping`."""

    declared: Estimate  # P(success is declared)
    mean_time: Estimate  # E[the years until then | declared]
    false_success: Estimate  # P(declared, and wrongly)
    false_if_declared: Estimate
    resumed_if_false: Estimate  # P(a rule acts again | declared wrongly)
    surviving_if_false: Estimate  # P(above the threshold at the end | declared wrongly)
    final_size_if_false: Estimate

    def table(self) -> pd.DataFrame:
        return stacked(self._asdict())


def stopping_of(totals: Array, programme: Programme, threshold: int) -> Stopping:
    declarations = programme["declarations"]
    is_made = declarations["is_made"]
    is_wrong = is_wrongly_declared(programme, threshold)
    final = totals[:, -1]
    return Stopping(
        declared=wilson(is_made.sum(), len(totals)),
        mean_time=mean_of(declarations["year"].astype(np.float64), where=is_made),
        false_success=wilson(is_wrong.sum(), len(totals)),
        false_if_declared=_share(is_wrong[is_made]),
        resumed_if_false=_share(declarations["is_withdrawn"][is_wrong]),
        surviving_if_false=_share(final[is_wrong] > threshold),
        final_size_if_false=mean_of(final, where=is_wrong),
    )


def _share(happened: Mask) -> Estimate:
    if not len(happened):
        return _UNKNOWN
    return wilson(happened.sum(), len(happened))


def stopping_words(stopping: Stopping, left: str) -> str:
    """`left` names the fish that make a declaration wrong, such as "any fertile females"."""
    declared = stopping.declared
    if not declared.estimate:
        return f"The chance that the surveys stop a control that has begun is {declared.words(percent)}."
    words = (
        f"The surveys stop the control, and so declare success, in {declared.words(percent)} of "
        f"replicates. The chance that they do so with {left} still there is "
        f"{stopping.false_success.words(percent)}"
    )
    if not stopping.false_success.estimate:
        return f"{words}."
    return (
        f"{words}, which is {percent(stopping.false_if_declared.estimate)} of the declarations. After "
        f"such a mistake, control resumes in {stopping.resumed_if_false.words(percent)}, and they "
        f"are there at the end in {stopping.surviving_if_false.words(percent)}."
    )


def rules_words(scenario: Model) -> str:
    """Say what was taken for the programme, so that a reader can see what was not."""
    resolved = resolve(scenario)
    rules = [key for epoch in resolved.epochs for key in rules_that_read_surveys(epoch.tables)]
    names = listed([key_text(key) for key in dict.fromkeys(rules)], _MOST_RULES_NAMED)
    words = f"Success is judged by the condition of {names}."
    if end := end_of_campaigns(resolved):
        year = scenario.calendar_start + end.year
        return (
            f"{words} It can also follow control that reads no survey, which ends in year {year}."
        )
    return f"{words} It can be declared only after such a rule has acted."
