"""Finding the fewest slips that give another program's numbers."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ibmcarp.checking.diagnosis.slips import Factor, Slip, key_factors, rate_factors
from ibmcarp.checking.diagnosis.targets import Target
from ibmcarp.checking.statistics import TINY
from ibmcarp.ensemble.progress import Update
from ipmref import NoExpectation, ScenarioError
from ipmref.errors import InputError
from ipmref.scenario import Array

EXACT = 1e-6  # A gap under this is that of arithmetic, or of digits that were not written.

_BUDGET = 1.5e11  # multiplications
_FEWEST_TRIES = 1000
_MOST_TRIES = 6000
_FOR_PAIRS = 0.5  # of the tries, after which no more pairs are begun
_BEYOND_PAIRS = 0.7  # as many more, which are kept for three slips and over
_BEAM = 4  # the best explanations so far, to each of which one more slip is added
_MOST_SLIPS = 8
_LEAST_GAIN = 0.02  # in the misfit, for which the search goes on beyond pairs
_WIDEST_FACTOR = 20  # as a logarithm
_MOST_STEPS = 12  # in fitting a factor
_STARTS = (1, 0.8, 0.6, 1.25)  # of a fit. Under crowding, the way from 1 can lead uphill.
_SPARE_NUMBERS = 3  # that a fitted factor must match, besides the one that it was fitted to
_FAR = 1e3  # the gap of an IPM that cannot be run


class Explanation(NamedTuple):
    slips: tuple[Slip, ...]  # the last is the fitted factor, if there is one
    widest: float  # the largest gap of any number
    misfit: float  # the mean of log(1 + gap / EXACT), which rewards each number matched
    factor: Factor | None = None
    fitted: float = 1.0

    @property
    def known(self) -> tuple[Slip, ...]:
        return self.slips[:-1] if self.factor else self.slips


class Search:
    """Attributes:
    tried: Every explanation so far, from that with no slip.
    is_cut_short: Whether the work ran out before the search was over.
    can_fit: Whether enough numbers differ for a factor to be fitted to them.
    """

    def __init__(self, target: Target, update: Update) -> None:
        self._target = target
        self._update = update
        self._slips = target.slips()
        effort = max(target.study.effort, 1)
        self._most_tries = effort * np.clip(_BUDGET / target.cost, _FEWEST_TRIES, _MOST_TRIES)
        self._tries = 0
        self._in_all = self._most_tries * (1 + _BEYOND_PAIRS)
        self._seen: set[tuple[frozenset[Slip], Factor | None]] = set()
        self._plain = target.gaps([])
        self.tried = [_explanation((), self._plain)]
        self.is_cut_short = False
        self.can_fit = np.count_nonzero(np.abs(self._plain) > EXACT) > _SPARE_NUMBERS

    def run(self) -> None:
        """It ends with the first round that has an exact match."""
        for _ in self._rounds():
            if self._has_exact():
                break
        # Another factor beside the same slips can be the same model, and is then named too.
        known = [one.known for one in self.tried if one.factor and one.widest <= EXACT]
        self._fit_each(known, rate_factors(self._target.study.scenario))

    def _rounds(self) -> Iterator[None]:
        """Yield before each round. The likelier and the cheaper come first."""
        scenario = self._target.study.scenario
        no_slip = self.tried[:1]
        yield
        singles = self._extend(no_slip, self._slips)
        yield
        factors = self._fit_each([()], rate_factors(scenario))
        yield
        other_meshes = self._extend(no_slip, self._target.other_meshes())
        pairs = []
        for single in _best(singles, len(singles)) + _best(other_meshes, 1):
            yield
            if self._tries < _FOR_PAIRS * self._most_tries:
                pairs += self._extend([single], self._slips)
            else:
                self.is_cut_short = True
        yield
        self._fit_each([()], key_factors(scenario))
        for fitted in _best(factors, len(factors)):
            yield
            assert fitted.factor
            self._fit_each(self._likeliest_beside(fitted, singles), [fitted.factor])
        yield
        self._most_tries = self._in_all
        self._go_on(_best(pairs, _BEAM))

    def _likeliest_beside(
        self, fitted: Explanation, singles: list[Explanation]
    ) -> list[tuple[Slip, ...]]:
        """Return the slips that leave least, once a change in the factor has taken up what it can.

        A large factor hides how well each slip does alone, so they are ranked beside it.
        """
        factor = fitted.factor
        assert factor
        slope = self._gaps([factor.at(fitted.fitted * 1.01)]) - self._gaps(fitted.slips)
        slope /= max(float(np.linalg.norm(slope)), TINY)
        left = {}
        for single in singles:
            if not factor.repeats(single.slips[0]) and self._tries <= self._most_tries:
                gaps = self._gaps((*single.slips, *fitted.slips))
                left[single.slips] = np.linalg.norm(gaps - slope * (slope @ gaps))
        nearest = [one.slips for one in _best(singles, 2) if one.slips in left]
        return sorted(left, key=left.__getitem__)[:_BEAM] + nearest

    def _go_on(self, beam: list[Explanation]) -> None:
        """Add one slip at a time, for as long as that helps."""
        while beam and len(beam[0].slips) < _MOST_SLIPS and not self._has_exact():
            longer = _best(self._extend(beam, self._slips), _BEAM)
            if not longer or longer[0].misfit > beam[0].misfit - _LEAST_GAIN:
                return
            beam = longer

    def _has_exact(self) -> bool:
        return any(one.widest <= EXACT for one in self.tried)

    def _extend(self, beam: Iterable[Explanation], more: Sequence[Slip]) -> list[Explanation]:
        """Return each with one more slip, if that makes any difference to it."""
        found = []
        for shorter in beam:
            families = {slip.family for slip in shorter.slips}
            keys = {key for slip in shorter.slips for key in slip.changes}
            for slip in more:
                slips = (*shorter.slips, slip)
                conflicts = slip.family in families or keys.intersection(slip.changes)
                if conflicts or not self._is_new(slips, None):
                    continue
                longer = _explanation(slips, self._gaps(slips))
                if abs(longer.misfit - shorter.misfit) > EXACT:
                    found.append(longer)
        self.tried += found
        return found

    def _fit_each(
        self, starts: Iterable[tuple[Slip, ...]], factors: Sequence[Factor]
    ) -> list[Explanation]:
        found = []
        for known in starts:
            for factor in factors:
                if self.can_fit and self._is_new(known, factor):
                    found.append(self._fit(known, factor))
        self.tried += found
        return found

    def _fit(self, known: tuple[Slip, ...], factor: Factor) -> Explanation:
        def gaps(logarithm: Array) -> Array:
            return self._gaps((*known, factor.at(float(np.exp(logarithm[0])))))

        def slopes(logarithm: Array) -> Array:
            """A central difference, since a key can be at the end of its range."""
            step = 1e-5
            return ((gaps(logarithm + step) - gaps(logarithm - step)) / (2 * step))[:, None]

        starts = np.log(_STARTS)[:, None]
        start = min(starts, key=lambda logarithm: np.square(gaps(logarithm)).sum())
        fit = optimize.least_squares(
            gaps, start, slopes, (-_WIDEST_FACTOR, _WIDEST_FACTOR), "dogbox", ftol=1e-4,
            xtol=1e-10, gtol=None, max_nfev=_MOST_STEPS,
        )  # fmt: skip
        fitted = float(np.exp(fit.x[0]))
        found = _explanation((*known, factor.at(fitted)), fit.fun)
        return found._replace(factor=factor, fitted=fitted)

    def _is_new(self, slips: tuple[Slip, ...], factor: Factor | None) -> bool:
        """Say whether to try it, and note that it was."""
        if (frozenset(slips), factor) in self._seen:
            return False
        if self._tries > self._most_tries:
            self.is_cut_short = True
            return False
        self._seen.add((frozenset(slips), factor))
        return True

    def _gaps(self, slips: Sequence[Slip]) -> Array:
        self._tries += 1
        self._update(min(self._tries / self._in_all, 1))
        gaps = gaps_if_any(self._target, slips)
        if gaps is None:
            return np.full(self._plain.shape, _FAR)
        return gaps


def gaps_if_any(target: Target, slips: Sequence[Slip], *, in_full: bool = False) -> Array | None:
    """Return None if the slips make a scenario that is not valid, or an IPM that cannot be run."""
    try:
        with np.errstate(all="ignore"):
            gaps = target.gaps(slips, in_full=in_full)
    except (ScenarioError, InputError, NoExpectation, OverflowError):
        return None
    if not np.isfinite(gaps).all():
        return None
    return gaps


def widest_gap(gaps: Array | None) -> float:
    if gaps is None:
        return _FAR
    return float(np.abs(gaps).max(initial=0))


def _explanation(slips: tuple[Slip, ...], gaps: Array) -> Explanation:
    misfit = np.log1p(np.abs(gaps) / EXACT).sum() / max(len(gaps), 1)
    return Explanation(slips, widest_gap(gaps), float(misfit))


def _best(explanations: Iterable[Explanation], count: int) -> list[Explanation]:
    return sorted(explanations, key=lambda one: one.misfit)[:count]
