"""`against`: every row of another program's counts, beside the converged IPM and the individuals.

`evidence` has the statistics. This puts them into words.
"""

from typing import NamedTuple

import numpy as np

from ibmcarp.checking.claim import Claim
from ibmcarp.checking.evidence import Evidence
from ibmcarp.checking.extrapolation import Extrapolation
from ibmcarp.checking.findings import Row, not_applicable
from ibmcarp.checking.statistics import Mask, index_of_largest
from ibmcarp.checking.study import Study
from ibmcarp.words import percent, plural, spans, to_within


class Finding(NamedTuple):
    row: Row
    unjudged: str = ""  # a sentence on any rows that could not be held to the tolerance
    scope: str = ""  # what a pass amounts to


def against(
    study: Study, extrapolation: Extrapolation | None, claim: Claim, *, ipm_is_sound: bool
) -> Finding:
    """Judge a claim by our IPM, and by the individuals if there is an extrapolation of them."""
    evidence = Evidence(study, extrapolation, claim, ipm_is_sound=ipm_is_sound)
    if not evidence.given.any():
        return Finding(not_applicable("against", "it has no year that the IPM can reach."))
    statistic = evidence.statistic
    passed = bool(statistic <= 1)
    unjudged = _unjudged(evidence)
    if passed:
        message = _agreement(evidence, unjudged)
    else:
        message = _parting(evidence)
    row = Row("against", passed, statistic, 1.0, message)
    return Finding(row, unjudged, _scope(evidence))


def _years_with(study: Study, rows: Mask) -> list[int]:
    """Return the years that have any of rows[census, node, group]."""
    return [study.dated(year) for year in np.flatnonzero(rows.any(axis=(1, 2)))]


def _unjudged(evidence: Evidence) -> str:
    """Say which rows could not be held to the tolerance, and why."""
    not_held = evidence.not_held()
    if not not_held.any():
        return ""
    censuses = evidence.study.years + 1
    within_reach = not_held[:censuses]
    beyond_reach = not_held[censuses:]
    reasons = []
    if (within_reach & evidence.chaotic).any():
        reasons.append("the IPM is chaotic")
    if (within_reach & evidence.by_ipm & ~evidence.chaotic).any():
        reasons.append("the mesh leaves them in doubt")
    if (within_reach & ~evidence.by_ipm).any():
        reasons.append("ipmref itself failed")
    if beyond_reach.any():
        reasons.append("the IPM outgrows all reason")
    rows = plural(not_held.sum(), "row")
    years = spans(_years_with(evidence.study, not_held))
    return (
        f"{rows} of {evidence.claim.name}, in {years}, could not be held to the tolerance, "
        f"since {' and '.join(reasons)}."
    )


def _agreement(evidence: Evidence, unjudged: str) -> str:
    study = evidence.study
    rows = int(evidence.claim.given.sum())
    resolved = 0
    if evidence.individuals is not None:
        resolved = int(evidence.individuals.resolved.sum())
    if unjudged:
        where = "wherever it could be judged"
    else:
        where = f"in all {plural(rows, 'row')}"
    years = spans(_years_with(evidence.study, evidence.given))
    besides = " and the digits given"
    if evidence.claim.classes is not None:
        besides = ", the digits given and what a mesh allows"
    text = (
        f"{evidence.claim.name} matches to within {percent(study.tolerance)}{besides}, "
        f"{where} ({years}). The individuals resolve that in {resolved:,}"
    )
    if resolved < rows:
        text += f", and the converged ipmref ({study.ipm.fine_points} points) judged the rest"
    text += "."
    hidden = evidence.hidden_by_rounding()
    if hidden:
        text += f" Its rounding could hide an error of up to {percent(hidden)}."
    text += f" It could have seen an error of {percent(evidence.smallest_seen())} in a typical row."
    return f"{text} {unjudged}".strip()


def _scope(evidence: Evidence) -> str:
    """Say how closely, and in which years, a pass holds."""
    study = evidence.study
    hidden = evidence.hidden_by_rounding()
    if hidden:
        text = f"to the digits given, which could hide an error of up to {percent(hidden)}"
    else:
        text = f"to within {percent(study.tolerance)}"
    if evidence.claim.classes is not None:
        typical = percent(evidence.smallest_seen())
        text += f" and what a mesh allows, which comes to {typical} in the class of a typical fish"
    years = _years_with(evidence.study, evidence.given)
    if len(years) <= study.asked_years:
        text += f"; it gives {spans(years)} alone, of {study.dated(0)} to {study.dated(study.asked_years)}"
    return text


def _parting(evidence: Evidence) -> str:
    """Say from which judges the other program parts, where it first does, and where most."""
    study = evidence.study
    judges = []
    wrong_by_ipm = evidence.gaps > 1
    wrong = wrong_by_ipm.copy()
    if evidence.individuals is not None:
        comparison = evidence.individuals.comparison
        if comparison.statistic > comparison.limit:
            judges.append("the individuals")
            wrong[: evidence.individuals.censuses] |= comparison.scores > comparison.limit
            # If only a sum over the years fails, the worst count stands for it.
            wrong[comparison.first_parting()] = True
    if wrong_by_ipm.any():
        judges.append(f"the converged ipmref ({study.ipm.fine_points} points)")

    gaps = np.where(wrong, np.abs(evidence.theirs - evidence.truth), -1)
    first_year = int(wrong.any(axis=(1, 2)).argmax())
    first = (first_year, *index_of_largest(gaps[first_year]))
    widest = index_of_largest(gaps)
    rows = plural(evidence.given.sum(), "row")
    text = (
        f"{evidence.claim.name} parts from {' and from '.join(judges)} by more than "
        f"{percent(study.tolerance)} in {wrong.sum():,} of {rows}, "
        f"first in {_describe(evidence, first)}."
    )
    if widest != first:
        text += f" The widest gap is in {_describe(evidence, widest)}."
    return text


def _describe(evidence: Evidence, place: tuple[int, ...]) -> str:
    """Name a year, node and group, with its count in each program."""
    year, node, group = place
    who = evidence.claim.who(evidence.study, node, group)
    theirs = evidence.theirs[place]
    truth = evidence.truth[place]
    show = to_within(abs(theirs - truth) / 10)
    text = (
        f"year {evidence.study.dated(year)}, {who}: it has {show(theirs)}, and ipmref {show(truth)}"
    )
    individuals = evidence.individuals
    if individuals is not None and year < individuals.censuses and individuals.tested[place]:
        text += f" (the individuals {show(individuals.mean[place])})"
    return text
