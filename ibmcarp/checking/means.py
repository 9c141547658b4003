"""`mean` and `lengths`: the individuals in the limit of a large system, against the IPM."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ibmcarp.checking.findings import ALPHA, Row, judged, not_applicable
from ibmcarp.checking.limit import REPLICATES, Limit, shares
from ibmcarp.checking.screen import widest_gap
from ibmcarp.checking.statistics import t_beyond, t_limit
from ibmcarp.checking.study import DRAWN, Study
from ibmcarp.store.tables import grid
from ibmcarp.words import plural, to_within
from ipmref.internal import growth_sd
from ipmref.resolved import resolve
from ipmref.scenario import Array, Release, Sample, Stocking

_NO_FISH = 1e-6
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


def mean(study: Study, limits: list[Limit]) -> Row:
    limit = limits[-1]
    tested = limit.tested(limit.doubt)
    errors = limit.errors.mean(axis=0)
    error = limit.errors.std(axis=0, ddof=1) / REPLICATES**0.5
    cells = grid(year=range(len(tested)), node=study.scenario.nodes, group=study.groups)
    values = {
        "ipm": limit.expected,
        "individuals": limit.expected + errors,
        "standard_error": error,
    }
    study.tables["check_means"] = pd.DataFrame(
        cells | {name: column.ravel() for name, column in (values | {"tested": tested}).items()}
    )
    _note_coverage(study, limits, tested)
    row = _closely(study, limit, tested) if tested[1:].any() else not_applicable("mean", TOO_FEW)
    if row.passed is False:
        return row
    for run in limits:
        gap = widest_gap(study, run, run.tested(run.doubt))
        if gap.score > gap.limit:
            counts = gap.year, gap.node, gap.group, gap.individuals, gap.ipm, gap.error
            return Row("mean", False, gap.score, gap.limit, _parting(study, *counts))
    return row


def _note_coverage(study: Study, limits: list[Limit], tested: NDArray[np.bool_]) -> None:
    """Besides the tested counts, the engines can agree exactly: at the start, and on no fish."""
    study.covered[: len(tested)] = tested
    for run in limits:
        is_empty = (run.expected < _NO_FISH) & ~run.large_counts.any(axis=0)
        study.covered[: len(is_empty)] |= is_empty
        study.covered[0] |= np.isclose(run.large_counts[:, 0], run.large_expected[0]).all(axis=0)


def _closely(study: Study, limit: Limit, tested: NDArray[np.bool_]) -> Row:
    comparison = compare(limit.errors, limit.doubt + limit.unseen, tested, limit.size)
    worst = first_parting(comparison)
    error = limit.errors.std(axis=0, ddof=1) / REPLICATES**0.5
    precision = np.median((error / limit.size.clip(1e-100))[tested])
    ipm = limit.expected[worst]
    individuals = ipm + limit.errors.mean(axis=0)[worst]
    year, node, group = worst
    untested = int((~study.covered).sum())
    rest = f" {plural(untested, 'other')} could not be tested." if untested else ""
    return judged(
        "mean",
        comparison.statistic,
        comparison.limit,
        passing=f"At {limit.scale:.3g} times the scenario's size, the individuals' mean matches the "
        f"IPM in {plural(tested.sum(), 'count')} by year, node and group, with a typical standard "
        f"error of {100 * precision:.2g}%.{rest}",
        failing=_parting(study, year, node, group, individuals, ipm, error[worst]),
    )


def _parting(
    study: Study, year: int, node: int, group: int, individuals: float, ipm: float, error: float
) -> str:
    show = to_within(abs(individuals - ipm) / 10)
    return (
        f"The individuals' mean parts from the IPM. In year {year}, for {study.cell(node, group)}, "
        f"they give {show(individuals)} fish and the IPM {show(ipm)}, a gap of "
        f"{individuals - ipm:+.3g} with a standard error of {error:.2g}."
    )


def _at_exact_lengths(study: Study, years: list[int]) -> NDArray[np.bool_]:
    """Say for [census, node, group, edge] where fish of exact lengths lie next to an edge.

    The mesh splits such a fish between two points. It can keep its length for years if it does
    not grow.
    """
    resolved = resolve(study.scenario)
    length = study.scenario.length
    # The scenario's own mesh has a part too: it follows how whole fish are rounded at each scale.
    reach = 2 * (length.max - length.min) / min(study.scenario.mesh.points, study.fine_points // 2)
    found = np.zeros((len(years), 1, len(study.groups), len(study.edges)), np.bool_)
    epochs = resolved.epochs
    seasons = [season.name for season in study.scenario.season]
    releases = [r for epoch in epochs for season in seasons for r in epoch.releases(season)]
    growths = [life.growth for epoch in epochs for life in epoch.lives("grow")]
    all_grow = bool(growths) and "none" not in growths
    for stocking in [*resolved.written.initial(), *releases]:
        if isinstance(sample := stocking.length, Sample):
            ends = np.unique([*sample.lengths, *(sample.upper or ())])
            near = (np.abs(ends[:, None] - study.edges) < reach).any(axis=0)
            for place, census in enumerate(years):
                if not all_grow or _is_fresh(stocking, census):
                    found[place, 0, study.groups.index(stocking.group), near] = True
    return found


def _is_fresh(stocking: Stocking, census: int) -> bool:
    return stocking.acts_in(census - 1) if isinstance(stocking, Release) else census == 0


def lengths(study: Study, limit: Limit) -> Row:
    years = limit.measured
    resolved = resolve(study.scenario)
    lives = resolved.lives("grow")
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
    tested &= ~_at_exact_lengths(study, years)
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
