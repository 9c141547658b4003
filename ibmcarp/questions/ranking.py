"""Comparing variants in words, without making a winner of a tie or of sampling error."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ibmcarp.questions.intervals import ROUNDING, TAIL, Estimate, Formatter, exactly, t95
from ibmcarp.questions.measures import Outcome, outlasting_words
from ibmcarp.words import AMOUNTS, CHANCES, NEGLIGIBLE, formatter_of, listed, plural, to_within
from ipmref.scenario import Array

_MOST_NAMES = 5


class Measured(NamedTuple):
    """One measure of one variant."""

    name: str  # of the variant
    mean: Estimate  # with an interval that holds for all the variants at once
    alone: Estimate  # with one that holds for this variant alone
    values: Array  # by replicate
    least: Array  # that they can be, where the replicates are too few to show a dip
    most: Array
    censored: float  # the share of replicates whose time outlasts the run
    longest: int  # the years that the run leaves for such a time
    exact: bool

    @classmethod
    def of(cls, name: str, outcome: Outcome, measure: str, variants: int) -> "Measured":
        least, most = outcome.bounds(measure)
        return cls(
            name=name,
            mean=outcome.estimate(measure, compared=variants),
            alone=outcome.estimate(measure),
            values=outcome.values(measure),
            least=least,
            most=most,
            censored=outcome.censored(measure),
            longest=outcome.longest(measure),
            exact=outcome.is_exact(measure),
        )


class Comparison(NamedTuple):
    text: str
    quotes_interval: bool


def comparison(variants: list[Measured], measure: str, what: str) -> Comparison:
    """Return one sentence. A time that outlasts the run is given as a bound, and is not ranked."""
    ranked = []
    outlasting = []
    unknown = []
    for variant in variants:
        if variant.censored:
            outlasting.append(variant)
        elif np.isnan(variant.mean.estimate):
            unknown.append(variant)
        elif measure in AMOUNTS and variant.values.max() < NEGLIGIBLE:
            none = 0 * variant.values
            ranked.append(variant._replace(mean=exactly(0.0), values=none, least=none, most=none))
        else:
            ranked.append(variant)

    clauses = []
    quotes_interval = False
    if ranked:
        clause, quotes_interval = _range_clause(ranked, measure, len(variants))
        clauses.append(clause)
    clauses += _bound_clauses(outlasting)
    if unknown:
        clauses.append(f"needs more replicates with {_names(unknown)}")
    sentence = f"Over {plural(len(variants), 'variant')}, {what} {'; it '.join(clauses)}."
    return Comparison(sentence, quotes_interval)


def listed_variants(names: list[str], most: int) -> str:
    """Names that have commas of their own are set apart by brackets."""
    if len(names) > 1 and any(", " in name for name in names):
        names = [f"({name})" for name in names]
    return listed(names, most)


def _names(variants: list[Measured]) -> str:
    return listed_variants([variant.name for variant in variants], _MOST_NAMES)


def _bound_clauses(outlasting: list[Measured]) -> list[str]:
    by_bound: dict[str, list[Measured]] = {}
    for variant in outlasting:
        bound = outlasting_words(variant.mean, variant.censored)
        by_bound.setdefault(bound, []).append(variant)
    if len(by_bound) > _MOST_NAMES:
        return [f"has only a lower bound with {_names(outlasting)}, since it outlasts the run"]
    return [f"is {bound}, with {_names(variants)}" for bound, variants in by_bound.items()]


def _range_clause(ranked: list[Measured], measure: str, variants: int) -> Comparison:
    """Give the lowest and the highest of those that can be ranked, out of so many variants."""
    lowest = min(ranked, key=lambda variant: variant.mean.estimate)
    highest = max(ranked, key=lambda variant: variant.mean.estimate)
    some_are_left_out = len(ranked) < variants
    show = formatter_of(measure)
    if _tie(lowest, highest):
        text = f"is {lowest.mean.words(show)}"
        if some_are_left_out:
            text += f" with {_names(ranked)}"
        elif len(ranked) > 1:
            text += " in all"
        return Comparison(text, lowest.mean.has_interval)

    read_alike = show(lowest.mean.estimate) == show(highest.mean.estimate)
    if read_alike and measure not in CHANCES:
        show = to_within(
            (highest.mean.estimate - lowest.mean.estimate) / 2, of_fish=measure in AMOUNTS
        )
    if _differ(lowest, highest, measure, len(ranked)):
        low_end = _end_words(lowest, ranked, measure, show)
        high_end = _end_words(highest, ranked, measure, show)
        text = f"runs from {low_end} to {high_end}".removesuffix(",")
    else:
        text = "differs"
        if some_are_left_out:
            text += f" among {_names(ranked)}"
        ends = f"{lowest.mean.words(show)} to {highest.mean.words(show)}"
        text += f" by no more than sampling error, from {ends}"
    return Comparison(text, lowest.mean.has_interval or highest.mean.has_interval)


def _end_words(end: Measured, ranked: list[Measured], measure: str, show: Formatter) -> str:
    """Give one end of the range, with the variants that tie with it or cannot be told from it."""
    tied = []
    near = []
    for variant in ranked:
        if _tie(variant, end):
            tied.append(variant)
        elif not _differ(variant, end, measure, len(ranked)):
            near.append(variant)
    text = f"{end.mean.words(show)} with {_names(tied)}"
    if len(tied) > 1:
        text += " (a tie)"
    if near:
        text += f", which these replicates cannot tell from {_names(near)},"
    return text


def _tie(one: Measured, other: Measured) -> bool:
    return bool(np.isclose(one.mean.estimate, other.mean.estimate, rtol=ROUNDING, atol=0))


def _differ(one: Measured, other: Measured, measure: str, variants: int) -> bool:
    """Test the paired differences, at 5% over all the pairs of so many variants."""
    if one.exact and other.exact:
        return True
    pairs = max(variants * (variants - 1) // 2, 1)
    lower, higher = sorted((one, other), key=lambda variant: variant.values.mean())
    differences = higher.least - lower.most
    if differences.mean() <= 0:
        return False
    if measure in CHANCES:
        return _sign_test(differences, pairs)
    return _t_test(differences, pairs)


def _sign_test(differences: Array, pairs: int) -> bool:
    """Of m differences that are not 0, k have the rarer sign.

    They are beyond chance if P(Binomial(m, 1/2) <= k) < 0.025 / pairs.
    """
    rarer = min((differences > 0).sum(), (differences < 0).sum())
    chance = special.bdtr(rarer, np.count_nonzero(differences), 0.5)
    return bool(chance < TAIL / pairs)


def _t_test(differences: Array, pairs: int) -> bool:
    """n differences of standard deviation s are beyond chance if |mean| > t s / sqrt(n)."""
    n = len(differences)
    if n < 2:
        return False
    margin = t95(n, pairs) * differences.std(ddof=1) / n**0.5
    return bool(abs(differences.mean()) > margin)
