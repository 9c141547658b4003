"""The decision table of `sweep`: each strategy against a baseline, and against all the others.

Differences are paired by replicate. A strategy is beaten if another is shown to be better on cost or
on the outcome, and is shown to be better, or is the same in every replicate, on the other.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ibmcarp.errors import InputError
from ibmcarp.questions.intervals import (
    ROUNDING,
    Estimate,
    Mask,
    exactly,
    paired_shares,
    signed_mean_of,
)
from ibmcarp.questions.measures import TIMES
from ibmcarp.questions.ranking import Measured, listed_variants
from ibmcarp.words import CHANCES
from ipmref.scenario import Array, suggest

MOST_CONTENDERS = 2_000  # Each is compared with every other.
_MOST_NAMES = 8
_SIDES = ("higher", "lower")
# The aim is taken to be rid of the fish. For any other measure, less is better.
_BETTER_IF_HIGHER = ("risk", "catch", "catch_biomass", "recovery_time", "persistence")

ByMeasure = Mapping[str, Sequence[Measured]]  # for each measure, every variant on one engine


class Aim(NamedTuple):
    """The outcome that is set against cost."""

    measure: str
    better: str  # "higher" or "lower"


def checked_baseline(baseline: str | None, names: Mapping[str, str]) -> str:
    """`names` has each variant in words, which will do too."""
    if baseline is None:
        return next(iter(names))
    by_either = {in_words: name for name, in_words in names.items()} | {
        name: name for name in names
    }
    if baseline not in by_either:
        raise InputError(
            f'baseline is "{baseline}", which is no variant. {suggest(baseline, names)}'
        )
    return by_either[baseline]


def checked_aim(measures: Sequence[str], better: str | None) -> Aim | None:
    """The outcome is the first measure other than cost."""
    outcomes = [measure for measure in measures if measure != "cost"]
    if "cost" not in measures or not outcomes:
        if better is not None:
            raise InputError(
                'better is for setting an outcome against "cost". Measure both, or leave it out.'
            )
        return None
    if better is None:
        better = "higher" if outcomes[0] in _BETTER_IF_HIGHER else "lower"
    if better not in _SIDES:
        raise InputError(f'better is "{better}". {suggest(better, _SIDES)}')
    return Aim(outcomes[0], better)


class _Values(NamedTuple):
    """One measure of every variant."""

    measure: str
    values: Array  # [replicate, variant]. An exact value stands in every row.
    least: Array  # that they can be
    most: Array
    is_exact: Mask

    @classmethod
    def of(cls, measure: str, variants: Sequence[Measured]) -> "_Values":
        return cls(
            measure,
            values=_side_by_side([variant.values for variant in variants]),
            least=_side_by_side([variant.least for variant in variants]),
            most=_side_by_side([variant.most for variant in variants]),
            is_exact=np.array([variant.exact for variant in variants]),
        )

    def same_as(self, own: int) -> Mask:
        """Say which variants are known to equal one in every replicate."""
        at_least = _less(self.least, self.most[:, [own]])
        at_most = _less(self.most, self.least[:, [own]])
        return ((at_least == 0) & (at_most == 0)).all(axis=0)

    def against(self, own: int, compared: int) -> Estimate:
        """Return each variant's mean less that of one."""
        mean, lower, upper = self._mean(_less(self.values, self.values[:, [own]]), compared)
        if (self.least < self.most).any():
            lower = self._mean(_less(self.least, self.most[:, [own]]), compared).lower
            upper = self._mean(_less(self.most, self.least[:, [own]]), compared).upper
        has_no_interval = (self.is_exact & self.is_exact[own]) | np.isnan(mean)
        has_no_interval[own] = True
        return Estimate(*np.where(has_no_interval, exactly(mean), Estimate(mean, lower, upper)))

    def _mean(self, differences: Array, compared: int) -> Estimate:
        if self.measure in CHANCES:
            return paired_shares(differences, compared)
        return signed_mean_of(differences, compared=compared)


def _side_by_side(columns: Sequence[Array]) -> Array:
    return np.column_stack(np.broadcast_arrays(*columns))


