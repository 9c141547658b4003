"""The verdict of `check`, which claims only what was tested."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from ibmcarp.checking.against import Finding
from ibmcarp.checking.findings import Row
from ibmcarp.checking.study import Study
from ibmcarp.words import listed, percent, plural, spans, stretches

_MOST_CLAUSES = 40


def untested_table(study: Study) -> pd.DataFrame:
    """Return each span of censuses in which a node and group's mean went untested."""
    rows = [
        (node, group, first, last)
        for n, node in enumerate(study.scenario.nodes)
        for g, group in enumerate(study.groups)
        for first, last in stretches(np.flatnonzero(~study.covered[:, n, g]))
    ]
    kinds: dict[str, Any] = {
        "node": pd.CategoricalDtype(list(study.scenario.nodes)),
        "group": pd.CategoricalDtype(list(study.groups)),
        "first_year": np.int32,
        "last_year": np.int32,
    }
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)


def verdict(study: Study, rows: list[Row], theirs: Finding | None) -> list[str]:
    """`theirs` is about another program's counts, and is not among the rows."""
    failed = list(dict.fromkeys(row.check for row in rows if row.passed is False))
    if failed:
        if theirs and theirs.row.passed is False:
            failed.append("against")
        return [f"Do not rely on this IPM as it stands. It failed: {', '.join(failed)}."]
    if not theirs:
        return _on_our_ipm(study, rows, "The IPM", "can be trusted")
    if theirs.row.passed is None:
        headline = "The other program's counts could not be tested."
    elif not theirs.row.passed:
        headline = "The other program's counts do not match this scenario."
    elif theirs.unjudged:
        headline = f"The other program's counts are only partly tested. {theirs.unjudged}"
    else:
        headline = f"The other program's counts match {theirs.scope}."
    return [headline, *_on_our_ipm(study, rows, "Our own IPM", "holds")]


def _on_our_ipm(study: Study, rows: list[Row], subject: str, claim: str) -> list[str]:
    tally = f"{plural(sum(bool(row.passed) for row in rows), 'check')} passed"
    if skipped := sum(row.passed is None for row in rows):
        tally += f", and {skipped} did not apply"
    findings = [
        f"Also,{row.message.partition('Finding:')[2]}" for row in rows if "Finding:" in row.message
    ]
    mean_passed = any(row.check == "mean" and row.passed for row in rows)
    if mean_passed and study.covered.all():
        scope = f"as the mean of a large population, with numerical error under {percent(study.tolerance)}"
        return [f"{subject} {claim} {scope}: {tally}.", *findings]
    if not mean_passed:
        headline = f"{subject} is only partly tested: its mean could not be tested at all; {tally}."
    else:
        untested = f"{(~study.covered).sum():,} of its {study.covered.size:,} counts"
        headline = f"{subject} is only partly tested: {tally}, but {untested} went untested."
    if study.covered.all():
        return [headline, *findings]
    return [headline, _untested(study), *findings]


def _untested(study: Study) -> str:
    """Nodes share a clause where their groups and years are the same."""
    nodes_of = defaultdict(list)
    for n, node in enumerate(study.scenario.nodes):
        groups_of = defaultdict(list)
        for g, group in enumerate(study.groups):
            if len(years := np.flatnonzero(~study.covered[:, n, g])):
                groups_of[spans(years)].append(group)
        for when, groups in groups_of.items():
            nodes_of[listed(groups), when].append(f'"{node}"')
    clauses = [
        f"{groups} in {'node' if len(nodes) == 1 else 'nodes'} {listed(nodes)}, {when}"
        for (groups, when), nodes in nodes_of.items()
    ]
    text = f"Untested: {'; '.join(clauses[:_MOST_CLAUSES])}."
    if len(clauses) > _MOST_CLAUSES:
        text += f" The table check_untested has these, and {len(clauses) - _MOST_CLAUSES:,} more."
    return (
        f"{text} There the fish are too few, too many or too unsteady to show the mean of a large "
        "population. More --effort can reach further."
    )
