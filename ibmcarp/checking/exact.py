"""`variance` and `extinction`: a branching process against its exact law."""

import numpy as np
from scipy import special

import ipmref
from ibmcarp.checking.findings import ALPHA, Row, judged, not_applicable
from ibmcarp.checking.statistics import t_limit
from ibmcarp.checking.study import DRAWN, Study, years_before
from ibmcarp.checking.trajectory import reference
from ipmref.internal import System, interaction
from ipmref.scenario import Array

_BUDGET = 3e8  # fish-seasons
_REPLICATES = (2000, 100_000)
_CELL_COST = 100  # the overhead of a year in one node and group, in fish
_MOST_FOUNDERS = 100
_MOST_YEARS = 100
_FEWEST_LIVING = 1000  # replicates, for a variance


def exact(study: Study) -> list[Row]:
    if feature := interaction(System(study.scenario)):
        reason = f"with {feature}, the scenario is not a branching process."
        return [not_applicable(check, reason) for check in ("variance", "extinction")]
    # Lineages are independent, so a large stocking has nothing to show that a small one has not.
    stockings = study.scenario.initial + study.scenario.release
    scale = min(1, _MOST_FOUNDERS / max([1, *(stocking.count for stocking in stockings)]))
    too_dear = study.largest_scale(_BUDGET, _REPLICATES[0]) < scale
    years = int(np.clip(years_before(np.r_[False, too_dear]), 1, _MOST_YEARS))
    cost = scale * study.work(years) + _CELL_COST * years * study.own.counts[0, 0].size
    replicates = int(np.clip(_BUDGET * study.effort / cost, *_REPLICATES))
    counts = study.simulate("branching", scale, years, replicates).counts.sum(axis=(2, 3))
    model = study.resized(scale, years)
    draws = study.environments[DRAWN, :years]
    fine, rough = (
        ipmref.branching(
            reference(model, min(study.fine_points, 1200) // n),
            recruitment=draws[:, 0],
            shocks=draws[:, 1:],
        )
        for n in (1, 2)
    )
    scope = f"{replicates:,} replicates over {study.horizon(years)}"
    scope += f", at {scale:.2g} times the scenario's size" * (scale < 1)
    return [_variance(counts, fine, rough, scope), _extinction(counts, fine, rough, scope)]


def _variance(counts: Array, fine: ipmref.Branching, rough: ipmref.Branching, scope: str) -> Row:
    replicates = len(counts)
    tested = replicates * np.minimum(fine.persistence, fine.variance) >= _FEWEST_LIVING
    if not tested.any():
        return not_applicable("variance", "too few replicates differ in their counts.")
    squares = (
        (counts[:, tested] - counts[:, tested].mean(axis=0)) ** 2 * replicates / (replicates - 1)
    )
    seen = squares.mean(axis=0)
    sd = squares.std(axis=0).clip(1e-100)
    gap = seen - fine.variance[tested]
    gap = np.sign(gap) * (np.abs(gap) - np.abs(fine.variance - rough.variance)[tested]).clip(0)
    # Squares are skewed. Hall's (1992) transformation removes the effect of that on t.
    skew = (((squares - seen) / sd) ** 3).mean(axis=0)
    w = gap / sd
    scores = np.abs(w + skew * w**2 / 3 + skew**2 * w**3 / 27) * replicates**0.5
    worst = int(scores.argmax())
    year = int(np.flatnonzero(tested)[worst])
    figures = f"{seen[worst]:.4g} in year {year}, against an exact {fine.variance[year]:.4g}"
    return judged(
        "variance",
        scores[worst],
        t_limit(ALPHA, int(tested.sum()), replicates),
        passing=f"The variance of the count is the exact one, in {scope}. At worst it is {figures}.",
        failing=f"The variance of the count is {figures}, in {scope}.",
    )


def _extinction(counts: Array, fine: ipmref.Branching, rough: ipmref.Branching, scope: str) -> Row:
    replicates = len(counts)
    extinct = (counts == 0).sum(axis=0)
    doubt = np.abs(fine.extinction - rough.extinction) + 1e-12
    low, high = ((fine.extinction + side * doubt).clip(0, 1) for side in (-1, 1))
    fewer = special.bdtr(extinct, replicates, low)
    more = special.bdtr(replicates - extinct, replicates, 1 - high)
    scores = -special.ndtri(np.minimum(fewer, more).clip(1e-300, 0.5))
    year = int(scores.argmax())
    limit = float(-special.ndtri(ALPHA / 2 / len(scores)))
    if (
        scores[year] <= limit
        and replicates * np.minimum(fine.extinction, fine.persistence).max() < 5
    ):
        return not_applicable(
            "extinction", f"it is too nearly certain, or impossible, for {scope} to test."
        )
    shown = year if scores[year] > limit else len(scores) - 1
    figures = f"{extinct[shown] / replicates:.3%} by year {shown}, against an exact {fine.extinction[shown]:.3%}"
    return judged(
        "extinction",
        scores[year],
        limit,
        passing=f"Extinction is as frequent as it should be, in {scope}: {figures}.",
        failing=f"Extinction is {figures}, in {scope}.",
    )
