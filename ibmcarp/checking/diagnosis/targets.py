"""The other program's numbers, and how far a slipped IPM is from them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from ibmcarp.checking.claim import GROUP_AXIS, Claim
from ibmcarp.checking.diagnosis.slips import (
    Slip,
    known_slips,
    slips_of_counts,
    slips_of_kernels,
    slips_of_other_meshes,
)
from ibmcarp.checking.kernel_audit.gaps import floors, tails
from ibmcarp.checking.kernel_audit.ours import Density, yearly_at
from ibmcarp.checking.kernel_audit.theirs import TheirKernel
from ibmcarp.checking.projections import MEAN
from ibmcarp.checking.statistics import TINY
from ibmcarp.checking.study import Study
from ipmref.internal import LengthMesh, System, slipped
from ipmref.scenario import Array

_OVERHEAD = 1e6  # of a year's projection, in multiplications
_KERNEL_COST = 300  # of an entry of a kernel, in multiplications
_SEARCHED_TAILS = 40  # of each block of a column
_YEARS_TO_JUDGE = 12  # after the first that parts


class Target(ABC):
    """A gap is about a number's relative error, beyond what its rounding explains."""

    name: str
    numbers: str  # what they are, in words
    blur: Array | float = 0.0  # the gap that each number's rounding could hide

    def __init__(self, study: Study) -> None:
        self.study = study

    def slips(self) -> list[Slip]:
        return known_slips(self.study.scenario)

    def other_meshes(self) -> list[Slip]:
        return []

    def gaps(self, slips: Sequence[Slip], *, in_full: bool = False) -> Array:
        """Raises as the IPM does, if it cannot be run with these slips."""
        return self._gaps(self.system(slips), slips, in_full)

    def look_at_all(self) -> bool:
        """Have `gaps` cover all the numbers from now on. Return whether that is more than before."""
        return False

    def system(self, slips: Sequence[Slip]) -> System:
        changes: dict[str, object] = {}
        in_ipm: dict[str, Any] = {}
        for slip in slips:
            changes.update(slip.changes)
            for name, value in slip.in_ipm.items():
                if isinstance(value, float):
                    value *= in_ipm.get(name, 1.0)
                in_ipm[name] = value
        scenario = self.study.scenario
        if changes:
            scenario = scenario.with_values(changes)
        return slipped.SlippedSystem(scenario, slipped.Slips(**in_ipm))

    @abstractmethod
    def _gaps(self, system: System, slips: Sequence[Slip], in_full: bool) -> Array: ...

    @property
    @abstractmethod
    def cost(self) -> float:
        """The multiplications that one try takes, roughly."""

    def _cost_of_years(self, years: int, batch: int) -> float:
        system = System(self.study.scenario)
        points = system.grid.points
        seasons = len(system.model.season)
        yearly = seasons * (_OVERHEAD + batch * math.prod(system.shape) * points)
        kernels = _KERNEL_COST * points**2 * system.grid.ages
        if system.reads_stock:
            kernels *= years
        return years * yearly + kernels


