"""The statistics of `against`: another program's counts beside the IPM and the individuals.

Arrays are [census, node, group], counted as the other program did.
"""

from typing import NamedTuple

import numpy as np

from ibmcarp.checking.claim import Claim
from ibmcarp.checking.classes import Classes
from ibmcarp.checking.comparison import Comparison, compare
from ibmcarp.checking.extrapolation import MOST_DOUBT, REPLICATES, Extrapolation
from ibmcarp.checking.gaps import judged_size
from ibmcarp.checking.projections import MEAN
from ibmcarp.checking.statistics import TINY, Mask
from ibmcarp.checking.study import Study
from ipmref.internal import System
from ipmref.scenario import Array

# Under chaos, a count must lie within these factors of the greatest and the least that the IPM takes.
_CHAOTIC_REACH = 2
_CHAOTIC_DEPTH = 1000


class Individuals(NamedTuple):
    """The individuals beside the other program, in the censuses that they reach."""

    comparison: Comparison
    mean: Array
    tested: Mask
    resolved: Mask  # Their sampling error is within the tolerance.

    @property
    def censuses(self) -> int:
        return len(self.tested)


class Evidence:
    """What is known of each of the other program's counts, in the censuses that the IPM reaches.

    Attributes:
        given: Where the other program has a count.
        theirs: Its counts, and 0 elsewhere.
        rounding: The most by which each can have been rounded.
        truth: Our IPM on the fine mesh, in the mean environment.
        doubt: How far that mesh may be off.
        allowed: The tolerance, in fish.
        chaotic: Where the IPM has no one path.
        individuals: None if they reach none of the counts.
        by_ipm: Where our IPM is a judge. If it is unsound, it yields to the individuals.
        gaps: Each gap from our IPM over what is allowed, so that over 1 fails. 0 if not `by_ipm`.
    """

    def __init__(
        self, study: Study, extrapolation: Extrapolation | None, claim: Claim, *, ipm_is_sound: bool
    ) -> None:
        self.study = study
        self.claim = claim
        reached = slice(study.years + 1)
        self.given = claim.given[reached]
        self.theirs = np.nan_to_num(claim.counts[reached])
        self.rounding = claim.rounding[reached]
        if claim.classes is None:
            self.truth = claim.like_theirs(study.ipm.fine.counts[MEAN])
            self.doubt = claim.like_theirs(study.ipm.doubt(MEAN))
            self.allowed = study.tolerance * claim.judged_size(self.truth)
        else:
            self._take_classes(claim.classes)
        self.chaotic = np.zeros_like(self.given)
        self.chaotic[study.ipm.calm_years + 1 :] = True

        self.individuals: Individuals | None = None
        if extrapolation is not None and claim.classes is None:
            self.individuals = self._compare_with_individuals(extrapolation)
        self.by_ipm = self.given.copy()
        if self.individuals is not None and not ipm_is_sound:
            self.by_ipm[: self.individuals.censuses] &= ~self.individuals.tested
        self.gaps = np.where(self.by_ipm, self._gaps_from_ipm(), 0.0)

    def _take_classes(self, classes: Classes) -> None:
        """Ours are filled in the one way that is nearest to theirs.

        A class is allowed twice the gap between the two rules for a cell's fish. One in a tail is also allowed
        what integrated cells on the scenario's mesh get wrong, up to the tolerance of the mean class.
        """
        study = self.study
        claim = self.claim
        draws = study.environments[MEAN]
        fine = System(study.ipm.as_truth(study.scenario))
        half_fine = System(study.ipm.as_truth(study.scenario, study.ipm.fine_points // 2))
        (rougher,) = claim.by_length(half_fine, draws, [classes.shares(half_fine.grid.mesh)])

        own = System(study.scenario)
        if study.scenario.mesh.rule == "midpoint":  # The same points, without that rule's leaks.
            own = System(study.scenario.with_values({"mesh.rule": "cell"}))
        fillings = list(classes.fillings(own.grid.mesh, fine.grid.mesh))
        (converged,) = claim.by_length(fine, draws, [classes.shares(fine.grid.mesh)])
        by_cells = claim.by_length(fine, draws, [way.by_cells for way in fillings])
        by_densities = claim.by_length(fine, draws, [way.by_density for way in fillings])
        on_own = claim.by_length(own, draws, [way.on_own_mesh for way in fillings])
        self.doubt = np.abs(converged - rougher)

        judged = self.given.copy()
        judged[study.ipm.calm_years + 1 :] = False
        least_gap = np.inf
        for truth, by_density, on_own_mesh in zip(by_cells, by_densities, on_own, strict=True):
            by_rule = 2 * np.abs(by_density - truth)
            by_mesh = np.abs(on_own_mesh - truth)
            of_itself = study.tolerance * claim.judged_size(truth)
            of_the_mean = study.tolerance * claim.mean_class(truth)
            allowed = by_rule + np.maximum(of_itself, np.minimum(of_itself + by_mesh, of_the_mean))
            gaps = np.abs(self.theirs - truth) / (allowed + self.rounding + self.doubt + TINY)
            gap = gaps[judged].max(initial=0)
            if gap < least_gap:
                least_gap = gap
                self.truth = truth
                self.allowed = allowed

    @property
    def statistic(self) -> float:
        """The largest gap from our IPM, or the individuals' t over its limit. Over 1 fails."""
        largest_gap = float(self.gaps.max())
        if self.individuals is None:
            return largest_gap
        comparison = self.individuals.comparison
        return max(largest_gap, comparison.statistic / comparison.limit)

    def _gaps_from_ipm(self) -> Array:
        """Return each gap over what is allowed:

            |theirs - IPM| / (tolerance * IPM + rounding + the mesh's doubt)

        Chaos has no one path, and only a range. There the gap is the distance outside that range,
        and the mesh's doubt is left out.
        """
        least = self.truth.copy()
        most = self.truth.copy()
        if self.chaotic.any():
            calm_years = self.study.ipm.calm_years
            long_run = self.truth[calm_years // 2 :]
            least[calm_years + 1 :] = long_run.min(axis=0) / _CHAOTIC_DEPTH
            most[calm_years + 1 :] = _CHAOTIC_REACH * long_run.max(axis=0)
        outside = np.maximum(least - self.theirs, self.theirs - most).clip(0)
        doubt = np.where(self.chaotic, 0.0, self.doubt)
        return outside / (self.allowed + self.rounding + doubt)

    def _compare_with_individuals(self, extrapolation: Extrapolation) -> Individuals | None:
        """Test each count that the individuals reach, and their sums, as `compare` does:

            t = max(|individuals' mean - theirs| - allowance, 0) / standard error
            allowance = doubt + tolerance * size + rounding

        The mesh has no part in this doubt. A total's doubt includes every fish of its unsteady parts.
        """
        like_theirs = self.claim.like_theirs
        reached = slice(extrapolation.years + 1)
        steady = extrapolation.settled_within(extrapolation.sparse_doubt)
        has_steady_part = like_theirs(steady) > 0
        size = like_theirs(extrapolation.size)
        doubt = like_theirs(np.where(steady, extrapolation.sparse_doubt, extrapolation.size))
        tested = self.given[reached] & has_steady_part & (doubt <= MOST_DOUBT * size)
        if not tested[1:].any():
            return None

        doubt += like_theirs(extrapolation.unseen)
        tolerated = self.study.tolerance * size
        allowance = doubt + tolerated + self.rounding[reached]
        counts = like_theirs(extrapolation.errors + extrapolation.expected)  # by replicate
        theirs = self.theirs[reached]
        comparison = compare(counts - theirs, allowance, tested, np.maximum(size, theirs))

        sampling_error = comparison.limit * counts.std(axis=0, ddof=1) / REPLICATES**0.5
        resolved = tested & (sampling_error + doubt <= tolerated)
        return Individuals(comparison, counts.mean(axis=0), tested, resolved)

    def not_held(self) -> Mask:
        """Say which of all the rows given, in any year, neither judge could hold to the tolerance."""
        mesh_is_sure = self.doubt <= self.allowed + self.rounding
        held_by_ipm = self.by_ipm & ~self.chaotic & mesh_is_sure
        not_held = self.claim.given.copy()
        not_held[: len(held_by_ipm)] &= ~held_by_ipm
        if self.individuals is not None:
            not_held[: self.individuals.censuses] &= ~self.individuals.resolved
        return not_held

    def smallest_seen(self) -> float:
        """Return the least error that would fail a typical row, as a share of its count.

        Of classes of length, it is the mean over the fish, since the fullest are often allowed the most.
        """
        passing = self.allowed + self.rounding + self.doubt
        size = judged_size(self.truth)
        has_fish = self.given & (self.truth > 0)
        if self.claim.classes is not None:
            has_fish &= self.truth >= size
        if not has_fish.any():
            return self.study.tolerance
        shares = passing[has_fish] / size[has_fish]
        if self.claim.classes is None:
            return float(np.median(shares))
        of_its_group = self.truth[has_fish] / self.claim.mean_class(self.truth)[has_fish]
        return float(np.average(shares, weights=of_its_group))

    def hidden_by_rounding(self) -> float:
        """Return the largest rounding beyond the tolerance, as a share of a count of 1 fish or more."""
        coarse = self.given & (self.rounding > self.allowed) & (self.truth >= 1)
        shares = self.rounding / self.truth.clip(1)
        return float(shares[coarse].max(initial=0))
