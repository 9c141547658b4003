"""The chance of declaring success wrongly, and what follows from it.

A rule is a control whose `when` reads a survey. It counts wherever it would act if the surveys were
finding fish. Success is declared in the first year in which those rules all hold back, after some year
in which one acted. It is wrong if more than the threshold were there at the census that began that year.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ibmcarp.questions.intervals import Estimate, Mask, mean_of, wilson
from ibmcarp.questions.programme import Programme
from ibmcarp.store.tables import stacked
from ibmcarp.words import percent
from ipmref import Model
from ipmref.resolved import resolve, rules_that_read_surveys
from ipmref.scenario import Array

_UNKNOWN = Estimate(np.nan, np.nan, np.nan)


def has_rules(scenario: Model) -> bool:
    return any(rules_that_read_surveys(epoch.tables) for epoch in resolve(scenario).epochs)


class Declarations(NamedTuple):
    """Each is by replicate."""

    is_made: Mask
    year: Array  # 0 if none is made
    is_wrong: Mask
    is_withdrawn: Mask  # A rule acts again in a later year.


def declarations(totals: Array, programme: Programme, threshold: int) -> Declarations:
    acts = programme["rules_on"] > 0
    has_acted = np.logical_or.accumulate(acts, axis=1)
    stops = has_acted & ~acts & (programme["rules_off"] > 0)
    has_stopped = np.logical_or.accumulate(stops, axis=1)
    has_resumed = np.logical_or.accumulate(has_stopped & acts, axis=1)
    is_made = has_stopped[:, -1]
    year = stops.argmax(axis=1)
    count_then = totals[np.arange(len(totals)), year]
    return Declarations(
        is_made=is_made,
        year=year.astype(np.float64),
        is_wrong=is_made & (count_then > threshold),
        is_withdrawn=has_resumed[:, -1],
    )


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
    made = declarations(totals, programme, threshold)
    final = totals[:, -1]
    return Stopping(
        declared=wilson(made.is_made.sum(), len(totals)),
        mean_time=mean_of(made.year, where=made.is_made),
        false_success=wilson(made.is_wrong.sum(), len(totals)),
        false_if_declared=_share(made.is_wrong[made.is_made]),
        resumed_if_false=_share(made.is_withdrawn[made.is_wrong]),
        surviving_if_false=_share(final[made.is_wrong] > threshold),
        final_size_if_false=mean_of(final, where=made.is_wrong),
    )


def _share(happened: Mask) -> Estimate:
    if not len(happened):
        return _UNKNOWN
    return wilson(happened.sum(), len(happened))


def stopping_words(stopping: Stopping, left: str) -> list[str]:
    """`left` names the fish that make a declaration wrong, such as "any fertile females"."""
    declared = stopping.declared
    if not declared.estimate:
        return [
            f"The chance that the surveys stop a control that has begun is {declared.words(percent)}."
        ]
    words = (
        f"The surveys stop the control, and so declare success, in {declared.words(percent)} of "
        f"replicates. The chance that they do so with {left} still there is "
        f"{stopping.false_success.words(percent)}"
    )
    if not stopping.false_success.estimate:
        return [f"{words}."]
    return [
        f"{words}, which is {percent(stopping.false_if_declared.estimate)} of the declarations. After "
        f"such a mistake, control resumes in {stopping.resumed_if_false.words(percent)}, and they "
        f"are there at the end in {stopping.surviving_if_false.words(percent)}."
    ]
