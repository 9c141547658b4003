"""The verdict of `check`, which claims only what was tested."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from ibmcarp.checking.against import Finding
from ibmcarp.checking.findings import FINDING, Row
from ibmcarp.checking.statistics import Mask
from ibmcarp.checking.study import Study
from ibmcarp.words import listed, percent, plural, spans, stretches

_MOST_CLAUSES = 40


class Outcome(NamedTuple):
    """What all the checks found."""

    rows: list[Row]  # on our own IPM
    covered: Mask  # [census, node, group]: where `mean` compared the IPM with the individuals
    theirs: Finding | None  # on another program's counts

    @property
    def all_rows(self) -> list[Row]:
        if self.theirs is None:
            return self.rows
        return [*self.rows, self.theirs.row]


def untested_table(study: Study, covered: Mask) -> pd.DataFrame:
    """Return each span of censuses in which a node and group's mean went untested."""
    rows = []
    for n, node in enumerate(study.scenario.nodes):
        for g, group in enumerate(study.groups):
            years = np.flatnonzero(~covered[:, n, g])
            for first, last in stretches(years):
                rows.append((node, group, first, last))
    table = pd.DataFrame(rows, columns=["node", "group", "first_year", "last_year"])
    return table.astype(
        {
            "node": pd.CategoricalDtype(list(study.scenario.nodes)),
            "group": pd.CategoricalDtype(list(study.groups)),
            "first_year": np.int32,
            "last_year": np.int32,
        }
    )


def verdict(study: Study, outcome: Outcome) -> list[str]:
    """Return the paragraphs of the summary."""
    if any(row.failed for row in outcome.rows):
        failed = [row.check for row in outcome.all_rows if row.failed]
        each_once = dict.fromkeys(failed)
        return [f"Do not rely on this IPM as it stands. It failed: {', '.join(each_once)}."]
    if outcome.theirs is None:
        return _on_our_ipm(study, outcome, subject="The IPM", verb="can be trusted")
    on_ours = _on_our_ipm(study, outcome, subject="Our own IPM", verb="holds")
    return [_on_their_counts(outcome.theirs), *on_ours]


def _on_their_counts(theirs: Finding) -> str:
    if theirs.row.passed is None:
        return "The other program's counts could not be tested."
    if not theirs.row.passed:
        return "The other program's counts do not match this scenario."
    if theirs.unjudged:
        return f"The other program's counts are only partly tested. {theirs.unjudged}"
    return f"The other program's counts match {theirs.scope}."


def _on_our_ipm(study: Study, outcome: Outcome, *, subject: str, verb: str) -> list[str]:
    """Say how far our own IPM was tested, given that none of its rows failed."""
    covered = outcome.covered
    tally = _tally(outcome.rows)
    mean_passed = any(row.check == "mean" and row.passed for row in outcome.rows)
    if not mean_passed:
        headline = f"{subject} is only partly tested: its mean could not be tested at all; {tally}."
    elif covered.all():
        headline = (
            f"{subject} {verb} as the mean of a large population, with numerical error under "
            f"{percent(study.tolerance)}: {tally}."
        )
    else:
        untested = f"{(~covered).sum():,} of its {covered.size:,} counts"
        headline = f"{subject} is only partly tested: {tally}, but {untested} went untested."

    paragraphs = [headline]
    if not covered.all():
        paragraphs.append(_untested(study, covered))
    for row in outcome.rows:
        if FINDING in row.message:
            _, _, finding = row.message.partition(FINDING)
            paragraphs.append(f"Also,{finding}")
    return paragraphs


def _tally(rows: list[Row]) -> str:
    passed = [row for row in rows if row.passed]
    skipped = [row for row in rows if row.passed is None]
    tally = f"{plural(len(passed), 'check')} passed"
    if skipped:
        tally += f", and {len(skipped)} did not apply"
    return tally


def _untested(study: Study, covered: Mask) -> str:
    clauses = _untested_clauses(study, covered)
    text = f"Untested: {'; '.join(clauses[:_MOST_CLAUSES])}."
    if len(clauses) > _MOST_CLAUSES:
        text += f" The table check_untested has these, and {len(clauses) - _MOST_CLAUSES:,} more."
    return (
        f"{text} There the fish are too few, too many or too unsteady to show the mean of a large "
        "population. More --effort can reach further."
    )


def _untested_clauses(study: Study, covered: Mask) -> list[str]:
    """Nodes share a clause where their groups and years are the same."""
    nodes_of = defaultdict(list)
    for n, node in enumerate(study.scenario.nodes):
        groups_of = defaultdict(list)
        for g, group in enumerate(study.groups):
            years = np.flatnonzero(~covered[:, n, g])
            if len(years) > 0:
                groups_of[spans(years)].append(group)
        for when, groups in groups_of.items():
            nodes_of[listed(groups), when].append(f'"{node}"')

    clauses = []
    for (who, when), nodes in nodes_of.items():
        noun = "node" if len(nodes) == 1 else "nodes"
        clauses.append(f"{who} in {noun} {listed(nodes)}, {when}")
    return clauses
