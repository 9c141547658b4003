"""`mean`: the individuals' counts in the limit of a large system, against the IPM."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ibmcarp.checking.comparison import compare
from ibmcarp.checking.extrapolation import TOO_FEW, Extrapolation
from ibmcarp.checking.findings import Row, judged, not_applicable
from ibmcarp.checking.screen import Gap, screen
from ibmcarp.checking.statistics import TINY, Mask, smallest_seen, standard_error
from ibmcarp.checking.study import Study
from ibmcarp.store.tables import grid
from ibmcarp.words import percent, plural, to_within

_NO_FISH = 1e-6


class MeanCheck(NamedTuple):
    row: Row
    # [census, node, group], over all the years asked for: where the two engines were compared
    covered: Mask


def mean(study: Study, extrapolations: list[Extrapolation]) -> MeanCheck:
    """Test the counts of the last extrapolation closely, and screen the rest for gross gaps."""
    best = extrapolations[-1]
    study.tables["check_means"] = _means_table(study, best)
    covered = _covered(study, extrapolations)
    row = _test_closely(study, best, covered)
    if row.failed:
        return MeanCheck(row, covered)
    for extrapolation in extrapolations:
        screening = screen(study, extrapolation)
        if screening.statistic > screening.limit:
            message = _parting(study, screening.gap)
            failure = Row("mean", False, screening.statistic, screening.limit, message)
            return MeanCheck(failure, covered)
    return MeanCheck(row, covered)


def _covered(study: Study, extrapolations: list[Extrapolation]) -> Mask:
    """Besides the tested counts, the engines can agree exactly: at the start, and on no fish."""
    best = extrapolations[-1]
    covered = study.no_counts()
    covered[: best.years + 1] = best.testable
    for extrapolation in extrapolations:
        large = extrapolation.large
        both_empty = (extrapolation.expected < _NO_FISH) & ~large.counts.any(axis=0)
        covered[: extrapolation.years + 1] |= both_empty
        same_start = np.isclose(large.counts[:, 0], large.expected[0]).all(axis=0)
        covered[0] |= same_start
    return covered


def _means_table(study: Study, extrapolation: Extrapolation) -> pd.DataFrame:
    censuses = range(extrapolation.years + 1)
    individuals = extrapolation.expected + extrapolation.errors.mean(axis=0)
    columns = grid(year=censuses, node=study.scenario.nodes, group=study.groups)
    columns["ipm"] = extrapolation.expected.ravel()
    columns["individuals"] = individuals.ravel()
    columns["standard_error"] = standard_error(extrapolation.errors).ravel()
    columns["tested"] = extrapolation.testable.ravel()
    return pd.DataFrame(columns)


def _test_closely(study: Study, extrapolation: Extrapolation, covered: Mask) -> Row:
    """Test each count that can be, and their sums over the years, as `compare` does.

    For each count,

        t = max(|mean of (individuals - IPM)| - (doubt + unseen), 0) / standard error.
    """
    tested = extrapolation.testable
    if not tested[1:].any():
        return not_applicable("mean", TOO_FEW)
    errors = extrapolation.errors
    allowance = extrapolation.doubt + extrapolation.unseen
    comparison = compare(errors, allowance, tested, extrapolation.size)

    error = standard_error(errors)
    relative_error = error / extrapolation.size.clip(TINY)
    precision = np.median(relative_error[tested])
    smallest = smallest_seen(comparison.limit, error, allowance) / extrapolation.size.clip(TINY)
    passing = (
        f"At {extrapolation.large.scale:.3g} times the scenario's size, the individuals' mean "
        f"matches the IPM in {plural(tested.sum(), 'count')} by year, node and group, with a "
        f"typical standard error of {100 * precision:.2g}%. It could have seen an error of "
        f"{percent(np.median(smallest[tested]))} in a typical one."
    )
    untested = int((~covered).sum())
    if untested:
        passing += f" It leaves {plural(untested, 'other')} to `windows`."

    year, node, group = comparison.first_parting()
    ipm = extrapolation.expected[year, node, group]
    individuals = ipm + errors.mean(axis=0)[year, node, group]
    gap = Gap(year, node, group, individuals, ipm, error[year, node, group])
    failing = _parting(study, gap)
    return judged("mean", comparison.statistic, comparison.limit, passing=passing, failing=failing)


def _parting(study: Study, gap: Gap) -> str:
    difference = gap.individuals - gap.ipm
    show = to_within(abs(difference) / 10)
    cell = study.cell(gap.node, gap.group)
    return (
        f"The individuals' mean parts from the IPM. In year {study.dated(gap.year)}, for {cell}, "
        f"they give {show(gap.individuals)} fish and the IPM {show(gap.ipm)}, a gap of "
        f"{difference:+.3g} with a standard error of {gap.standard_error:.2g}."
    )
