"""`mean` and `lengths`: the individuals in the limit of a large system, against the IPM."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ibmcarp.analysis.check.findings import ALPHA, Row, judged, not_applicable
from ibmcarp.analysis.check.limit import REPLICATES, Limit, shares
from ibmcarp.analysis.check.statistics import t_beyond, t_limit
from ibmcarp.analysis.check.study import DRAWN, Study
from ibmcarp.runs.tables import grid
from ibmcarp.words import number
from ipmref.model.base import Array
from ipmref.model.controls import Release
from ipmref.model.forms import Sample
from ipmref.model.schedule import Schedule
from ipmref.rates import growth_sd

TOO_FEW = "no count is both large and steady enough at a scale that can be run. Raise --effort."


class Comparison(NamedTuple):
    scores: Array  # of each tested count, and 0 elsewhere
    statistic: float
    limit: float


def compare(errors: Array, allowance: Array, tested: NDArray[np.bool_], size: Array) -> Comparison:
    """Test each count, and their sums over the years, in which a small steady error adds up.

    The arrays are [census, series...], after errors' first axis for the replicate.
    """
    scores = np.where(tested, t_beyond(errors, allowance), 0)
    weight = tested / np.sqrt(size.clip(1e-100))
    by_series = (errors * weight).sum(axis=1).reshape(len(errors), -1)
    allowed = (allowance * weight).sum(axis=0).ravel()
    pooled = t_beyond(np.c_[by_series, by_series.sum(axis=1)], np.r_[allowed, allowed.sum()])
    limit = t_limit(ALPHA, int(tested.sum() + tested.any(axis=0).sum() + 1), len(errors))
    return Comparison(scores, max(scores.max(), pooled.max()), limit)


def first_parting(comparison: Comparison) -> tuple[int, ...]:
    """Return the worst count in the first census that fails, or else the worst of all."""
    scores = comparison.scores
    failing = (scores > comparison.limit).reshape(len(scores), -1).any(axis=1)
    if failing.any():
        census = int(failing.argmax())
        return census, *map(int, np.unravel_index(scores[census].argmax(), scores.shape[1:]))
    return tuple(map(int, np.unravel_index(scores.argmax(), scores.shape)))


def coverage(study: Study, tested: NDArray[np.bool_]) -> str:
    years = int(np.flatnonzero(tested.reshape(len(tested), -1).any(axis=1))[-1])
    rest = (
        "" if years == study.asked_years else " Later, there are too few fish, too many, or chaos."
    )
    return f"{tested.sum():,} counts over {study.horizon(years)} were tested.{rest}"


def mean(study: Study, limit: Limit) -> Row:
    tested = limit.tested(limit.doubt)
    errors, error = limit.errors.mean(axis=0), limit.errors.std(axis=0, ddof=1) / REPLICATES**0.5
    cells = grid(year=range(len(tested)), node=study.scenario.nodes, group=study.groups)
    values = {
        "ipm": limit.expected,
        "individuals": limit.expected + errors,
        "standard_error": error,
    }
    study.tables["check_means"] = pd.DataFrame(
        cells | {name: column.ravel() for name, column in (values | {"tested": tested}).items()}
    )
    if not tested[1:].any():
        return not_applicable("mean", TOO_FEW)
    comparison = compare(limit.errors, limit.doubt + limit.unseen, tested, limit.size)
    year, *cell = worst = first_parting(comparison)
    precision = np.median((error / limit.size.clip(1e-100))[tested])
    return judged(
        "mean",
        comparison.statistic,
        comparison.limit,
        passing=f"At {limit.scale:.3g} times the scenario's size, the individuals' mean matches the "
        f"IPM, with a typical standard error of {100 * precision:.2g}%. {coverage(study, tested)}",
        failing=f"The individuals' mean parts from the IPM. In year {year}, for {study.cell(*cell)}, "
        f"they give {number(limit.expected[worst] + errors[worst])} fish and the IPM "
        f"{number(limit.expected[worst])}, a gap of {errors[worst]:+.3g} with a standard error of "
        f"{error[worst]:.2g}. {coverage(study, tested)}",
    )


def lengths(study: Study, limit: Limit) -> Row:
    years, schedule = limit.measured, Schedule(study.scenario)
    lives = (life for year in schedule.epochs for life in schedule.in_year(year).lives("grow"))
    if any(life.growth != "none" and growth_sd(life) == 0 for life in lives):
        return not_applicable(
            "lengths", "growth has no spread, so lengths fall between the mesh points."
        )
    expected, rough = (
        shares(mesh.shorter[DRAWN, years], mesh.counts[DRAWN, years])
        for mesh in (study.fine, study.half_fine)
    )
    seen = expected + limit.share_errors.mean(axis=0)
    tested = limit.tested(limit.doubt)[years, ..., None] & (
        limit.enough(expected) | limit.enough(seen)
    )
    releases = [r for season in study.scenario.season for r in schedule.releases(season.name)]
    for stocking in [*schedule.initial(), *releases]:
        if isinstance(stocking.length, Sample):  # Exact lengths can fall on either side of a cell.
            fresh = [
                year > 0 and stocking.acts_in(year - 1)
                if isinstance(stocking, Release)
                else year == 0
                for year in years
            ]
            tested[fresh, :, study.groups.index(stocking.group)] = False
    if not tested[1:].any():
        return not_applicable("lengths", TOO_FEW)
    stray = ((limit.sparse_doubt + limit.unseen) / limit.size.clip(1e-100))[years, ..., None]
    allowance = np.abs(expected - rough).max(axis=-1, keepdims=True) + stray
    scores = np.where(tested, t_beyond(limit.share_errors, allowance), 0)
    comparison = Comparison(scores, scores.max(), t_limit(ALPHA, int(tested.sum()), REPLICATES))
    census, node, group, edge = worst = first_parting(comparison)
    last = years[np.flatnonzero(tested.any(axis=(1, 2, 3)))[-1]]
    return judged(
        "lengths",
        comparison.statistic,
        comparison.limit,
        passing=f"Length distributions match at {tested.any(axis=(1, 2, 3)).sum()} censuses up to year "
        f"{last}. The largest gap in a cumulative share is {np.abs(seen - expected)[tested].max():.2g}.",
        failing=f"Length distributions differ. In year {years[census]}, {seen[worst]:.2%} of "
        f"{study.cell(node, group)} are shorter than {study.edges[edge]:g} "
        f"{study.scenario.length.unit}, and {expected[worst]:.2%} in the IPM.",
    )