class Counts(Target):
    """The search looks at the first years after the two part, and a match is then tried on all."""

    numbers = "rows"

    def __init__(self, study: Study, claim: Claim) -> None:
        super().__init__(study)
        self.name = claim.name
        self._claim = claim
        years = np.flatnonzero(claim.given[: study.ipm.calm_years + 1].any(axis=(1, 2)))
        self._last_year = int(years.max(initial=0))
        self.stops_short = bool(claim.given[self._last_year + 1 :].any())
        self._searched_years = self._last_year
        gaps = np.abs(self.gaps([], in_full=True))
        sizes = claim.judged_size(np.nan_to_num(claim.counts)) + TINY
        reached = slice(max(self._last_year, 1) + 1)
        self.blur = (claim.rounding / sizes)[reached][claim.given[reached]]
        year_of_row = np.nonzero(claim.given[: self._last_year + 1])[0]
        later = years[years >= year_of_row[gaps > study.tolerance].min(initial=self._last_year)]
        if len(later) > _YEARS_TO_JUDGE:
            self._searched_years = int(later[_YEARS_TO_JUDGE])

    def slips(self) -> list[Slip]:
        has_groups = GROUP_AXIS not in self._claim.summed
        classes = self._claim.classes
        has_middles = classes is not None and classes.are_middles
        scenario = self.study.scenario
        return super().slips() + slips_of_counts(
            scenario, has_groups=has_groups, has_middles=has_middles
        )

    def other_meshes(self) -> list[Slip]:
        return slips_of_other_meshes(self.study.scenario)

    def look_at_all(self) -> bool:
        is_more = self._searched_years < self._last_year
        self._searched_years = self._last_year
        return is_more

    def _gaps(self, system: System, slips: Sequence[Slip], in_full: bool) -> Array:
        """Classes of length are filled in the sound way that is nearest to theirs."""
        claim = self._claim
        years = max(self._last_year if in_full else self._searched_years, 1)
        draws = self.study.environments[MEAN, :years]
        females_alone = any(slip.females_alone for slip in slips)
        if claim.classes is None:
            return self._of_counts(
                claim.projected(system, draws, females_alone=females_alone), slips
            )
        classes = claim.classes.shifted(sum(slip.classes_on for slip in slips))
        ways = classes.sound_shares(LengthMesh(system.model))
        by_way = claim.by_length(system, draws, ways, females_alone=females_alone)
        gaps = [self._of_counts(ours, slips) for ours in by_way]
        return min(gaps, key=lambda some: np.abs(some).sum())

    def _of_counts(self, ours: Array, slips: Sequence[Slip]) -> Array:
        """A gap is log((theirs + a) / (ours + a)), where theirs is as near as its rounding allows.

        `a` is the size below which a count's error is not taken as a share of itself.
        """
        claim = self._claim
        for slip in slips:
            ours = ours * slip.reported
            if slip.late:
                ours = np.concatenate([np.zeros_like(ours[:1]), ours[:-1]])
        reached = slice(len(ours))
        written = np.nan_to_num(claim.counts[reached])
        rounding = claim.rounding[reached]
        theirs = ours.clip(written - rounding, written + rounding)
        floor = claim.judged_size(written) - written
        given = claim.given[reached]
        return np.log((theirs + floor + TINY)[given] / (ours + floor + TINY)[given])

    @property
    def cost(self) -> float:
        return self._cost_of_years(self._searched_years, batch=1)


class Kernel(Target):
    numbers = "columns"

    def __init__(self, study: Study, theirs: TheirKernel, density: Density) -> None:
        super().__init__(study)
        self.name = theirs.name
        self._theirs = theirs
        self._density = density
        system = System(study.scenario)
        self._grid = system.grid
        self._own = yearly_at(system, density).matrix()
        self._floors = floors(self._own, system.grid)

    @property
    def is_rounded(self) -> bool:
        """Whether it is far from our own as it stands, given that the two match to its digits."""
        ours = tails(self._own, self._grid.points)
        apart = np.abs(tails(self._theirs.matrix, self._grid.points) - ours)
        return bool((apart > self.study.tolerance / 2 * ours.clip(self._floors)).any())

    def slips(self) -> list[Slip]:
        return super().slips() + slips_of_kernels(self.study.scenario)

    def _gaps(self, system: System, slips: Sequence[Slip], in_full: bool) -> Array:
        """A gap is the log ratio of a column's tails, where theirs is as near as its rounding allows."""
        ours = yearly_at(system, self._density).matrix()
        written = self._theirs.matrix
        theirs = ours.clip(written - self._theirs.rounding, written + self._theirs.rounding)
        points = system.grid.points
        ratios = (tails(theirs, points) + self._floors) / (tails(ours, points) + self._floors)
        if not in_full:
            edges = np.linspace(0, points - 1, _SEARCHED_TAILS).astype(np.int64)
            ratios = ratios[:, :, edges]
        return np.log(ratios).ravel()

    @property
    def cost(self) -> float:
        return self._cost_of_years(5, batch=len(self._theirs.matrix))
