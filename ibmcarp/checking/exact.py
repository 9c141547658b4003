"""`variance` and `extinction`: a branching process against its exact law."""

from typing import NamedTuple

import numpy as np
from scipy import special

import ipmref
from ibmcarp.checking.findings import ALPHA, Row, judged, not_applicable
from ibmcarp.checking.projections import DRAWN
from ibmcarp.checking.statistics import TINY, smallest_seen, t_limit
from ibmcarp.checking.study import Study, longest_horizon
from ibmcarp.words import percent
from ipmref.internal import System, interaction
from ipmref.scenario import Array, stocked_at_start

_BUDGET = 3e8  # fish-seasons
_FEWEST_REPLICATES = 2000
_MOST_REPLICATES = 100_000
_CELL_COST = 100  # the overhead of a year in one node and group, in fish
_MOST_FOUNDERS = 100
_MOST_YEARS = 100
_MOST_POINTS = 1200
_FEWEST_LIVING = 1000  # replicates, for a variance
_FEWEST_OF_EACH_FATE = 5  # replicates expected to be extinct, and to persist, at some census
_ROUNDING = 1e-12  # in a probability
_LEAST_P_VALUE = 1e-300  # which keeps a score finite


class _Law(NamedTuple):
    """The exact law of the total. Its gap between the two meshes is the doubt in it."""

    fine: ipmref.Branching
    half_fine: ipmref.Branching


def exact(study: Study) -> list[Row]:
    """Return the rows `variance` and `extinction`, from one set of replicates."""
    system = System(study.scenario)
    feature = interaction(system, study.environments[DRAWN])
    if feature:
        reason = f"with {feature}, the scenario is not a branching process."
        return [not_applicable("variance", reason), not_applicable("extinction", reason)]

    scale = _scale(study)
    too_dear = study.largest_scale(_BUDGET, _FEWEST_REPLICATES) < scale
    years = int(np.clip(longest_horizon(too_dear), 1, _MOST_YEARS))
    replicates = _replicates(study, scale, years)
    run = study.simulate("branching", scale, years, replicates)
    totals = run.counts.sum(axis=(2, 3))  # [replicate, census]
    law = _law(study, scale, years)

    scope = f"{replicates:,} replicates over {study.horizon(years)}"
    if scale < 1:
        scope += f", at {scale:.2g} times the scenario's size"
    return [_variance(study, totals, law, scope), _extinction(study, totals, law, scope)]


def _scale(study: Study) -> float:
    """Lineages are independent, so a large stocking has nothing to show that a small one has not."""
    stockings = (*stocked_at_start(study.scenario).values(), *study.scenario.release)
    largest = max((stocking.written_count for stocking in stockings), default=0)
    if largest <= _MOST_FOUNDERS:
        return 1
    return _MOST_FOUNDERS / largest


def _replicates(study: Study, scale: float, years: int) -> int:
    cells = len(study.scenario.nodes) * len(study.groups)
    cost = scale * study.work(years) + _CELL_COST * years * cells
    affordable = _BUDGET * study.effort / cost
    return int(np.clip(affordable, _FEWEST_REPLICATES, _MOST_REPLICATES))