def _less(values: Array, others: Array) -> Array:
    """Return the differences, without what rounding leaves."""
    is_same = np.isclose(values, others, rtol=ROUNDING, atol=0)
    return np.where(is_same, 0, values - others)


def decision_table(by_measure: ByMeasure, baseline: str, aim: Aim | None) -> pd.DataFrame:
    names = [variant.name for variant in next(iter(by_measure.values()))]
    position = names.index(baseline)
    columns: dict[str, object] = {"variant": names, "baseline": np.arange(len(names)) == position}
    for measure, variants in by_measure.items():
        alone = np.array([variant.alone for variant in variants], np.float64)
        columns |= _columns(measure, Estimate(*alone.T))
        if measure in TIMES:
            columns[f"{measure}_censored"] = [variant.censored for variant in variants]
        difference = _Values.of(measure, variants).against(position, max(len(names) - 1, 1))
        difference = Estimate(*np.where(_comparable(variants, position), difference, np.nan))
        columns |= _columns(f"{measure}_difference", difference)
        columns[f"{measure}_versus"] = _verdicts(difference, position)
    if aim and len(names) <= MOST_CONTENDERS:
        columns["unbeaten"] = _unbeaten(by_measure, aim)
    return pd.DataFrame(columns)


def _columns(name: str, estimate: Estimate) -> dict[str, Array]:
    return {
        name: estimate.estimate,
        f"{name}_lower": estimate.lower,
        f"{name}_upper": estimate.upper,
    }


def _comparable(variants: Sequence[Measured], own: int) -> Mask:
    """A time that the run cuts short compares only with one that is cut at the same year, if either ends."""
    one = variants[own]
    is_comparable = []
    for other in variants:
        neither_is_cut = not (other.censored or one.censored)
        neither_ends = other.censored == one.censored == 1
        is_comparable.append(neither_is_cut or (other.longest == one.longest and not neither_ends))
    return np.array(is_comparable)


def _verdicts(difference: Estimate, baseline: int) -> pd.Categorical:
    verdicts = np.full(len(difference.estimate), "tie", object)
    verdicts[difference.lower > 0] = "higher"
    verdicts[difference.upper < 0] = "lower"
    verdicts[np.isnan(difference.estimate)] = None
    verdicts[baseline] = None
    return pd.Categorical(verdicts, ["lower", "tie", "higher"])


def _unbeaten(by_measure: ByMeasure, aim: Aim) -> Mask:
    costs = _Values.of("cost", by_measure["cost"])
    outcomes = _Values.of(aim.measure, by_measure[aim.measure])
    count = len(costs.is_exact)
    pairs = max(count * (count - 1) // 2, 1)
    is_unbeaten = np.ones(count, np.bool_)
    for own in range(count):
        is_cheaper = costs.against(own, pairs).upper < 0
        costs_the_same = costs.same_as(own)
        gain = outcomes.against(own, pairs)
        does_better = gain.lower > 0 if aim.better == "higher" else gain.upper < 0
        is_known = not by_measure[aim.measure][own].censored
        does_the_same = is_known & outcomes.same_as(own)

        beats = (is_cheaper & (does_better | does_the_same)) | (does_better & costs_the_same)
        is_unbeaten[own] = not (beats & _comparable(by_measure[aim.measure], own)).any()
    return is_unbeaten


def unbeaten_words(table: pd.DataFrame, aim: Aim, outcome: str) -> str:
    """`table` is of one engine, and `outcome` is the aim's measure in words."""
    if "unbeaten" not in table:
        return f"The unbeaten variants are sought only among {MOST_CONTENDERS:,} or fewer."
    unbeaten = table[table["unbeaten"]].sort_values("cost", kind="stable")
    names = [str(name) for name in unbeaten["variant"]]
    both = f"both cost and {outcome} (taking {aim.better} as better)"
    if len(names) == len(table):
        return f"No variant is shown to beat another on {both}."
    order = ", from the cheapest" if len(names) > 1 else ""
    return f"On {both}, no other variant is shown to beat {listed_variants(names, _MOST_NAMES)}{order}."
