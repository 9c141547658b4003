"""Comparing variants in words, without making a winner of a tie or of sampling error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ibmcarp.questions.intervals import ROUNDING, Estimate, t95
from ibmcarp.questions.measures import SHARES, Outcome, outlasting_words
from ibmcarp.words import listed, number, percent, plural, to_within
from ipmref.scenario import Array

_MOST_NAMES = 5


class Entrant(NamedTuple):
    name: str
    found: Estimate  # with an interval that holds for all the variants at once
    values: Array  # by replicate
    censored: float
    exact: bool

    @classmethod
    def of(cls, name: str, outcome: Outcome, measure: str, variants: int) -> "Entrant":
        found = outcome.estimate(measure, variants)
        return cls(name, found, outcome.values(measure), outcome.censored(measure), outcome.exact)


def comparison(entrants: list[Entrant], measure: str, what: str) -> str:
    """Return one sentence. A time that outlasts the run is given as a bound, and is not ranked."""
    ranked = [e for e in entrants if not e.censored and not np.isnan(e.found.estimate)]
    outlasting = [e for e in entrants if e.censored]
    unknown = [e.name for e in entrants if not e.censored and np.isnan(e.found.estimate)]
    clauses = []
    if ranked:
        clauses.append(_range(ranked, measure in SHARES, is_all=len(ranked) == len(entrants)))
    by_bound: dict[str, list[str]] = {}
    for entrant in outlasting:
        bound = outlasting_words(entrant.found, entrant.censored)
        by_bound.setdefault(bound, []).append(entrant.name)
    bounds = [f"is {bound}, with {_names(names)}" for bound, names in by_bound.items()]
    if len(bounds) > _MOST_NAMES:
        names = _names([entrant.name for entrant in outlasting])
        bounds = [f"has only a lower bound with {names}, since it outlasts the run"]
    clauses += bounds
    if unknown:
        clauses.append(f"needs more replicates with {_names(unknown)}")
    return f"Over {plural(len(entrants), 'variant')}, {what} {'; it '.join(clauses)}."


def _names(names: list[str]) -> str:
    """A name can have commas of its own."""
    is_compound = len(names) > 1 and any(", " in name for name in names)
    return listed([f"({name})" if is_compound else name for name in names], _MOST_NAMES)


def _range(ranked: list[Entrant], is_share: bool, *, is_all: bool) -> str:
    least = min(ranked, key=lambda entrant: entrant.found.estimate)
    most = max(ranked, key=lambda entrant: entrant.found.estimate)
    pairs = max(len(ranked) * (len(ranked) - 1) // 2, 1)
    show: Callable[[float], str] = percent if is_share else number
    if _tie(least, most):
        whose = "" if is_all else f" with {_names([entrant.name for entrant in ranked])}"
        whose += " in all" if is_all and len(ranked) > 1 else ""
        return f"is {least.found.words(show)}{whose}"
    if not is_share and number(least.found.estimate) == number(most.found.estimate):
        show = to_within((most.found.estimate - least.found.estimate) / 2)
    if not _differ(least, most, pairs, is_share):
        ends = f"{least.found.words(show)} to {most.found.words(show)}"
        whose = "" if is_all else f" among {_names([entrant.name for entrant in ranked])}"
        return f"differs{whose} by no more than sampling error, from {ends}"

    def end(extreme: Entrant) -> str:
        tied = [entrant.name for entrant in ranked if _tie(entrant, extreme)]
        near = [
            entrant.name
            for entrant in ranked
            if not _tie(entrant, extreme) and not _differ(entrant, extreme, pairs, is_share)
        ]
        text = f"{extreme.found.words(show)} with {_names(tied)}"
        text += " (a tie)" if len(tied) > 1 else ""
        return text + (f", which these replicates cannot tell from {_names(near)}," if near else "")

    return f"runs from {end(least)} to {end(most)}".removesuffix(",")


def _tie(one: Entrant, other: Entrant) -> bool:
    return bool(np.isclose(one.found.estimate, other.found.estimate, rtol=ROUNDING, atol=0))


def _differ(one: Entrant, other: Entrant, pairs: int, is_share: bool) -> bool:
    """Test the paired differences, at 5% over all the pairs: by their signs, or by Student's t."""
    if one.exact and other.exact:
        return True
    gaps = one.values - other.values
    if is_share:
        rarer = min((gaps > 0).sum(), (gaps < 0).sum())
        return bool(special.bdtr(rarer, np.count_nonzero(gaps), 0.5) < 0.025 / pairs)
    if len(gaps) < 2:
        return False
    return bool(abs(gaps.mean()) > t95(len(gaps), pairs) * gaps.std(ddof=1) / len(gaps) ** 0.5)