def _law(study: Study, scale: float, years: int) -> _Law:
    model = study.resized(scale, years)
    draws = study.environments[DRAWN, :years]

    def on_mesh(points: int) -> ipmref.Branching:
        meshed = study.ipm.as_truth(model, points)
        return ipmref.branching(meshed, recruitment=draws[:, 0], shocks=draws[:, 1:])

    points = min(study.ipm.fine_points, _MOST_POINTS)
    return _Law(fine=on_mesh(points), half_fine=on_mesh(points // 2))


def _variance(study: Study, totals: Array, law: _Law, scope: str) -> Row:
    """Test the variance of totals[replicate, census], as the mean of their squared deviations.

    Squares are skewed. Hall's (1992) transformation removes the effect of that on t. With R
    replicates, whose squares have the skewness g, the statistic is the largest over the censuses of

        t = sqrt(R) |w + g w^2 / 3 + g^2 w^3 / 27|
        w = (variance seen - exact variance) / sd of the squares,

    where the difference is first moved towards 0 by the mesh's doubt, and by the square of the error
    that the sample's mean can have. That is all the error of a count with two equally likely values.
    """
    replicates = len(totals)
    exact_variance = law.fine.variance
    tested = replicates * np.minimum(law.fine.persistence, exact_variance) >= _FEWEST_LIVING
    if not tested.any():
        return not_applicable("variance", "too few replicates differ in their counts.")

    deviations = totals[:, tested] - totals[:, tested].mean(axis=0)
    squares = deviations**2 * replicates / (replicates - 1)
    seen = squares.mean(axis=0)
    sd = squares.std(axis=0).clip(TINY)
    skew = (((squares - seen) / sd) ** 3).mean(axis=0)

    gap = seen - exact_variance[tested]
    limit = t_limit(ALPHA, int(tested.sum()), replicates)
    doubt = np.abs(exact_variance - law.half_fine.variance)[tested]
    doubt += exact_variance[tested] * limit**2 / replicates
    gap_beyond_doubt = np.sign(gap) * (np.abs(gap) - doubt).clip(0)
    w = gap_beyond_doubt / sd
    scores = np.abs(w + skew * w**2 / 3 + skew**2 * w**3 / 27) * replicates**0.5

    worst = int(scores.argmax())
    year = int(np.flatnonzero(tested)[worst])
    figures = f"{seen[worst]:.4g} in year {study.dated(year)}, against an exact {exact_variance[year]:.4g}"
    smallest = smallest_seen(limit, sd / replicates**0.5, doubt) / exact_variance[tested]
    return judged(
        "variance",
        scores[worst],
        limit,
        passing=f"The variance of the count is the exact one, in {scope}. At worst it is {figures}. "
        f"It could have seen an error of {percent(np.median(smallest))} in a typical year's.",
        failing=f"The variance of the count is {figures}, in {scope}.",
    )


def _extinction(study: Study, totals: Array, law: _Law, scope: str) -> Row:
    """Test the number k of R replicates with no fish, by the exact binomial test at each census.

    With q the exact chance of extinction, and d the doubt in it,

        p = min(P(Binomial(R, q - d) <= k), P(Binomial(R, q + d) >= k)).

    The statistic is the largest z at which a standard normal has an upper tail of p.
    """
    replicates = len(totals)
    extinct = (totals == 0).sum(axis=0)
    chance = law.fine.extinction
    doubt = np.abs(chance - law.half_fine.extinction) + _ROUNDING
    lowest_chance = (chance - doubt).clip(0, 1)
    highest_chance = (chance + doubt).clip(0, 1)
    as_few = special.bdtr(extinct, replicates, lowest_chance)
    as_many = special.bdtr(replicates - extinct, replicates, 1 - highest_chance)
    p_values = np.minimum(as_few, as_many).clip(_LEAST_P_VALUE, 0.5)
    scores = -special.ndtri(p_values)
    worst = int(scores.argmax())
    limit = float(-special.ndtri(ALPHA / 2 / len(scores)))

    with_rarer_fate = replicates * np.minimum(chance, law.fine.persistence).max()
    if scores[worst] <= limit and with_rarer_fate < _FEWEST_OF_EACH_FATE:
        return not_applicable(
            "extinction", f"it is too nearly certain, or impossible, for {scope} to test."
        )

    # A failure shows the worst census, and a pass the last.
    year = len(scores) - 1
    if scores[worst] > limit:
        year = worst
    seen = extinct[year] / replicates
    figures = f"{seen:.3%} by year {study.dated(year)}, against an exact {chance[year]:.3%}"
    error = np.sqrt(chance[year] * (1 - chance[year]) / replicates)
    smallest = smallest_seen(limit, error, doubt[year]) + limit**2 / replicates
    return judged(
        "extinction",
        scores[worst],
        limit,
        passing=f"Extinction is as frequent as it should be, in {scope}: {figures}. "
        f"It could have seen an error of {100 * smallest:.2g} percentage points in that.",
        failing=f"Extinction is {figures}, in {scope}.",
    )
