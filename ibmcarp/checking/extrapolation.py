"""The individuals' mean in the limit of a large system, in one environment.

The mean is off by a term in 1/N. So the scenario is run at two scales, a factor of ten apart, and
that term is extrapolated away. Where chance still has a large hand at the smaller scale, the
expansion does not hold, and nothing is claimed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ibmcarp.checking.gaps import years_before
from ibmcarp.checking.projections import MEAN
from ibmcarp.checking.statistics import TINY, Mask
from ibmcarp.checking.study import Study, longest_horizon
from ibmcarp.checking.trajectory import projected_counts, without_sparse_spawning
from ibmcarp.ensemble.replicates import SIZE_CLASSES
from ipmref.scenario import Array

REPLICATES = 48
WIDEST_SPREAD = 0.3  # the coefficient of variation beyond which chance rules
MOST_DOUBT = 0.02  # the share of a count that may be in doubt in the IPM
TOO_FEW = "no count is both large and steady enough at a scale that can be run. Raise --effort."

_BUDGET = 1.2e9  # fish-seasons at the larger scale
_SCALE_RATIO = 10  # of the larger scale to the smaller
_FEWEST_FOUNDERS = 50  # at the smaller scale
_FEWEST_FISH = 10  # in a count at the smaller scale
_MEASURED = 8  # evenly spaced censuses at which lengths are compared, besides census 1
_UNSEEN_FISH = 20  # that all the replicates together can lack by chance
_ROUNDING = 1e-6  # as a share of a count
_SHORTENING = 10  # the factor by which a second try has fewer years


class Reach(NamedTuple):
    """How far the budget goes. Both are 0 if it does not cover one year."""

    scale: float  # the larger of the two
    years: int


class Run(NamedTuple):
    """The replicates at one scale. Counts are per unit of scale."""

    scale: float
    counts: Array  # [replicate, census, node, group]
    expected: Array  # [census, node, group]: the IPM, with stockings rounded as at this scale
    # [replicate, measured census, node, group, edge]: the share below each length, minus the IPM's
    share_errors: Array

    @property
    def errors(self) -> Array:
        return self.counts - self.expected


@dataclass(frozen=True)
class Extrapolation:
    """Counts are per unit of scale, as [census, node, group], after any replicate axis."""

    environment: int
    years: int
    large: Run
    small: Run
    expected: Array  # the IPM on the fine mesh
    errors: Array  # each replicate's count minus the IPM's, without the term in 1/N
    measured: list[int]  # the censuses at which lengths are compared
    share_errors: Array  # like those of a `Run`, without the term in 1/N
    size: Array  # the greater of the IPM's count and the mean at the smaller scale
    settled: Mask  # where the count is large and steady enough for the expansion in 1/N
    mesh_doubt: Array
    sparse_doubt: Array  # the fish that descend from a node with few parents

    @property
    def doubt(self) -> Array:
        return self.mesh_doubt + self.sparse_doubt

    @property
    def unseen(self) -> Array:
        """An allowance for a rare event that no replicate saw, which leaves no spread to judge by."""
        return _UNSEEN_FISH / REPLICATES / self.large.scale + _ROUNDING * self.size

    @property
    def testable(self) -> Mask:
        """Where the mean can be held against the IPM."""
        return self.settled_within(self.doubt)

    def settled_within(self, doubt: Array) -> Mask:
        """Say where the count is settled, and a doubt is only a small share of it."""
        return self.settled & (doubt <= MOST_DOUBT * self.size)

    def has_fish_on_both_sides(self, share: Array) -> Mask:
        """Say where both sides of a length have enough fish, given the share below it."""
        fish = self.size[self.measured, ..., None] * self.small.scale
        return fish * np.minimum(share, 1 - share) >= _FEWEST_FISH


def affordable(study: Study, most_years: int | None = None) -> Reach:
    """Return the larger scale and the years: as many as leave enough fish at the start."""
    totals = study.ipm.own.counts[MEAN].sum(axis=(1, 2))
    with_fish = totals[totals > 0]
    founders = 0.0
    if len(with_fish) > 0:
        founders = with_fish[0]
    scales = study.largest_scale(_BUDGET, REPLICATES)
    too_few = scales * founders < _SCALE_RATIO * _FEWEST_FOUNDERS
    years = min(longest_horizon(too_few), study.ipm.calm_years)
    if most_years is not None:
        years = min(years, most_years)
    if years < 1:
        return Reach(scale=0.0, years=0)
    return Reach(float(scales[years - 1]), years)


def extrapolations(study: Study, environment: int) -> list[Extrapolation]:
    """If chance takes over at once, add a run of fewer years at a larger scale. The last is best."""
    longest = _extrapolate(study, environment, affordable(study))
    fewer_years = longest.years // _SHORTENING
    if longest.years <= _SHORTENING or longest.testable[fewer_years:].any():
        return [longest]
    shorter = _extrapolate(study, environment, affordable(study, fewer_years))
    return [longest, shorter]


def _extrapolate(study: Study, environment: int, reach: Reach) -> Extrapolation:
    years = reach.years
    evenly_spaced = np.linspace(0, years, _MEASURED).astype(int).tolist()
    measured = sorted({1, *evenly_spaced})
    small_scale = reach.scale / _SCALE_RATIO
    large = _run(study, "mean, large", reach.scale, years, environment, measured)
    small = _run(study, "mean, small", small_scale, years, environment, measured)
    expected = study.ipm.fine.counts[environment, : years + 1]
    size = np.maximum(expected, small.counts.mean(axis=0))
    return Extrapolation(
        environment=environment,
        years=years,
        large=large,
        small=small,
        expected=expected,
        errors=_at_infinite_scale(large.errors, small.errors),
        measured=measured,
        share_errors=_at_infinite_scale(large.share_errors, small.share_errors),
        size=size,
        settled=_settled(small, size),
        mesh_doubt=study.ipm.doubt(environment)[: years + 1],
        sparse_doubt=from_few_parents(study, small, environment),
    )


def _run(
    study: Study, purpose: str, scale: float, years: int, environment: int, measured: list[int]
) -> Run:
    run = study.simulate(purpose, scale, years, REPLICATES, environment, measured)
    ipm = study.expected(scale, years, environment)
    resized = study.resized(scale, years)
    _, _, nodes, groups = run.counts.shape
    counts = study.in_all_groups(run.counts, resized)
    classes = run.size_classes.reshape(REPLICATES, -1, nodes, groups, SIZE_CLASSES)
    shorter = study.in_all_groups(classes.cumsum(axis=-1)[..., :-1], resized)
    seen_shares = shares(shorter, counts[:, measured])
    ipm_shares = shares(ipm.shorter, ipm.counts)[measured]
    return Run(
        scale=scale,
        counts=counts / scale,
        expected=ipm.counts,
        share_errors=seen_shares - ipm_shares,
    )


def _at_infinite_scale(large: Array, small: Array) -> Array:
    """Remove the term in 1/N from the errors at two scales, by Richardson's extrapolation.

    If the mean error at scale s is e(s) = a + b / s, and the scales are s and s / k, then

        a = e(s) + (e(s) - e(s / k)) / (k - 1).
    """
    return large + (large - small) / (_SCALE_RATIO - 1)


def _settled(small: Run, size: Array) -> Mask:
    """Say which counts are large and steady at the smaller scale, while the total is steady too."""
    is_large = size * small.scale >= _FEWEST_FISH
    is_steady = small.counts.std(axis=0) <= WIDEST_SPREAD * size
    settled = is_large & is_steady

    totals = small.counts.sum(axis=(2, 3))
    mean_total = totals.mean(axis=0)
    total_is_large = mean_total * small.scale >= _FEWEST_FISH
    total_is_wild = totals.std(axis=0) > WIDEST_SPREAD * mean_total
    last_steady = years_before(total_is_large & total_is_wild)
    settled[last_steady + 1 :] = False
    return settled


def from_few_parents(
    study: Study, run: Run, environment: int, *, or_clumped: bool = False
) -> Array:
    """Return the fish that descend from a node with few parents at a run's scale, per unit of scale.

    They are what the IPM loses in `without_sparse_spawning`, on the scenario's own mesh.
    """
    years = len(run.expected) - 1
    model = study.resized(run.scale, years)
    draws = study.environments[environment, :years]
    with_them = projected_counts(model, draws)
    without_them = without_sparse_spawning(model, draws, or_clumped=or_clumped)
    (lost,) = study.in_all_groups(np.abs(with_them - without_them)[None], model)
    return lost / run.scale


def shares(shorter: Array, counts: Array) -> Array:
    """Return the share of counts[...] below each length, given the fish in shorter[..., edge]."""
    return shorter / np.maximum(counts, TINY)[..., None]
