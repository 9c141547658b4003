"""`against`: every row of another program's counts, beside the converged IPM and the individuals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ibmcarp.checking.claim import Claim
from ibmcarp.checking.findings import Row, not_applicable
from ibmcarp.checking.limit import REPLICATES, Limit
from ibmcarp.checking.means import Comparison, compare, first_parting
from ibmcarp.checking.study import MEAN, Study, judged_size
from ibmcarp.words import percent, plural, spans, to_within
from ipmref.scenario import Array

Mask = NDArray[np.bool_]
# Under chaos, a count must lie within these factors of the greatest and the least that the IPM takes.
_CHAOTIC_REACH = 2
_CHAOTIC_DEPTH = 1000


class Finding(NamedTuple):
    row: Row
    unjudged: str  # a sentence on any rows that could not be held to the tolerance
    scope: str = ""  # what a pass amounts to


class _Individuals(NamedTuple):
    comparison: Comparison
    mean: Array
    tested: Mask
    resolved: Mask  # Their sampling error is within the tolerance.


def against(study: Study, limit: Limit | None, claim: Claim, *, ipm_is_sound: bool) -> Finding:
    return _Audit(study, limit, claim, ipm_is_sound).finding()


class _Audit:
    """Arrays are [census, node, group], counted as the other program did."""

    def __init__(self, study: Study, limit: Limit | None, claim: Claim, ipm_is_sound: bool) -> None:
        self.study = study
        self.claim = claim
        self.given = ~np.isnan(claim.counts[: study.years + 1])
        self.theirs = np.nan_to_num(claim.counts[: study.years + 1])
        self.rounding = claim.rounding[: study.years + 1]
        self.truth = claim.like_theirs(study.fine.counts[MEAN])
        self.doubt = claim.like_theirs(study.mesh_doubt(MEAN))
        self.allowed = study.tolerance * judged_size(self.truth)
        self.chaotic = np.zeros_like(self.given)
        self.chaotic[study.calm_years + 1 :] = True
        self.individuals = self._compare_with(limit) if limit else None
        self.by_ipm = self.given.copy()
        if self.individuals and not ipm_is_sound:
            self.by_ipm[: len(self.individuals.tested)] &= ~self.individuals.tested
        self.gaps = self._gaps_from_ipm() * self.by_ipm

    def _compare_with(self, limit: Limit) -> _Individuals | None:
        like_theirs = self.claim.like_theirs
        reached = slice(len(limit.size))
        size = like_theirs(limit.size)
        replicates = like_theirs(limit.errors + limit.expected)
        steady = limit.tested(limit.sparse_doubt)
        doubt = like_theirs(np.where(steady, limit.sparse_doubt, limit.size))
        tested = self.given[reached] & (like_theirs(steady) > 0) & (doubt <= 0.02 * size)
        if not tested[1:].any():
            return None
        doubt += like_theirs(limit.unseen)
        theirs = self.theirs[reached]
        allowance = doubt + self.study.tolerance * size + self.rounding[reached]
        comparison = compare(replicates - theirs, allowance, tested, np.maximum(size, theirs))
        blur = comparison.limit * replicates.std(axis=0, ddof=1) / REPLICATES**0.5 + doubt
        resolved = tested & (blur <= self.study.tolerance * size)
        return _Individuals(comparison, replicates.mean(axis=0), tested, resolved)

    def _gaps_from_ipm(self) -> Array:
        """Return each gap over what is allowed. Chaos has no one path, and only a range."""
        least = self.truth.copy()
        most = self.truth.copy()
        if self.chaotic.any():
            later = slice(self.study.calm_years + 1, None)
            seen = self.truth[self.study.calm_years // 2 :]
            least[later] = seen.min(axis=0) / _CHAOTIC_DEPTH
            most[later] = _CHAOTIC_REACH * seen.max(axis=0)
        outside = np.maximum(least - self.theirs, self.theirs - most).clip(0)
        return outside / (self.allowed + self.rounding + self.doubt * ~self.chaotic)

    def finding(self) -> Finding:
        if not self.given.any():
            return Finding(not_applicable("against", "it has no year that the IPM can reach."), "")
        statistic = float(self.gaps.max())
        if self.individuals:
            comparison = self.individuals.comparison
            statistic = max(statistic, comparison.statistic / comparison.limit)
        unjudged = self._unjudged()
        message = self._agreement(unjudged) if statistic <= 1 else self._parting()
        return Finding(
            Row("against", statistic <= 1, statistic, 1.0, message), unjudged, self._scope()
        )

    def _unjudged(self) -> str:
        loose = ~np.isnan(self.claim.counts)
        held = self.by_ipm & ~self.chaotic & (self.doubt <= self.allowed + self.rounding)
        loose[: len(held)] &= ~held
        if self.individuals:
            loose[: len(self.individuals.resolved)] &= ~self.individuals.resolved
        if not loose.any():
            return ""
        years = np.flatnonzero(loose.any(axis=(1, 2)))
        reasons = {
            "the IPM is chaotic": (loose[: len(held)] & self.chaotic).any(),
            "the mesh leaves them in doubt": (
                loose[: len(held)] & self.by_ipm & ~self.chaotic
            ).any(),
            "ipmref itself failed": (loose[: len(held)] & ~self.by_ipm).any(),
            "the IPM outgrows all reason": loose[len(held) :].any(),
        }
        why = " and ".join(reason for reason, holds in reasons.items() if holds)
        return (
            f"{plural(loose.sum(), 'row')} of {self.claim.name}, in {spans(years)}, could not be "
            f"held to the tolerance, since {why}."
        )

    def _agreement(self, unjudged: str) -> str:
        rows = int((~np.isnan(self.claim.counts)).sum())
        resolved = int(self.individuals.resolved.sum()) if self.individuals else 0
        years = spans(np.flatnonzero(self.given.any(axis=(1, 2))))
        scope = "wherever it could be judged" if unjudged else f"in all {plural(rows, 'row')}"
        text = (
            f"{self.claim.name} matches to within {percent(self.study.tolerance)} and the digits "
        )
        text += f"given, {scope} ({years}). The individuals resolve that in {resolved:,}"
        if resolved < rows:
            text += f", and the converged ipmref ({self.study.fine_points} points) judged the rest"
        text += "."
        if hidden := self._hidden_by_rounding():
            text += f" Its rounding could hide an error of up to {percent(hidden)}."
        return f"{text} {unjudged}".strip()

    def _hidden_by_rounding(self) -> float:
        coarse = self.given & (self.rounding > self.allowed) & (self.truth >= 1)
        return float((self.rounding / self.truth.clip(1))[coarse].max(initial=0))

    def _scope(self) -> str:
        years = np.flatnonzero(self.given.any(axis=(1, 2)))
        text = f"to within {percent(self.study.tolerance)}"
        if hidden := self._hidden_by_rounding():
            text = f"to the digits given, which could hide an error of up to {percent(hidden)}"
        if len(years) <= self.study.asked_years:
            text += f"; it gives {spans(years)} alone, of 0 to {self.study.asked_years}"
        return text

    def _parting(self) -> str:
        wrong = self.gaps > 1
        judges = [f"the converged ipmref ({self.study.fine_points} points)"] if wrong.any() else []
        if self.individuals:
            comparison = self.individuals.comparison
            if comparison.statistic > comparison.limit:
                judges.insert(0, "the individuals")
                wrong[: len(comparison.scores)] |= comparison.scores > comparison.limit
                wrong[first_parting(comparison)] = True
        gaps = np.where(wrong, np.abs(self.theirs - self.truth), -1)
        year = int(wrong.any(axis=(1, 2)).argmax())
        first = year, *np.unravel_index(gaps[year].argmax(), gaps.shape[1:])
        widest = np.unravel_index(gaps.argmax(), gaps.shape)
        text = (
            f"{self.claim.name} parts from {' and from '.join(judges)} by more than "
            f"{percent(self.study.tolerance)} in {wrong.sum():,} of {plural(self.given.sum(), 'row')}, "
            f"first in {self._describe(*map(int, first))}."
        )
        if widest != first:
            text += f" The widest gap is in {self._describe(*map(int, widest))}."
        return text + self._reason()

    def _describe(self, year: int, node: int, group: int) -> str:
        place = year, node, group
        who = "all groups" if -1 in self.claim.summed else self.study.groups[group]
        where = "all nodes"
        if -2 not in self.claim.summed:
            where = f'node "{self.study.scenario.nodes[node]}"'
        show = to_within(abs(self.theirs[place] - self.truth[place]) / 10)
        text = f"year {year}, {who} in {where}: it has {show(self.theirs[place])}"
        text += f", and ipmref {show(self.truth[place])}"
        seen = self.individuals
        if seen and year < len(seen.tested) and seen.tested[place]:
            text += f" (the individuals {show(seen.mean[place])})"
        return text

    def _reason(self) -> str:
        """Name a cause only if it accounts for every row."""
        calm = self.given & ~self.chaotic

        def explains(counts: Array) -> bool:
            allowed = self.study.tolerance * judged_size(counts) + self.rounding
            return bool((np.abs(self.theirs - counts) <= allowed)[calm].all())

        own = self.claim.like_theirs(self.study.own.counts[MEAN])
        if explains(self.truth):
            return ""
        if explains(own):
            points = self.study.scenario.mesh.points
            return f" It does match ipmref on the scenario's {points} points, so the mesh is the cause."
        if not self.given[0].any() and explains(np.roll(self.truth, 1, axis=0)):
            return " It matches a year earlier: the initial population is year 0 here, and not 1."
        return ""
