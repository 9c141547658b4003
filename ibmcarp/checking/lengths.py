"""`lengths`: the individuals' lengths in the limit of a large system, against the IPM."""

import numpy as np

from ibmcarp.checking.comparison import Comparison
from ibmcarp.checking.extrapolation import REPLICATES, TOO_FEW, Extrapolation, shares
from ibmcarp.checking.findings import ALPHA, Row, judged, not_applicable
from ibmcarp.checking.projections import DRAWN
from ibmcarp.checking.statistics import TINY, Mask, smallest_seen, standard_error, t_beyond, t_limit
from ibmcarp.checking.study import Study
from ibmcarp.checking.trajectory import Trajectory, trajectory
from ipmref.internal import States
from ipmref.resolved import Resolved, resolve
from ipmref.scenario import Array, Law, Release, Sample, Stocking, names_in_law


def lengths(study: Study, extrapolation: Extrapolation) -> Row:
    """Test the share F of each count that is shorter than each of `study.edges`.

    The statistic is the largest of

        t = max(|mean of (F of the individuals - F of the IPM)| - allowance, 0) / standard error.

    The arrays are [measured census, node, group, edge].
    """
    if study.grows_without_spread:
        return not_applicable(
            "lengths", "growth has no spread, so lengths fall between the mesh points."
        )
    measured = extrapolation.measured
    expected = _shares_in(study.ipm.fine, measured)
    seen = expected + extrapolation.share_errors.mean(axis=0)
    tested = _testable(study, extrapolation, expected, seen)
    if not tested[1:].any():
        return not_applicable("lengths", TOO_FEW)

    allowance = _allowance(study, extrapolation, expected)
    scores = np.where(tested, t_beyond(extrapolation.share_errors, allowance), 0)
    limit = t_limit(ALPHA, int(tested.sum()), REPLICATES)
    comparison = Comparison(scores, scores.max(), limit)

    tested_censuses = np.flatnonzero(tested.any(axis=(1, 2, 3)))
    last_year = measured[tested_censuses[-1]]
    largest_gap = np.abs(seen - expected)[tested].max()
    smallest = smallest_seen(limit, standard_error(extrapolation.share_errors), allowance)
    passing = (
        f"Length distributions match at {len(tested_censuses)} censuses up to year {study.dated(last_year)}. "
        f"The largest gap in a cumulative share is {largest_gap:.2g}. It could have seen an "
        f"error of {np.median(smallest[tested]):.2g} in a typical one."
    )
    worst = comparison.first_parting()
    census, node, group, edge = worst
    failing = (
        f"Length distributions differ. In year {study.dated(measured[census])}, {seen[worst]:.2%} of "
        f"{study.cell(node, group)} are shorter than {study.edges[edge]:g} "
        f"{study.scenario.length.unit}, and {expected[worst]:.2%} in the IPM."
    )
    return judged("lengths", comparison.statistic, limit, passing=passing, failing=failing)


def _shares_in(ipm: Trajectory, measured: list[int]) -> Array:
    return shares(ipm.shorter[DRAWN, measured], ipm.counts[DRAWN, measured])


def _testable(study: Study, extrapolation: Extrapolation, expected: Array, seen: Array) -> Mask:
    """Say where the count can be tested, and either engine has fish on both sides of the edge."""
    count_is_testable = extrapolation.testable[extrapolation.measured, ..., None]
    enough_expected = extrapolation.has_fish_on_both_sides(expected)
    enough_seen = extrapolation.has_fish_on_both_sides(seen)
    testable = count_is_testable & (enough_expected | enough_seen)
    return testable & ~_at_exact_lengths(study, extrapolation.measured)


def _allowance(study: Study, extrapolation: Extrapolation, expected: Array) -> Array:
    """Return the doubt in a count's shares: the mesh's at any edge, plus its share of stray fish."""
    measured = extrapolation.measured
    by_same_rule = np.abs(expected - _shares_in(study.ipm.half_fine, measured))
    by_cells = np.abs(expected - _shares_in(study.ipm.half_fine_by_cells, measured))
    mesh_doubt = np.maximum(by_same_rule, by_cells).max(axis=-1, keepdims=True)
    stray_fish = extrapolation.sparse_doubt + extrapolation.unseen
    stray_share = stray_fish / extrapolation.size.clip(TINY)
    within_cells = _within_cells(study, extrapolation, expected)
    return mesh_doubt + within_cells + stray_share[measured, ..., None]


def _within_cells(study: Study, extrapolation: Extrapolation, expected: Array) -> Array:
    """A cell's fish are taken to lie evenly, which they do not where a law's bound cuts it.

    With cells of width h, that puts the share F at an edge e off by up to

        |F(e - 2 h) - 2 F(e) + F(e + 2 h)| / 4.
    """
    length = study.scenario.length
    two_cells = 2 * (length.max - length.min) / study.ipm.fine_points
    beside = np.concatenate([study.edges - two_cells, study.edges + two_cells])
    draws = study.environments[DRAWN, None, : extrapolation.years]
    counts, shorter = trajectory(study.ipm.as_truth(study.scenario), draws, beside)
    below, above = np.split(shares(shorter, counts)[0, extrapolation.measured], 2, axis=-1)
    return np.abs(below - 2 * expected + above) / 4


def _at_exact_lengths(study: Study, measured: list[int]) -> Mask:
    """Say for [census, node, group, edge] where fish of exact lengths lie next to an edge.

    The mesh splits such a fish between two points. It can keep its length for years if it does
    not grow.
    """
    resolved = resolve(study.scenario)
    length = study.scenario.length
    two_cells = 2 * (length.max - length.min) / (study.ipm.fine_points // 2)
    all_grow = _all_grow(resolved)
    found = np.zeros((len(measured), 1, len(study.groups), len(study.edges)), np.bool_)
    for stocking in _stockings(study, resolved):
        distances = np.abs(_exact_lengths(stocking, study.edges)[:, None] - study.edges)
        near = (distances < two_cells).any(axis=0)  # [edge]
        for place, census in enumerate(measured):
            if not all_grow or _is_fresh(stocking, census):
                group = study.groups.index(stocking.group)
                found[place, 0, group, near] = True
    return found


def _exact_lengths(stocking: Stocking, edges: Array) -> Array:
    """Return a sample's lengths, or those of a law with no spread. A formula's could be at any edge."""
    law = stocking.length
    if isinstance(law, Sample):
        return np.unique([*law.lengths, *(law.upper or ())])
    assert isinstance(law, Law)
    if not names_in_law(law):
        parts = States(np.zeros(1)).law(law)
        return np.concatenate([part.mean[part.is_point] for part in parts])
    if any(vars(part).get("sd") == 0 for _, part in law.parts):
        return edges
    return np.zeros(0)


def _stockings(study: Study, resolved: Resolved) -> list[Stocking]:
    """Return the initial fish and every release."""
    stockings: list[Stocking] = list(resolved.written.initial())
    for epoch in resolved.epochs:
        for season in study.scenario.season:
            stockings.extend(epoch.releases(season.name))
    return stockings


def _all_grow(resolved: Resolved) -> bool:
    growths = []
    for epoch in resolved.epochs:
        for life in epoch.lives("grow"):
            growths.append(life.growth)
    return len(growths) > 0 and "none" not in growths


def _is_fresh(stocking: Stocking, census: int) -> bool:
    """Say whether a census is the first to count some of a stocking's fish."""
    if isinstance(stocking, Release):
        return stocking.acts_in(census - 1)
    return census == 0
